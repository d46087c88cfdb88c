/* Shared loops that map each pixel on its own. */
#include "kernel.h"

KERNEL(through_tables, 'h', "B:h,w,3 B:h,w,3 B:3,256") {
    const idx count = (end - first) * SIZE('w');
    const u8 *in = (const u8 *)job->array[1] + first * SIZE('w') * 3, *tables = job->array[2];
    u8 *out = (u8 *)job->array[0] + first * SIZE('w') * 3;
    Pixel placed[3][256];
    for (int c = 0; c < 3; c++) EACH(v, 256) placed[c][v] = (Pixel)tables[256 * c + v] << 8 * c;
#pragma GCC unroll 4
    for (idx x = 0; x < count - 1; x++) {
        Pixel p = placed[0][in[3 * x]] | placed[1][in[3 * x + 1]] | placed[2][in[3 * x + 2]];
        memcpy(out + 3 * x, &p, 4); /* The next pixel overwrites the fourth byte. */
    }
    for (int c = 0; c < 3; c++) out[3 * (count - 1) + c] = tables[256 * c + in[3 * (count - 1) + c]];
    return 1;
}

/* Two nodes that are neighbours in red, four lanes each. */
typedef uint16_t Nodes __attribute__((vector_size(16), aligned(2), may_alias));

/* Nodes are in quarter levels and weights in eighths, so 16 bits hold the blend of two axes. */
KERNEL(through_cube, 'h', "B:h,w,3 B:h,w,3 f:1089,33,3") {
    enum { ROW = 33, SLAB = 33 * 33, NODES = 33 * 33 * 33, RUN = 256 };
    const idx count = (end - first) * SIZE('w');
    const u8 *in = (const u8 *)job->array[1] + first * SIZE('w') * 3;
    u8 *out = (u8 *)job->array[0] + first * SIZE('w') * 3;
    const float *cube = job->array[2];
    SCRATCH(uint16_t, nodes, 4 * NODES);
    EACH(i, NODES) for (int c = 0; c < 3; c++) nodes[4 * i + c] = rounded(4 * cube[3 * i + c], 4 * 255) + 2;
    Nodes across[9 * 9][4], along[9];
    for (uint16_t i = 0; i < 9; i++) {
        along[i] = (Nodes){8 - i, 8 - i, 8 - i, 0, i, i, i, 0};
        for (int g = 0; g < 9; g++)
            for (int corner = 0; corner < 4; corner++)
                across[9 * i + g][corner] = (Nodes){0} + (uint16_t)((corner & 2 ? i : 8 - i) * (corner & 1 ? g : 8 - g));
    }
    Pixel pixels[RUN];
    uint32_t node_at[RUN], across_at[RUN], along_at[RUN];
    for (idx start = 0; start < count; start += RUN) {
        const idx n = count - start < RUN ? count - start : RUN;
        unpack(in + 3 * start, n, pixels);
        EACH(x, n) {
            uint32_t cell[3], eighths[3];
            for (int c = 0; c < 3; c++) {
                uint32_t v = pixels[x] >> 8 * c & 255;
                cell[c] = v >> 3, eighths[c] = (v & 7) + ((v + 1) >> 8); /* The last node is at 255. */
            }
            node_at[x] = 4 * (cell[0] * SLAB + cell[1] * ROW + cell[2]);
            across_at[x] = sizeof *across * (9 * eighths[0] + eighths[1]), along_at[x] = sizeof *along * eighths[2];
        }
        for (idx x = 0; x < n; x++) {
            const uint16_t *node = nodes + node_at[x];
            const Nodes *weight = (const Nodes *)((const u8 *)across + across_at[x]);
            Nodes v = *(const Nodes *)node * weight[0] + *(const Nodes *)(node + 4 * ROW) * weight[1] +
                      *(const Nodes *)(node + 4 * SLAB) * weight[2] + *(const Nodes *)(node + 4 * (SLAB + ROW)) * weight[3];
            v = (v >> 3) * *(const Nodes *)((const u8 *)along + along_at[x]);
            v += (Nodes)SHUFFLE((Bytes)v, 8, 9, 10, 11, 12, 13, 14, 15, 8, 9, 10, 11, 12, 13, 14, 15);
            Bytes high = SHUFFLE((Bytes)v, 1, 3, 5, 7, 1, 3, 5, 7, 1, 3, 5, 7, 1, 3, 5, 7);
            memcpy(pixels + x, &high, 4);
        }
        pack(pixels, n, out + 3 * start);
    }
    return 1;
}

/* The values of two neighbouring tiles are read as one word and multiplied by their two weights,
 * swapped, in another: the upper half of the product is the blend. */
INLINE void blend_run(const u8 *in, idx k, const int32_t *table, idx n, const uint64_t *weights, idx x, idx stop, u8 *out) {
#pragma GCC unroll 4
    for (; x < stop; x++) {
        uint64_t both;
        memcpy(&both, table + in[x * k] * n, 8);
        out[x * k] = (u8)(both * weights[x] >> 52);
    }
}

KERNEL(blend_tiles, 'h', "B:h,w,k B:h,w,k f:m,n,k,256") {
    const idx w = SIZE('w'), k = SIZE('k'), m = SIZE('m'), n = SIZE('n'), count = k * 256 * n;
    const float *tables = job->array[2];
    SCRATCH(float, by_level, m * count);
    SCRATCH(int32_t, row_tables, count + 1);
    SCRATCH(uint64_t, weights, w);
    SCRATCH(idx, ends, n);
    for (idx i = 0; i < m; i++)
        for (idx j = 0; j < n; j++)
            for (idx v = 0; v < k * 256; v++)
                by_level[i * count + v * n + j] = rounded(256 * tables[(i * n + j) * k * 256 + v], 256 * 255) + 128;
    for (idx x = 0; x < w; x++) {
        Between at = between(x, w, n);
        uint64_t right = at.lower > at.upper ? (uint64_t)(4096 * at.share + 0.5f) : 0;
        weights[x] = right | (4096 - right) << 32;
        ends[at.upper] = x + 1;
    }
    for (idx y = first; y < end; y++) {
        Between at = between(y, SIZE('h'), m);
        MapRow tiles = {by_level + at.upper * count, by_level + at.lower * count, at.share};
        EACH(i, count) row_tables[i] = (int32_t)map_at(tiles, i);
        for (idx c = 0; c < k; c++) {
            const u8 *in = (const u8 *)job->array[1] + y * w * k + c;
            u8 *out = (u8 *)job->array[0] + y * w * k + c;
            for (idx j = 0, x = 0; j < n; j++) {
                const int32_t *table = row_tables + c * 256 * n + j;
                /* The usual grids have loops of their own, which need one multiplication less. */
                if (n == 2) blend_run(in, k, table, 2, weights, x, ends[j], out);
                else if (n == 8) blend_run(in, k, table, 8, weights, x, ends[j], out);
                else blend_run(in, k, table, n, weights, x, ends[j], out);
                x = x > ends[j] ? x : ends[j];
            }
        }
    }
    return 1;
}

KERNEL(scale_hsi, 'h', "B:h,w,3 B:h,w,3 # # # #") {
    const idx w = SIZE('w');
    const float s_gain = NUMBER(0), s_shift = NUMBER(1), i_gain = NUMBER(2) / 3, i_shift = NUMBER(3);
    SCRATCH(Pixel, pixels, w);
    for (idx y = first; y < end; y++) {
        load_row(job, y, pixels);
        EACH(x, w) {
            float b = channel(pixels[x], 0), g = channel(pixels[x], 1), r = channel(pixels[x], 2);
            float total = b + g + r, colour = total - 3 * least(least(b, g), r);
            float i = clamp(total * i_gain + i_shift, 0, 255);
            /* The new saturation is this over the total, which saves a division. */
            float spread = clamp(colour * s_gain + total * s_shift, 0, total) * i / most(colour * total, 1);
            float gain = 3 * spread, base = i - total * spread;
            pixels[x] = pixel(b * gain + base, g * gain + base, r * gain + base);
        }
        store_row(job, y, pixels);
    }
    return 1;
}

KERNEL(render_retinex, 'h', "B:h,w,3 B:h,w,3 f:3,m,w f:2,3 #") {
    const idx w = SIZE('w');
    const float *display = job->array[3], over_theta = 1 / NUMBER(0);
    SCRATCH(Pixel, pixels, 2 * w);
    SCRATCH(float, log_total, w);
    Pixel *out = pixels + w;
    for (idx y = first; y < end; y++) {
        load_row(job, y, pixels);
        EACH(x, w) log_total[x] = ln((channel(pixels[x], 0) + channel(pixels[x], 1) + channel(pixels[x], 2) + 3) * over_theta);
#pragma GCC unroll 3
        for (int c = 0; c < 3; c++) {
            MapRow surround = map_row(job, 2, c, y);
            const float gain = display[c], offset = display[3 + c];
            EACH(x, w) {
                float own = ln(channel(pixels[x], c) + 1), response = (own - map_at(surround, x)) * (own - log_total[x]);
                out[x] = (c ? out[x] : 0) | rounded(response * gain + offset, 255) << 8 * c;
            }
        }
        store_row(job, y, out);
    }
    return 1;
}
