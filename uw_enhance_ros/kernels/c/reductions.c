/* Loops that sum a frame up. */
#include "kernel.h"

INLINE idx block_edge(idx i, idx length, idx blocks) { return (i * length + blocks / 2) / blocks; }

KERNEL(take_pixels, 'n', "B:n,k B:p,k I:n") {
    enum { AHEAD = 24 };
    const idx k = SIZE('k'), pixels = SIZE('p');
    const uint32_t *index = job->array[2];
    const u8 *in = job->array[1];
    u8 *out = job->array[0];
    idx i = first;
    /* A word at a time, for as long as it lies within the frame and the next pixel overwrites its fourth byte */
    for (; k == 3 && i + AHEAD < end && index[i] < pixels - 1; i++) {
        __builtin_prefetch((const void *)((uintptr_t)in + 3 * (uintptr_t)index[i + AHEAD]));
        memcpy(out + 3 * i, in + 3 * (idx)index[i], 4);
    }
    for (; i < end; i++) {
        if (i + AHEAD < end) __builtin_prefetch(in + within(index[i + AHEAD], pixels) * k);
        const u8 *from = in + within(index[i], pixels) * k;
        if (k == 3) memcpy(out + 3 * i, from, 3);
        else if (k == 1) out[i] = *from;
        else memcpy(out + k * i, from, k);
    }
    return 1;
}

KERNEL(block_means, 'm', "f:k,m,n B:h,w,k # #") {
    const idx h = SIZE('h'), w = SIZE('w'), k = SIZE('k'), m = SIZE('m'), n = SIZE('n');
    float *out = job->array[0];
    SCRATCH(uint32_t, sums, w * k);
    SCRATCH(idx, edges, n + 1);
    for (idx j = 0; j <= n; j++) edges[j] = block_edge(j, w, n);
    for (idx i = first; i < end; i++) {
        idx top = block_edge(i, h, m), bottom = block_edge(i + 1, h, m);
        EACH(x, w * k) sums[x] = 0;
        for (idx y = top; y < bottom; y++) {
            const u8 *row = (const u8 *)job->array[1] + y * w * k;
            EACH(x, w * k) sums[x] += row[x];
        }
        for (idx c = 0; c < k; c++) {
            uint32_t before = 0, running = 0; /* Differences survive wrapping. */
#pragma GCC unroll 4
            for (idx x = c; x < w * k; x += k) sums[x] = running += sums[x];
            for (idx j = 0; j < n; j++) {
                uint32_t upto = edges[j + 1] ? sums[(edges[j + 1] - 1) * k + c] : 0;
                out[(c * m + i) * n + j] = (upto - before) / (float)((bottom - top) * (edges[j + 1] - edges[j]));
                before = upto;
            }
        }
    }
    return 1;
}

KERNEL(block_moments, 'm', "f:4,m,n B:h,w h:h,w # #") {
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n');
    float *out = job->array[0];
    SCRATCH(float, sums, 4 * w);
    SCRATCH(idx, edges, n + 1);
    for (idx j = 0; j <= n; j++) edges[j] = block_edge(j, w, n);
    for (idx i = first; i < end; i++) {
        idx top = block_edge(i, h, m), bottom = block_edge(i + 1, h, m);
        EACH(x, 4 * w) sums[x] = 0;
        for (idx y = top; y < bottom; y++) {
            const u8 *guide = (const u8 *)job->array[1] + y * w;
            const int16_t *source = (const int16_t *)job->array[2] + y * w;
            EACH(x, w) {
                float g = guide[x], p = source[x];
                sums[x] += g;
                sums[w + x] += p;
                sums[2 * w + x] += g * g;
                sums[3 * w + x] += g * p;
            }
        }
        for (idx j = 0; j < n; j++) {
            float total[4] = {0}, area = (bottom - top) * (edges[j + 1] - edges[j]);
            for (idx x = edges[j]; x < edges[j + 1]; x++)
                for (int c = 0; c < 4; c++) total[c] += sums[c * w + x];
            for (int c = 0; c < 4; c++) out[(c * m + i) * n + j] = total[c] / area;
        }
    }
    return 1;
}

KERNEL(count_levels, 'm', "I:m,3,256 B:h,w,3 #") {
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m');
    for (idx i = first; i < end; i++) {
        /* Neighbours often share a level, and would wait for each other in a single histogram. */
        uint32_t counts[12][256 + 8] = {{0}}, *out = (uint32_t *)job->array[0] + i * 768;
        const u8 *at = (const u8 *)job->array[1] + block_edge(i, h, m) * w * 3;
        const u8 *stop = (const u8 *)job->array[1] + block_edge(i + 1, h, m) * w * 3;
        for (; stop - at >= 12; at += 12)
            for (int lane = 0; lane < 12; lane++) counts[lane][at[lane]]++;
        for (int lane = 0; at < stop; lane++) counts[lane][*at++]++;
        for (int c = 0; c < 3; c++)
            EACH(v, 256) out[c * 256 + v] = counts[c][v] + counts[c + 3][v] + counts[c + 6][v] + counts[c + 9][v];
    }
    return 1;
}

KERNEL(row_extremes, 'h', "B:h,2,k B:h,w,k") {
    enum { LANES = 96 }; /* Whole vectors, and whole pixels of up to four channels. */
    const idx k = SIZE('k'), n = SIZE('w') * k, whole = LANES % k ? 0 : n / LANES * LANES;
    for (idx y = first; y < end; y++) {
        const u8 *row = (const u8 *)job->array[1] + y * n;
        u8 low[LANES], high[LANES], *out = (u8 *)job->array[0] + y * 2 * k;
        EACH(i, LANES) low[i] = 255, high[i] = 0;
        for (idx x = 0; x < whole; x += LANES)
            EACH(i, LANES) low[i] = least_byte(low[i], row[x + i]), high[i] = most_byte(high[i], row[x + i]);
        for (idx c = 0; c < k; c++) {
            u8 lowest = 255, highest = 0;
            for (idx i = c; i < LANES; i += k) lowest = least_byte(lowest, low[i]), highest = most_byte(highest, high[i]);
            for (idx x = whole + c; x < n; x += k) lowest = least_byte(lowest, row[x]), highest = most_byte(highest, row[x]);
            out[c] = lowest, out[k + c] = highest;
        }
    }
    return 1;
}

KERNEL(hsi_extremes, 'h', "f:h,4 B:h,w,3") {
    const idx w = SIZE('w');
    SCRATCH(u8, bytes, 3 * w);
    for (idx y = first; y < end; y++) {
        split_bytes((const u8 *)job->array[1] + y * w * 3, w, bytes);
        /* Floats that are not negative sort as their bits do, and integer reductions vectorise. */
        uint32_t s_low = UINT32_MAX, s_high = 0;
        int16_t low = 765, high = 0;
        EACH(x, w) {
            u8 b = bytes[x], g = bytes[w + x], r = bytes[2 * w + x], darkest = b < g ? b : g;
            darkest = darkest < r ? darkest : r;
            int16_t total = b + g + r, colour = total - 3 * darkest;
            uint32_t s = bits_of(colour / most(total, 1));
            s_low = s < s_low ? s : s_low;
            s_high = s > s_high ? s : s_high;
            low = total < low ? total : low;
            high = total > high ? total : high;
        }
        float found[4] = {float_of(s_low), low / 3.0f, float_of(s_high), high / 3.0f};
        memcpy((float *)job->array[0] + 4 * y, found, sizeof found);
    }
    return 1;
}
