/* The kernels that make, filter and upsample maps: small planes of floats that span the frame.
 *
 * The NumPy fallbacks are in imaging/maps.py, except that of block_moments, which is in imaging/guided.py. */
#include "convolution.h"
#include "upsampling.h"

/* Returns the mean of each channel over m x n nearly equal blocks of whole pixels. */
KERNEL(block_means, 'm', "result: float32[k,m,n]", "image: uint8[h,w,k]", "rows: number", "columns: number") {
    float *result = ARRAY(0);
    const u8 *image = ARRAY(1);
    const idx h = SIZE('h'), w = SIZE('w'), k = SIZE('k'), m = SIZE('m'), n = SIZE('n');
    SCRATCH(uint32_t, sums, w * k);
    SCRATCH(idx, edges, n + 1);
    for (idx j = 0; j <= n; j++) edges[j] = block_edge(j, w, n);
    for (idx i = first; i < end; i++) {
        const idx top = block_edge(i, h, m), bottom = block_edge(i + 1, h, m);
        SIMD_FOR(x, w * k) sums[x] = 0;
        for (idx y = top; y < bottom; y++) {
            const u8 *row = image + y * w * k;
            SIMD_FOR(x, w * k) sums[x] += row[x];
        }
        /* The column sums become prefix sums. Those may wrap around, but their differences stay right. */
        for (idx c = 0; c < k; c++) {
            uint32_t running = 0, at_left_edge = 0;
#pragma GCC unroll 4
            for (idx x = c; x < w * k; x += k) sums[x] = running += sums[x];
            for (idx j = 0; j < n; j++) {
                const uint32_t at_right_edge = edges[j + 1] ? sums[(edges[j + 1] - 1) * k + c] : 0;
                const float area = (bottom - top) * (edges[j + 1] - edges[j]);
                result[(c * m + i) * n + j] = (at_right_edge - at_left_edge) / area;
                at_left_edge = at_right_edge;
            }
        }
    }
    return true;
}

/* Returns the block means of I, p, I * I and I * p, for the guided filter's guide I and source p. */
KERNEL(block_moments, 'm', "result: float32[4,m,n]", "guide: uint8[h,w]", "source: int16[h,w]", "rows: number",
       "columns: number") {
    float *result = ARRAY(0);
    const u8 *guide = ARRAY(1);
    const int16_t *source = ARRAY(2);
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n');
    SCRATCH(float, column_sums, 4 * w);
    SCRATCH(idx, edges, n + 1);
    for (idx j = 0; j <= n; j++) edges[j] = block_edge(j, w, n);
    for (idx i = first; i < end; i++) {
        const idx top = block_edge(i, h, m), bottom = block_edge(i + 1, h, m);
        SIMD_FOR(x, 4 * w) column_sums[x] = 0;
        for (idx y = top; y < bottom; y++)
            SIMD_FOR(x, w) {
                const float g = guide[y * w + x], p = source[y * w + x];
                column_sums[x] += g;
                column_sums[w + x] += p;
                column_sums[2 * w + x] += g * g;
                column_sums[3 * w + x] += g * p;
            }
        for (idx j = 0; j < n; j++) {
            const float area = (bottom - top) * (edges[j + 1] - edges[j]);
            float totals[4] = {0};
            for (idx x = edges[j]; x < edges[j + 1]; x++)
                for (int moment = 0; moment < 4; moment++) totals[moment] += column_sums[moment * w + x];
            for (int moment = 0; moment < 4; moment++) result[(moment * m + i) * n + j] = totals[moment] / area;
        }
    }
    return true;
}

/* Correlates each plane with a separable filter. The borders are mirrored. */
KERNEL(separable_filter, 'k', "result: float32[k,m,n]", "maps: float32[k,m,n]", "x_taps: float32[a]",
       "y_taps: float32[b]") {
    float *result = ARRAY(0);
    const float *maps = ARRAY(1);
    const Taps x_taps = {ARRAY(2), SIZE('a')}, y_taps = {ARRAY(3), SIZE('b')};
    const idx m = SIZE('m'), n = SIZE('n');
    for (idx plane = first; plane < end; plane++)
        if (!filter_plane(maps + plane * m * n, m, n, x_taps, y_taps, BORDER_REFLECT, result + plane * m * n))
            return false;
    return true;
}

/* Upsamples each row linearly from n to w values. */
KERNEL(resize_rows, 'm', "result: float32[m,w]", "rows: float32[m,n]", "width: number") {
    float *result = ARRAY(0);
    const float *rows = ARRAY(1);
    const idx w = SIZE('w'), n = SIZE('n');
    COLUMN_TABLE(columns, n, w);
    SCRATCH(float, line, w + ROW_OVERRUN);
    for (idx y = first; y < end; y++) {
        /* A row may overrun into the next ones, but not into those of another thread. */
        const bool has_room = (y + 1) * w + 8 <= end * w;
        upsample_row(columns, rows + y * n, has_room ? result + y * w : line);
        if (!has_room) memcpy(result + y * w, line, w * sizeof *result);
    }
    return true;
}
