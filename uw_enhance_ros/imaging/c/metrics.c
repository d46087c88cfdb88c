/* The loops of the scores that tables and diagnostics take of every frame. */
#include "kernel.h"

typedef float Lanes __attribute__((vector_size(16), aligned(4), may_alias));

/* The share of pixel i that lies in cell j, when `length` pixels are divided among `cells`; over a cell's size. */
INLINE float overlap(idx i, idx j, idx length, idx cells) {
    const idx low = i * cells > j * length ? i * cells : j * length;
    const idx high = (i + 1) * cells < (j + 1) * length ? (i + 1) * cells : (j + 1) * length;
    return high > low ? (float)(high - low) / length : 0;
}

KERNEL(shrink, 'm', "B:m,n,3 B:h,w,3 # #") {
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n'), reach = (w + n - 1) / n + (w % n != 0);
    SCRATCH(float, sums, 3 * (w + reach) + 1);
    SCRATCH(float, weights, n * reach);
    SCRATCH(idx, starts, n);
    SCRATCH(float, means, 3 * n + 1);
    for (idx j = 0; j < n; j++) {
        starts[j] = j * w / n;
        for (idx t = 0; t < reach; t++) weights[j * reach + t] = overlap(starts[j] + t, j, w, n);
    }
    for (idx i = first; i < end; i++) {
        EACH(x, 3 * w) sums[x] = 0;
        for (idx y = i * h / m; y * m < (i + 1) * h; y += 2) {
            const u8 *upper = (const u8 *)job->array[1] + y * w * 3, *lower = y + 1 < h ? upper + w * 3 : upper;
            const float a = overlap(y, i, h, m), b = overlap(y + 1, i, h, m);
            EACH(x, 3 * w) sums[x] += a * upper[x] + b * lower[x];
        }
        for (idx j = 0; j < n; j++) {
            Lanes total = {0};
            for (idx t = 0; t < reach; t++) total += *(const Lanes *)(sums + 3 * (starts[j] + t)) * weights[j * reach + t];
            *(Lanes *)(means + 3 * j) = total; /* The next pixel overwrites the fourth lane. */
        }
        u8 *out = (u8 *)job->array[0] + i * n * 3;
        EACH(x, 3 * n) out[x] = to_byte(means[x]);
    }
    return 1;
}

/* CIELAB's cube root, with its tangent below the knee. Newton's steps for the inverse root need no division. */
INLINE float lab_root(float t) {
    const float knee = 216.0f / 24389, v = most(t, knee), third = v * (1.0f / 3);
    float r = float_of(0x54a2fa8c - (int32_t)((int32_t)bits_of(v) * (1.0f / 3)));
    for (int step = 0; step < 3; step++) r *= 4.0f / 3 - third * r * (r * r);
    return v * r * r + least(t - knee, 0) * (841.0f / 108);
}

KERNEL(lab_roots, 'h', "f:3,h,w B:h,w,3 f:256 f:3,3") {
    const idx h = SIZE('h'), w = SIZE('w');
    const float *linear = job->array[2], *matrix = job->array[3];
    SCRATCH(float, light, 3 * w);
    for (idx y = first; y < end; y++) {
        const u8 *in = (const u8 *)job->array[1] + y * w * 3;
        for (idx x = 0; x < w; x++)
            for (int c = 0; c < 3; c++) light[c * w + x] = linear[in[3 * x + c]];
        for (int c = 0; c < 3; c++) {
            float *out = (float *)job->array[0] + (c * h + y) * w;
            const float b = matrix[3 * c], g = matrix[3 * c + 1], r = matrix[3 * c + 2];
            EACH(x, w) out[x] = lab_root(b * light[x] + g * light[w + x] + r * light[2 * w + x]);
        }
    }
    return 1;
}

KERNEL(count_opponents, 'm', "I:m,2,1021 B:h,w,3") {
    const idx count = SIZE('h') * SIZE('w');
    const u8 *in = job->array[1];
    for (idx i = first; i < end; i++) {
        /* Neighbours often share a value, and would wait for each other in a single histogram. */
        uint32_t counts[4][2 * 1021] = {{0}}, *out = (uint32_t *)job->array[0] + i * 2 * 1021;
        for (idx x = 0; x < count; x++) {
            const int b = in[3 * x], g = in[3 * x + 1], r = in[3 * x + 2];
            counts[x & 3][510 + 2 * (r - g)]++;
            counts[x & 3][1021 + 510 + r + g - 2 * b]++;
        }
        EACH(v, 2 * 1021) out[v] = counts[0][v] + counts[1][v] + counts[2][v] + counts[3][v];
    }
    return 1;
}

KERNEL(band_extremes, 'm', "h:4,m,w,3 B:h,w,3 #1,1000000000") {
    const idx h = SIZE('h'), m = SIZE('m'), n = 3 * SIZE('w'), band = (idx)job->number[0];
    SCRATCH(u8, rows, 3 * (n + 6));
    for (idx i = first; i < end; i++) {
        int16_t *low = (int16_t *)job->array[0] + i * n, *high = low + m * n;
        int16_t *faint = high + m * n, *strong = faint + m * n;
        EACH(x, n) low[x] = faint[x] = INT16_MAX, high[x] = strong[x] = 0;
        for (idx y = i * band; y < (i + 1) * band && y < h; y++) {
            for (idx d = 0; d < 3; d++) { /* Each with its first and its last pixel repeated */
                u8 *row = memcpy(rows + d * (n + 6) + 3, (const u8 *)job->array[1] + within(y + d - 1, h) * n, n);
                memcpy(row - 3, row, 3), memcpy(row + n, row + n - 3, 3);
            }
            const u8 *above = rows + 3, *row = above + n + 6, *below = row + n + 6;
            EACH(x, n) {
                const int16_t v = row[x], slope = above[x] + above[x + 3] + row[x + 3] - row[x - 3] - below[x - 3] - below[x];
                const int16_t edge = 2 * (slope < 0 ? -slope : slope);
                low[x] = v < low[x] ? v : low[x], high[x] = v > high[x] ? v : high[x];
                faint[x] = edge < faint[x] ? edge : faint[x], strong[x] = edge > strong[x] ? edge : strong[x];
            }
        }
    }
    return 1;
}
