/* Helpers for maps: small planes of floats. */
#pragma once

#include "kernel.h"

/* Eight floats anywhere. Loops over these run up to LANES past their end, for which buffers leave room. */
typedef float Floats __attribute__((vector_size(32), aligned(4), may_alias));
enum { LANES = 32 };
#define AT(pointer) (*(Floats *)(pointer))

INLINE float ramp(float v, float start, float end) { return clamp((v - start) * (1 / (end - start)), 0, 1); }

/* out[x] is the sum of taps[t] * in[x + t * step]. */
INLINE void convolve(const float *in, idx step, const float *taps, idx count, idx length, float *out) {
    for (idx x = 0; x < length; x += LANES) {
        Floats sums[LANES / 8] = {{0}};
        for (idx t = 0; t < count; t++)
            for (int i = 0; i < LANES / 8; i++) sums[i] += taps[t] * AT(in + x + t * step + 8 * i);
        for (int i = 0; i < LANES / 8; i++) AT(out + x + 8 * i) = sums[i];
    }
}

typedef struct { const float *taps; idx count; } Taps;

/* Filters a plane of m x n, which may be `out`. Its borders are mirrored, or else repeated. */
INLINE int filter(const float *in, idx m, idx n, Taps across, Taps down, int mirrored, float *out) {
    const idx rx = across.count / 2, ry = down.count / 2, stride = (n + LANES - 1) / LANES * LANES;
    const idx wide = stride + across.count;
    SCRATCH(float, lines, 2 * wide);
    UNSET(float, rows, (m + down.count) * stride);
    /* A line is filled a turn ahead: reading it at once, at odd places, would wait for the writing. */
    for (idx y = 0; y <= m; y++) {
        float *line = lines + y % 2 * wide + rx;
        if (y < m) {
            const float *row = in + y * n;
            memcpy(line, row, n * sizeof *line);
            for (idx i = 1; i <= rx; i++)
                line[-i] = row[mirrored ? mirror(-i, n) : 0], line[n - 1 + i] = row[mirrored ? mirror(n - 1 + i, n) : n - 1];
        }
        if (y) convolve(lines + (y - 1) % 2 * wide, 1, across.taps, across.count, n, rows + (y - 1 + ry) * stride);
    }
    for (idx i = 1; i <= ry; i++) {
        const idx above = mirrored ? mirror(-i, m) : 0, below = mirrored ? mirror(m - 1 + i, m) : m - 1;
        memcpy(rows + (ry - i) * stride, rows + (ry + above) * stride, stride * sizeof *rows);
        memcpy(rows + (ry + m - 1 + i) * stride, rows + (ry + below) * stride, stride * sizeof *rows);
    }
    for (idx y = 0; y < m; y++) {
        const int fits = y * n + stride <= m * n;
        convolve(rows + y * stride, stride, down.taps, down.count, n, fits ? out + y * n : lines);
        if (!fits) memcpy(out + y * n, lines, n * sizeof *out);
    }
    return 1;
}

/* How a row of n is enlarged to w, as cv2.resize would: the columns from starts[j] on lie between j and j + 1. */
typedef struct { idx n, *starts; float *shares; } Widening;

#define WIDENING(name, n, w)                                                                       \
    SCRATCH(idx, name##_starts, (n) + 1);                                                          \
    SCRATCH(float, name##_shares, (w) + LANES);                                                    \
    const Widening name = widening(n, w, name##_starts, name##_shares)

INLINE Widening widening(idx n, idx w, idx *starts, float *shares) {
    idx j = 0;
    for (idx x = 0; x < w; x++) {
        const Between at = between(x, w, n);
        while (j < at.upper) starts[++j] = x;
        shares[x] = at.share;
    }
    while (j < n) starts[++j] = w;
    return (Widening){n, starts, shares};
}

INLINE void widen_cell(Widening by, idx j, float left, float right, float *out) {
    idx x = by.starts[j];
    do AT(out + x) = left + (right - left) * AT(by.shares + x);
    while ((x += 8) < by.starts[j + 1]);
}

INLINE void widen_row(Widening by, const float *row, float *out) {
    const idx last = by.n - 1;
    idx j = 0;
    if (last && by.starts[by.n] <= 7 * by.n) { /* One vector covers each cell but the first. */
        widen_cell(by, 0, row[0], row[1], out);
#pragma GCC unroll 4
        for (j = 1; j < last; j++) AT(out + by.starts[j]) = row[j] + (row[j + 1] - row[j]) * AT(by.shares + by.starts[j]);
    }
    for (; j < last; j++) widen_cell(by, j, row[j], row[j + 1], out);
    widen_cell(by, last, row[last], row[last], out);
}

/* One plane of a map at the frame's width, while the frame's rows are taken in their order. */
typedef struct { Widening by; const float *plane; idx m, w, row; float *upper, *rise, *lower; } Enlarged;

#define ENLARGED(name, by, plane, m, w)                                                            \
    SCRATCH(float, name##_rows, 3 * ROOM(w));                                                      \
    Enlarged name = {by, plane, m, w, -2, name##_rows, name##_rows + ROOM(w), name##_rows + 2 * ROOM(w)}
#define ROOM(w) (((w) + 23) / 16 * 16)

/* Then column x of row y of h is upper[x] + rise[x] times the result. */
INLINE float enlarge(Enlarged *map, idx y, idx h) {
    const Between at = between(y, h, map->m);
    if (at.upper != map->row) {
        float *upper = map->lower, *lower = map->upper, *rise = map->rise;
        if (at.upper != map->row + 1) widen_row(map->by, map->plane + at.upper * map->by.n, upper);
        widen_row(map->by, map->plane + at.lower * map->by.n, lower);
        EACH(x, map->w) rise[x] = lower[x] - upper[x];
        map->upper = upper, map->lower = lower, map->row = at.upper;
    }
    return at.share;
}

/* Batcher's merge exchange, written out, of which the compiler keeps only what leads to the middle value. */
#define MEDIAN_OF_25(type, v, lesser, greater)                                                     \
    _Pragma("GCC unroll 5") for (int a = 0; a < 5; a++)                                            \
    _Pragma("GCC unroll 5") for (int b = 0; b < 5; b++)                                            \
    _Pragma("GCC unroll 25") for (int i = 0; i < 25; i++) {                                        \
        const int p = 16 >> a, d = b ? (32 >> b) - p : p;                                          \
        if (b <= a && i + d < 25 && (i & p) == (b ? p : 0)) {                                      \
            const type low = lesser(v[i], v[i + d]);                                               \
            v[i + d] = greater(v[i], v[i + d]), v[i] = low;                                        \
        }                                                                                          \
    }

/* Defines a 5 x 5 median of m x n pixels of k values, with repeated borders. */
#define MEDIAN(name, type, lesser, greater)                                                        \
    INLINE int name(const type *in, idx m, idx n, idx k, type *out) {                              \
        const idx stride = (n + 4) * k, count = m * stride;                                        \
        SCRATCH(type, padded, (m + 5) * stride);                                                   \
        UNSET(type, medians, count);                                                               \
        for (idx y = 0; y < m + 4; y++) {                                                          \
            const type *row = in + within(y - 2, m) * n * k;                                       \
            type *line = padded + y * stride;                                                      \
            memcpy(line + 2 * k, row, n * k * sizeof *in);                                         \
            for (idx c = 0; c < k; c++) {                                                          \
                line[c] = line[k + c] = row[c];                                                    \
                line[(n + 2) * k + c] = line[(n + 3) * k + c] = row[(n - 1) * k + c];              \
            }                                                                                      \
        }                                                                                          \
        EACH(x, count) {                                                                           \
            type v[25];                                                                            \
            _Pragma("GCC unroll 25") for (int i = 0; i < 25; i++) v[i] = padded[x + i / 5 * stride + i % 5 * k]; \
            MEDIAN_OF_25(type, v, lesser, greater)                                                 \
            medians[x] = v[12];                                                                    \
        }                                                                                          \
        for (idx y = 0; y < m; y++) memcpy(out + y * n * k, medians + y * stride, n * k * sizeof *in); \
        return 1;                                                                                  \
    }
