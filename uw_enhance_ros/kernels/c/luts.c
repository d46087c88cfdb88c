/* The kernels that map pixels through lookup tables (LUTs).
 *
 * The NumPy fallbacks are in imaging/histograms.py, imaging/lut3d.py and imaging/clahe.py, in this order. */
#include "pixels.h"
#include "upsampling.h"

/* Maps each channel through its own table. */
KERNEL(apply_byte_luts, 'h', "result: uint8[h,w,3]", "frame: uint8[h,w,3]", "luts: uint8[3,256]") {
    const idx w = SIZE('w'), last = (end - first) * w - 1;
    u8 *out = (u8 *)ARRAY(0) + first * w * 3;
    const u8 *in = (const u8 *)ARRAY(1) + first * w * 3, *luts = ARRAY(2);
    Pixel shifted_luts[3][256]; /* Each entry is already in its channel's byte. */
    for (int c = 0; c < 3; c++) SIMD_FOR(v, 256) shifted_luts[c][v] = (Pixel)luts[256 * c + v] << 8 * c;
#pragma GCC unroll 4
    for (idx x = 0; x < last; x++) {
        const Pixel pixel =
            shifted_luts[BLUE][in[3 * x]] | shifted_luts[GREEN][in[3 * x + 1]] | shifted_luts[RED][in[3 * x + 2]];
        memcpy(out + 3 * x, &pixel, sizeof pixel); /* The next pixel overwrites the fourth byte. */
    }
    for (int c = 0; c < 3; c++) out[3 * last + c] = luts[256 * c + in[3 * last + c]];
    return true;
}

/* Two nodes of a 3D table that are neighbours along red, each as B, G, R and an unused lane. */
typedef uint16_t NodePair __attribute__((vector_size(16), aligned(2), may_alias));

/* Trilinear interpolation in a table of 33 x 33 x 33 colours, whose nodes are 8 levels apart.
 *
 * Nodes are held in quarters of a level and weights in eighths, so the blend along blue and green fits into 16 bits. It
 * is divided by 8 before the blend along red, whose result is then in 256ths of a level. */
KERNEL(apply_lut3d, 'h', "result: uint8[h,w,3]", "frame: uint8[h,w,3]", "lut: float32[1089,33,3]") {
    enum { GREEN_STRIDE = 33, BLUE_STRIDE = 33 * 33, NODE_COUNT = 33 * 33 * 33, CHUNK = 256 };
    const idx w = SIZE('w'), count = (end - first) * w;
    u8 *out = (u8 *)ARRAY(0) + first * w * 3;
    const u8 *in = (const u8 *)ARRAY(1) + first * w * 3;
    const float *lut = ARRAY(2);
    SCRATCH(uint16_t, nodes, 4 * NODE_COUNT);
    SIMD_FOR(i, NODE_COUNT) { /* Adding half a level here rounds the result. */
        for (int c = 0; c < 3; c++) nodes[4 * i + c] = round_clamped(4 * lut[3 * i + c], 4 * 255) + 2;
    }

    /* The weights for each position within a cell, from 0 to 8 eighths along each axis. */
    NodePair corner_weights[9 * 9][4], red_weights[9];
    for (uint16_t i = 0; i < 9; i++) red_weights[i] = (NodePair){8 - i, 8 - i, 8 - i, 0, i, i, i, 0};
    for (int blue = 0; blue < 9; blue++)
        for (int green = 0; green < 9; green++)
            for (int corner = 0; corner < 4; corner++) {
                const uint16_t weight = (corner & 2 ? blue : 8 - blue) * (corner & 1 ? green : 8 - green);
                corner_weights[9 * blue + green][corner] = (NodePair){0} + weight;
            }

    Pixel pixels[CHUNK];
    /* The weights are found by offsets in bytes, which saves the scalar loop two multiplications. */
    uint32_t node_indices[CHUNK], corner_offsets[CHUNK], red_offsets[CHUNK];
    for (idx start = 0; start < count; start += CHUNK) {
        const idx length = min_index(count - start, CHUNK);
        unpack_pixels(in + 3 * start, length, pixels);
        SIMD_FOR(x, length) {
            uint32_t cell[3], eighths[3];
            for (int c = 0; c < 3; c++) {
                const uint32_t level = pixels[x] >> 8 * c & 255;
                cell[c] = level >> 3;
                eighths[c] = (level & 7) + ((level + 1) >> 8); /* The last node is at 255, not at 256. */
            }
            node_indices[x] = 4 * (cell[BLUE] * BLUE_STRIDE + cell[GREEN] * GREEN_STRIDE + cell[RED]);
            corner_offsets[x] = sizeof *corner_weights * (9 * eighths[BLUE] + eighths[GREEN]);
            red_offsets[x] = sizeof *red_weights * eighths[RED];
        }
        for (idx x = 0; x < length; x++) {
            const uint16_t *node = nodes + node_indices[x];
            const NodePair *weights = (const NodePair *)((const u8 *)corner_weights + corner_offsets[x]);
            NodePair blend = *(const NodePair *)node * weights[0] +
                             *(const NodePair *)(node + 4 * GREEN_STRIDE) * weights[1] +
                             *(const NodePair *)(node + 4 * BLUE_STRIDE) * weights[2] +
                             *(const NodePair *)(node + 4 * (BLUE_STRIDE + GREEN_STRIDE)) * weights[3];
            blend = (blend >> 3) * *(const NodePair *)((const u8 *)red_weights + red_offsets[x]);
            /* Add the second node to the first, and keep the high byte of each channel. */
            blend += (NodePair)SHUFFLE((Bytes16)blend, 8, 9, 10, 11, 12, 13, 14, 15, 8, 9, 10, 11, 12, 13, 14, 15);
            const Bytes16 levels = SHUFFLE((Bytes16)blend, 1, 3, 5, 7, 1, 3, 5, 7, 1, 3, 5, 7, 1, 3, 5, 7);
            memcpy(pixels + x, &levels, sizeof(Pixel));
        }
        pack_pixels(pixels, length, out + 3 * start);
    }
    return true;
}

/* Maps one channel of the pixels from x up to `stop`, which lie between the centres of two tiles.
 *
 * The two tiles' entries for a level are adjacent, and are read as one 64-bit word. `weights` holds their two weights
 * in the opposite order, so the upper half of the product is the weighted sum. Entries have 8 fractional bits and
 * weights have 12, so the level starts at bit 32 + 20. */
INLINE void blend_two_tiles(const u8 *in, idx channels, const int32_t *entries, idx tiles, const uint64_t *weights,
                            idx x, idx stop, u8 *out) {
#pragma GCC unroll 4
    for (; x < stop; x++) {
        uint64_t pair;
        memcpy(&pair, entries + in[x * channels] * tiles, sizeof pair);
        out[x * channels] = (u8)(pair * weights[x] >> 52);
    }
}

/* The second step of CLAHE: maps each pixel through the tables of the four nearest of m x n tiles, and interpolates
 * bilinearly between the results. For each row, the tables are first interpolated vertically. */
KERNEL(interpolate_tile_luts, 'h', "result: uint8[h,w,k]", "image: uint8[h,w,k]", "luts: float32[m,n,k,256]") {
    u8 *result = ARRAY(0);
    const u8 *image = ARRAY(1);
    const float *luts = ARRAY(2);
    const idx h = SIZE('h'), w = SIZE('w'), k = SIZE('k'), m = SIZE('m'), n = SIZE('n'), row_size = k * 256 * n;
    SCRATCH(float, transposed, m * row_size); /* (m, k, 256, n), in 256ths of a level, plus half a level to round. */
    SCRATCH(int32_t, row_luts, row_size + 1);
    SCRATCH(uint64_t, weights, w);
    SCRATCH(idx, stops, n); /* The column at which each tile stops being the left one of a pair. */
    for (idx i = 0; i < m; i++)
        for (idx j = 0; j < n; j++)
            for (idx v = 0; v < k * 256; v++) {
                const float level = luts[(i * n + j) * k * 256 + v];
                transposed[i * row_size + v * n + j] = round_clamped(256 * level, 256 * 255) + 128;
            }
    for (idx x = 0; x < w; x++) {
        const Neighbours tiles = find_neighbours(x, w, n);
        const uint64_t right_weight = tiles.after > tiles.before ? (uint64_t)(4096 * tiles.weight + 0.5f) : 0;
        weights[x] = right_weight | (4096 - right_weight) << 32;
        stops[tiles.before] = x + 1;
    }

    for (idx y = first; y < end; y++) {
        const MapRow tile_rows = map_row(transposed, m, row_size, y, h);
        SIMD_FOR(i, row_size) row_luts[i] = (int32_t)map_at(tile_rows, i);
        for (idx c = 0; c < k; c++) {
            const u8 *in = image + y * w * k + c;
            u8 *out = result + y * w * k + c;
            for (idx j = 0, x = 0; j < n; j++) {
                const int32_t *entries = row_luts + c * 256 * n + j;
                /* The default grids get copies of the loop with a constant n, which saves a multiplication. */
                if (n == 2) blend_two_tiles(in, k, entries, 2, weights, x, stops[j], out);
                else if (n == 8) blend_two_tiles(in, k, entries, 8, weights, x, stops[j], out);
                else blend_two_tiles(in, k, entries, n, weights, x, stops[j], out);
                x = max_index(x, stops[j]);
            }
        }
    }
    return true;
}

/* Looks up each 16-bit value in a table. The NumPy fallback is in imaging/depth.py. */
KERNEL(apply_word_lut, 'h', "result: uint16[h,w]", "rows: uint16[h,w]", "lut: uint16[65536]") {
    uint16_t *result = ARRAY(0);
    const uint16_t *rows = ARRAY(1), *lut = ARRAY(2);
    const idx stop = end * SIZE('w');
    for (idx i = first * SIZE('w'); i < stop; i++) result[i] = lut[rows[i]];
    return true;
}
