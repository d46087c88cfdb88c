/* Downsampling by area averaging, like cv2.INTER_AREA, for the method slam. methods/slam.py has the NumPy fallbacks.
 *
 * The m x n blocks have equal areas, so a pixel on the edge between two blocks counts in part for each. A row of blocks
 * is averaged vertically first, and then horizontally. */
#include "arithmetic.h"

/* The weight of a `pixel` in the mean of a `block`, for blocks that are `block_size` pixels long. */
INLINE float area_weight(idx pixel, idx block, double block_size) {
    const double start = block * block_size, stop = start + block_size;
    const double overlap = (pixel + 1 < stop ? pixel + 1 : stop) - (pixel > start ? pixel : start);
    return overlap > 0 ? overlap / block_size : 0;
}

/* How a row is reduced to n means. Block j takes the `taps` pixels from starts[j] on, with the weights from
 * weights[j * taps] on. `taps` is padded to a multiple of 8, so the row needs that many zeros after its end. */
typedef struct {
    idx n, taps;
    idx *starts;
    float *weights;
} AreaTable;

/* Declares the AreaTable `name`, with its scratch memory. Blocks are taken in fours, hence the three spare ones. */
#define AREA_TABLE(name, n, w)                                                                                         \
    const idx name##_taps = round_up((w) / (n) + 2, 8);                                                                \
    SCRATCH(idx, name##_starts, (n) + 3);                                                                              \
    SCRATCH(float, name##_weights, ((n) + 3) * name##_taps);                                                           \
    const AreaTable name = {n, name##_taps, name##_starts, name##_weights};                                            \
    fill_area_table(name, w)

INLINE void fill_area_table(AreaTable table, idx w) {
    for (idx j = 0; j < table.n; j++) {
        table.starts[j] = j * w / table.n;
        for (idx t = 0; t < w / table.n + 2; t++)
            table.weights[j * table.taps + t] = area_weight(table.starts[j] + t, j, (double)w / table.n);
    }
}

/* Returns (a0 + a1, a2 + a3, b0 + b1, b2 + b3). */
INLINE Floats4 add_pairs(Floats4 a, Floats4 b) {
    return (Floats4){a[0], a[2], b[0], b[2]} + (Floats4){a[1], a[3], b[1], b[3]};
}

/* Reduces `count` rows, one or two, which share the loading of their weights. `taps` is that of the table. */
INLINE void reduce_with_taps(AreaTable table, idx taps, int count, float *const *rows, float *const *outputs) {
    for (idx j = 0; j < table.n; j += 4) { /* With four blocks at a time, one sum across lanes serves them all. */
        Floats4 sums[2][4] = {{{0}}};
        for (idx t = 0; t < taps; t += 8)
            for (int block = 0; block < 4; block++)
                for (int row = 0; row < count; row++) {
                    const float *in = rows[row] + table.starts[j + block] + t;
                    const float *weights = table.weights + (j + block) * taps + t;
                    sums[row][block] +=
                        FLOATS4_AT(in) * FLOATS4_AT(weights) + FLOATS4_AT(in + 4) * FLOATS4_AT(weights + 4);
                }
        for (int row = 0; row < count; row++) {
            const Floats4 first_two = add_pairs(sums[row][0], sums[row][1]);
            const Floats4 means = add_pairs(first_two, add_pairs(sums[row][2], sums[row][3]));
            if (j + 4 <= table.n) FLOATS4_AT(outputs[row] + j) = means;
            else for (idx block = j; block < table.n; block++) outputs[row][block] = means[block - j];
        }
    }
}

/* Small frames have the most blocks for their size, so their 8 taps get a copy of the loop with that constant. */
INLINE void reduce_rows(AreaTable table, int count, float *const *rows, float *const *outputs) {
    if (table.taps == 8) reduce_with_taps(table, 8, count, rows, outputs);
    else for (int row = 0; row < count; row++) reduce_with_taps(table, table.taps, 1, rows + row, outputs + row);
}

/* Returns the mean and the mean square of each block, in levels, of a luma with `steps_per_level`. */
KERNEL(area_moments, 'm', "result: float32[2,m,n]", "luma: uint16[h,w]", "rows: number", "columns: number",
       "steps_per_level: number") {
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n');
    float *means = ARRAY(0), *mean_squares = means + m * n;
    const uint16_t *luma = ARRAY(1);
    const float levels_per_step = 1 / NUMBER(4);
    AREA_TABLE(table, n, w);
    SCRATCH(float, column_means, w + table.taps);
    SCRATCH(float, column_squares, w + table.taps);
    for (idx i = first; i < end; i++) {
        SIMD_FOR(x, w) column_means[x] = column_squares[x] = 0;
        for (idx y = i * h / m; y * m < (i + 1) * h; y += 2) { /* Two rows at once. One past the block has no weight. */
            const uint16_t *upper_row = luma + y * w, *lower_row = y + 1 < h ? upper_row + w : upper_row;
            const float upper_weight = area_weight(y, i, (double)h / m) * levels_per_step;
            const float lower_weight = area_weight(y + 1, i, (double)h / m) * levels_per_step;
            SIMD_FOR(x, w) {
                const float upper = upper_row[x], lower = lower_row[x];
                const float upper_term = upper_weight * upper, lower_term = lower_weight * lower;
                column_means[x] += upper_term + lower_term;
                column_squares[x] = column_squares[x] + upper_term * upper + lower_term * lower;
            }
        }
        float *const rows[] = {column_means, column_squares}, *const outputs[] = {means + i * n, mean_squares + i * n};
        reduce_rows(table, 2, rows, outputs);
        SIMD_FOR(j, n) mean_squares[i * n + j] *= levels_per_step;
    }
    return true;
}

/* Returns the mean of each block of a plane of floats. */
KERNEL(area_means, 'm', "result: float32[1,m,n]", "plane: float32[1,h,w]", "rows: number", "columns: number") {
    float *result = ARRAY(0);
    const float *plane = ARRAY(1);
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n');
    AREA_TABLE(table, n, w);
    SCRATCH(float, column_means, w + table.taps);
    for (idx i = first; i < end; i++) {
        SIMD_FOR(x, w) column_means[x] = 0;
        for (idx y = i * h / m; y * m < (i + 1) * h; y++) {
            const float weight = area_weight(y, i, (double)h / m);
            SIMD_FOR(x, w) column_means[x] += weight * plane[y * w + x];
        }
        reduce_rows(table, 1, (float *[]){column_means}, (float *[]){result + i * n});
    }
    return true;
}
