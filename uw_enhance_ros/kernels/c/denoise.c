/* A 3 x 3 Gaussian, steps of Perona-Malik diffusion and a 3 x 3 median, in one pass over the frame.
 *
 * imaging/filters.py has the NumPy fallback. Rows stay interleaved, so a value's horizontal neighbours are 3 away. */
#include <math.h>

#include "arithmetic.h"

/* Diffusion works on levels times DIFFUSION_SCALE / k. On that scale, `flux` needs no further multiplication. */
#define DIFFUSION_SCALE 0.14500144f

/* The amount that flows between two neighbours in one step: gradient * exp(-(gradient / k)^2) / 4.
 *
 * The factor is approximated, to 1 part in 3000, by the 32nd power of a quadratic in the gradient's square. A coarser
 * approximation will not do, because each step sharpens the errors along with the edges. */
INLINE float flux(float gradient) {
    const float rest = maxf(0.71086659f - gradient * gradient, 0);
    float factor = 0.45226361f + rest * rest;
    for (int squaring = 0; squaring < 5; squaring++) factor *= factor;
    return gradient * factor;
}

INLINE u8 min_of_3(u8 a, u8 b, u8 c) { return min_byte(min_byte(a, b), c); }
INLINE u8 max_of_3(u8 a, u8 b, u8 c) { return max_byte(max_byte(a, b), c); }
INLINE u8 median_of_3(u8 a, u8 b, u8 c) { return max_byte(min_byte(a, b), min_byte(max_byte(a, b), c)); }

/* Writes the 3 x 3 medians of a row of `count` values. The three input rows have one more pixel on each side, and
 * `scratch` has room for three such rows. With each column sorted, the median of nine values is the median of the
 * highest minimum, the middle median and the lowest maximum. */
INLINE void median_row(const u8 *above, const u8 *centre, const u8 *below, idx count, u8 *scratch, u8 *out) {
    u8 *low = scratch, *middle = low + count + 6, *high = middle + count + 6;
    SIMD_FOR(x, count + 6) {
        const u8 a = above[x], b = centre[x], c = below[x];
        low[x] = min_of_3(a, b, c);
        middle[x] = median_of_3(a, b, c);
        high[x] = max_of_3(a, b, c);
    }
    SIMD_FOR(x, count) {
        out[x] = median_of_3(max_of_3(low[x], low[x + 3], low[x + 6]),
                             median_of_3(middle[x], middle[x + 3], middle[x + 6]),
                             min_of_3(high[x], high[x + 3], high[x + 6]));
    }
}

/* The filters form a pipeline over ring buffers, in which each stage works one row behind the stage before it. */
KERNEL(denoise, 'h', "result: uint8[h,w,3]", "frame: uint8[h,w,3]", "sigma: number 0..100", "steps: number 0..100",
       "k: number 0..1000") {
    u8 *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const float sigma = NUMBER(2), to_scaled = DIFFUSION_SCALE / maxf(NUMBER(4), 0.01f), to_levels = 1 / to_scaled;
    const idx h = SIZE('h'), count = 3 * SIZE('w'), padded_count = count + 6, steps = INTEGER(3);
    const float gaussian = expf(-0.5f / (sigma * sigma));
    const float centre_tap = 1 / (1 + 2 * gaussian), side_tap = gaussian * centre_tap;
    /* These rows of the input affect this call's rows of the result. */
    const idx top = clamp_index(first - steps - 1, h), bottom = clamp_index(end + steps, h) + 1;
    SCRATCH(float, float_ring, (steps + 1) * count);
    SCRATCH(float, upward_fluxes, steps * count + 1); /* For each step, what the row above took from the next row. */
    SCRATCH(float, line, padded_count);
    SCRATCH(u8, byte_ring, 6 * padded_count); /* Three rows, and the scratch rows of the median. */
#define FLOAT_ROW(y) (float_ring + (y) % (steps + 1) * count)
#define BYTE_ROW(y) (byte_ring + clamp_index(y, h) % 3 * padded_count)

    for (idx newest = top; newest <= end + steps; newest++) {
        /* The Gaussian */
        if (newest < bottom) {
            const u8 *above = frame + clamp_index(newest - 1, h) * count, *centre = frame + newest * count;
            const u8 *below = frame + clamp_index(newest + 1, h) * count;
            float *row = FLOAT_ROW(newest);
            SIMD_FOR(x, count) line[3 + x] = centre_tap * centre[x] + side_tap * (int16_t)(above[x] + below[x]);
            for (int c = 0; c < 3; c++) {
                line[c] = line[3 + c];
                line[count + 3 + c] = line[count + c];
            }
            SIMD_FOR(x, count)
                row[x] = to_scaled * centre_tap * line[3 + x] + to_scaled * side_tap * (line[x] + line[6 + x]);
        }

        /* The diffusion. `line` now holds the horizontal fluxes, which are 0 through the frame's sides. */
        for (int c = 0; c < 3; c++) line[c] = line[count + c] = 0;
        for (idx step = 0; step < steps; step++) {
            const idx y = newest - 1 - step;
            if (y < top || y >= bottom) continue;
            float *row = FLOAT_ROW(y), *upward = upward_fluxes + step * count;
            const float *below = y + 1 < bottom ? FLOAT_ROW(y + 1) : row;
            SIMD_FOR(x, count - 3) line[3 + x] = flux(row[x + 3] - row[x]);
            SIMD_FOR(x, count) {
                const float from_below = flux(below[x] - row[x]);
                row[x] += from_below - upward[x] + line[3 + x] - line[x];
                upward[x] = from_below;
            }
        }

        /* Rounding, and the median */
        const idx y = newest - steps;
        if (y >= top && y < bottom) {
            const float *row = FLOAT_ROW(y);
            u8 *bytes = BYTE_ROW(y);
            SIMD_FOR(x, count) bytes[3 + x] = to_byte(to_levels * row[x]);
            memcpy(bytes, bytes + 3, 3);
            memcpy(bytes + count + 3, bytes + count, 3);
        }
        if (y > first) {
            u8 *scratch = byte_ring + 3 * padded_count;
            median_row(BYTE_ROW(y - 2), BYTE_ROW(y - 1), BYTE_ROW(y), count, scratch, result + (y - 1) * count);
        }
    }
    return true;
}
