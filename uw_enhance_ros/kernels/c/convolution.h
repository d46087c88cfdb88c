/* A separable filter for small planes of floats, where OpenCV's cost of setting up would outweigh the work. */
#pragma once

#include "arithmetic.h"

enum { CONVOLUTION_BLOCK = 32 }; /* The outputs that are computed together. Rows are padded to a multiple of this. */

typedef enum { BORDER_REPLICATE, BORDER_REFLECT } Border;

/* An odd number of filter coefficients. */
typedef struct {
    const float *weights;
    idx count;
} Taps;

INLINE idx border_index(idx i, idx count, Border border) {
    return border == BORDER_REFLECT ? mirror_index(i, count) : clamp_index(i, count);
}

/* Sets out[x] to the sum over t of taps[t] * in[x + t * step], for x up to `length` rounded up to whole blocks. */
INLINE void correlate(const float *in, idx step, Taps taps, idx length, float *out) {
    for (idx x = 0; x < length; x += CONVOLUTION_BLOCK) {
        Floats8 sums[CONVOLUTION_BLOCK / 8] = {{0}};
        for (idx t = 0; t < taps.count; t++)
            for (int i = 0; i < CONVOLUTION_BLOCK / 8; i++)
                sums[i] += taps.weights[t] * FLOATS8_AT(in + x + t * step + 8 * i);
        for (int i = 0; i < CONVOLUTION_BLOCK / 8; i++) FLOATS8_AT(out + x + 8 * i) = sums[i];
    }
}

/* Filters an m x n plane horizontally and then vertically. `out` may be `in`. Returns false if memory ran out. */
INLINE bool filter_plane(const float *in, idx m, idx n, Taps x_taps, Taps y_taps, Border border, float *out) {
    const idx x_radius = x_taps.count / 2, y_radius = y_taps.count / 2;
    const idx stride = round_up(n, CONVOLUTION_BLOCK), line_length = stride + x_taps.count;
    SCRATCH(float, lines, 2 * line_length);
    UNINITIALISED_SCRATCH(float, padded, (m + y_taps.count) * stride);
    float *rows = padded + y_radius * stride;

    /* Each input row is padded one iteration before it is filtered. Unaligned loads straight after the stores would
     * stall the processor. */
    for (idx y = 0; y <= m; y++) {
        if (y < m) {
            const float *row = in + y * n;
            float *line = lines + y % 2 * line_length + x_radius;
            memcpy(line, row, n * sizeof *line);
            for (idx i = 1; i <= x_radius; i++) {
                line[-i] = row[border_index(-i, n, border)];
                line[n - 1 + i] = row[border_index(n - 1 + i, n, border)];
            }
        }
        if (y > 0) correlate(lines + (y - 1) % 2 * line_length, 1, x_taps, n, rows + (y - 1) * stride);
    }

    for (idx i = 1; i <= y_radius; i++) {
        memcpy(rows - i * stride, rows + border_index(-i, m, border) * stride, stride * sizeof *rows);
        memcpy(rows + (m - 1 + i) * stride, rows + border_index(m - 1 + i, m, border) * stride, stride * sizeof *rows);
    }
    for (idx y = 0; y < m; y++) {
        /* A row may overrun into the next ones, but not past the end of the plane. */
        const bool has_room = y * n + stride <= m * n;
        correlate(padded + y * stride, stride, y_taps, n, has_room ? out + y * n : lines);
        if (!has_room) memcpy(out + y * n, lines, n * sizeof *out);
    }
    return true;
}
