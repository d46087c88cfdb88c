/* Bilinear upsampling of low-resolution maps inside a pixel loop, with the pixel centres of cv2.resize.
 *
 * `MapRow` is for a map that already has the frame's width. `Upsampler` is for a map that is small in both directions.
 */
#pragma once

#include "arithmetic.h"

/* The two map samples around a pixel, and the weight of the second. */
typedef struct {
    idx before, after;
    float weight;
} Neighbours;

/* Locates pixel i of `length` among the `map_length` samples of a map that spans the same distance. */
INLINE Neighbours find_neighbours(idx i, idx length, idx map_length) {
    const double position = (i + 0.5) * map_length / length - 0.5;
    const idx before = clamp_index((idx)position, map_length);
    return (Neighbours){before, clamp_index(before + 1, map_length), position > 0 ? (float)(position - before) : 0};
}

/* One row of the frame, as a blend of two rows of a map. */
typedef struct {
    const float *upper, *lower;
    float weight;
} MapRow;

/* Returns row y of h of a map `plane` that has m rows of w values. */
INLINE MapRow map_row(const float *plane, idx m, idx w, idx y, idx h) {
    const Neighbours rows = find_neighbours(y, h, m);
    return (MapRow){plane + rows.before * w, plane + rows.after * w, rows.weight};
}

INLINE float map_at(MapRow row, idx x) { return row.upper[x] + (row.lower[x] - row.upper[x]) * row.weight; }

/* How a row of n samples is upsampled to w pixels. The pixels from starts[j] up to starts[j + 1] lie between the
 * samples j and j + 1, and weights[x] is the weight of the second. */
typedef struct {
    idx n;
    idx *starts;
    float *weights;
} ColumnTable;

enum { ROW_OVERRUN = 32 }; /* Floats of room after a row that is read or written as Floats8. */

/* Declares the ColumnTable `name`, with its scratch memory. */
#define COLUMN_TABLE(name, n, w)                                                                                       \
    SCRATCH(idx, name##_starts, (n) + 1);                                                                              \
    SCRATCH(float, name##_weights, (w) + ROW_OVERRUN);                                                                 \
    const ColumnTable name = fill_column_table(n, w, name##_starts, name##_weights)

INLINE ColumnTable fill_column_table(idx n, idx w, idx *starts, float *weights) {
    idx j = 0;
    for (idx x = 0; x < w; x++) {
        const Neighbours columns = find_neighbours(x, w, n);
        while (j < columns.before) starts[++j] = x;
        weights[x] = columns.weight;
    }
    while (j < n) starts[++j] = w;
    return (ColumnTable){n, starts, weights};
}

INLINE void upsample_interval(ColumnTable table, idx j, float left, float right, float *out) {
    idx x = table.starts[j];
    do {
        FLOATS8_AT(out + x) = left + (right - left) * FLOATS8_AT(table.weights + x);
        x += 8;
    } while (x < table.starts[j + 1]);
}

/* Upsamples one row. It writes up to eight floats past the end of `out`. */
INLINE void upsample_row(ColumnTable table, const float *row, float *out) {
    const idx last = table.n - 1, w = table.starts[table.n];
    idx j = 0;
    if (last && w <= 7 * table.n) { /* One vector covers each interval but the first, which includes the border. */
        upsample_interval(table, 0, row[0], row[1], out);
#pragma GCC unroll 4
        for (j = 1; j < last; j++) {
            const idx x = table.starts[j];
            FLOATS8_AT(out + x) = row[j] + (row[j + 1] - row[j]) * FLOATS8_AT(table.weights + x);
        }
    }
    for (; j < last; j++) upsample_interval(table, j, row[j], row[j + 1], out);
    upsample_interval(table, last, row[last], row[last], out);
}

/* Upsamples one plane of m rows, while the frame's rows are visited from top to bottom. It holds the two map rows
 * around the current frame row at the frame's width w. */
typedef struct {
    ColumnTable table;
    const float *plane;
    idx m, w;
    idx upper_row; /* The map row that `upper` holds. It starts at -2, so that neither row counts as loaded. */
    float *upper, *lower;
    float *slope; /* lower - upper */
} Upsampler;

/* Declares the Upsampler `name`, with its scratch memory. */
#define UPSAMPLER(name, table, plane, m, w)                                                                            \
    const idx name##_stride = round_up((w) + 8, 16);                                                                   \
    SCRATCH(float, name##_rows, 3 * name##_stride);                                                                    \
    Upsampler name = {table, plane, m, w, -2, name##_rows, name##_rows + 2 * name##_stride, name##_rows + name##_stride}

/* Moves to row y of h, and returns the weight to pass to `upsampled_at`. */
INLINE float seek_row(Upsampler *map, idx y, idx h) {
    const Neighbours rows = find_neighbours(y, h, map->m);
    if (rows.before != map->upper_row) {
        /* The buffers are swapped, because the old lower row is usually the new upper one. */
        float *upper = map->lower, *lower = map->upper, *slope = map->slope;
        if (rows.before != map->upper_row + 1) upsample_row(map->table, map->plane + rows.before * map->table.n, upper);
        upsample_row(map->table, map->plane + rows.after * map->table.n, lower);
        SIMD_FOR(x, map->w) slope[x] = lower[x] - upper[x];
        map->upper = upper;
        map->lower = lower;
        map->upper_row = rows.before;
    }
    return rows.weight;
}

INLINE float upsampled_at(const Upsampler *map, float weight, idx x) { return map->upper[x] + weight * map->slope[x]; }
