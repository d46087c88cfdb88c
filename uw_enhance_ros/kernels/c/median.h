/* A 5 x 5 median filter for small images, as a sorting network that vectorises across pixels. */
#pragma once

#include "arithmetic.h"

/* Sorts 25 values by Batcher's merge exchange (Knuth, The Art of Computer Programming, section 5.2.2, algorithm M,
 * whose p and d these are). The loops are fully unrolled, so the compiler keeps only what leads to the middle value. */
#define SORT_25(type, values, min, max)                                                                                \
    _Pragma("GCC unroll 5") for (int stage = 0; stage < 5; stage++)                                                    \
    _Pragma("GCC unroll 5") for (int pass = 0; pass < 5; pass++)                                                       \
    _Pragma("GCC unroll 25") for (int i = 0; i < 25; i++) {                                                            \
        const int p = 16 >> stage, d = pass ? (32 >> pass) - p : p;                                                    \
        if (pass <= stage && i + d < 25 && (i & p) == (pass ? p : 0)) {                                                \
            const type low = min(values[i], values[i + d]);                                                            \
            values[i + d] = max(values[i], values[i + d]);                                                             \
            values[i] = low;                                                                                           \
        }                                                                                                              \
    }

/* Defines `name(in, m, n, k, out)`, which filters m x n pixels of k interleaved channels, with replicated borders. It
 * returns false if memory ran out. The padded image is treated as one long row, and the padding is dropped afterwards.
 */
#define DEFINE_MEDIAN_5X5(name, type, min, max)                                                                        \
    INLINE bool name(const type *in, idx m, idx n, idx k, type *out) {                                                 \
        const idx stride = (n + 4) * k, count = m * stride;                                                            \
        SCRATCH(type, padded, (m + 5) * stride);                                                                       \
        UNINITIALISED_SCRATCH(type, medians, count);                                                                   \
        for (idx y = 0; y < m + 4; y++) {                                                                              \
            const type *row = in + clamp_index(y - 2, m) * n * k;                                                      \
            type *line = padded + y * stride;                                                                          \
            memcpy(line + 2 * k, row, n * k * sizeof *in);                                                             \
            for (idx c = 0; c < k; c++) {                                                                              \
                line[c] = line[k + c] = row[c];                                                                        \
                line[(n + 2) * k + c] = line[(n + 3) * k + c] = row[(n - 1) * k + c];                                  \
            }                                                                                                          \
        }                                                                                                              \
        SIMD_FOR(x, count) {                                                                                           \
            type window[25];                                                                                           \
            _Pragma("GCC unroll 25") for (int i = 0; i < 25; i++) window[i] = padded[x + i / 5 * stride + i % 5 * k];  \
            SORT_25(type, window, min, max)                                                                            \
            medians[x] = window[12];                                                                                   \
        }                                                                                                              \
        for (idx y = 0; y < m; y++) memcpy(out + y * n * k, medians + y * stride, n * k * sizeof *in);                 \
        return true;                                                                                                   \
    }

DEFINE_MEDIAN_5X5(median_5x5_of_bytes, u8, min_byte, max_byte)
DEFINE_MEDIAN_5X5(median_5x5_of_floats, float, minf, maxf)
