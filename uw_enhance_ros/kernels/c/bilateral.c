/* The bilateral filter over a disc, with mirrored borders. imaging/filters.py has the NumPy fallback.
 *
 * A neighbour's weight is exp(-r^2 / (2 radius^2) - d^2 / (2 sigma^2)), where r is its distance in pixels, and d is the
 * sum of the absolute differences of the three channels. Two pixels give each other the same weight, so only the taps
 * of the lower half of the disc are evaluated, and are used again for the rows below. The frame is processed in
 * vertical strips, which keeps those rows in the cache.
 *
 * The usual radii of 1 and 2 have a faster version in 16-bit fixed point. */
#include <math.h>

#include "pixels.h"

enum {
    MAX_RADIUS = 7,
    MAX_TAPS = 2 * MAX_RADIUS * (MAX_RADIUS + 1), /* Half of a square, without its centre. */
    STRIP_WIDTH = 256,
    STRIDE = STRIP_WIDTH + 4 * MAX_RADIUS + 4, /* The length of every buffered row: a strip and its margins. */
};

/* The arguments of one call. */
typedef struct {
    u8 *result;
    const u8 *frame;
    idx h, w, radius;
    float sigma;
} Filter;

/* Returns `loaded` BGR pixels of row y, for the strip of `width` columns at `left`, starting 2 `radius` columns before
 * it. At the frame's sides they are copied to `padded`, and mirrored as far as the radius reaches. */
INLINE const u8 *load_strip_row(Filter filter, idx y, idx radius, idx left, idx width, idx loaded, u8 *padded) {
    const idx h = filter.h, w = filter.w, from = left - 2 * radius;
    const u8 *row = filter.frame + mirror_index(y, h) * w * 3;
    /* The hardware's prefetcher does not foresee a walk down a strip. */
    for (idx x = 0; x < 3 * width + CACHE_LINE && 3 * left + x < 3 * w; x += CACHE_LINE) {
        __builtin_prefetch(filter.frame + (clamp_index(y + 1, h) * w + left) * 3 + x);
        __builtin_prefetch(filter.result + (clamp_index(y - radius, h) * w + left) * 3 + x, 1);
    }
    if (from >= 0 && from + loaded <= w) return row + 3 * from;
    const idx start = max_index(from, 0), stop = min_index(from + loaded, w);
    memcpy(padded + 3 * (start - from), row + 3 * start, 3 * (stop - start));
    for (idx x = from; x < 0; x++) memcpy(padded + 3 * (x - from), row + 3 * mirror_index(x, w), 3);
    for (idx x = w; x < left + width + radius; x++) memcpy(padded + 3 * (x - from), row + 3 * mirror_index(x, w), 3);
    return padded;
}

/* The fixed-point version */

enum {
    MAX_FIXED_POINT_RADIUS = 2,
    MAX_FIXED_POINT_SIGMA = 101, /* Levels. With more, the sums could overflow 16 bits. */
    HALF_DISC_TAPS = 6,          /* At (dx, dy) = (1, 0), (0, 1), (-1, 1), (1, 1), (2, 0) and (0, 2). */
    WEIGHT_PLANE = 3,            /* A tap's terms are four planes: B, G, R and the weight. */
    CENTRE_WEIGHT = 2048,        /* A weight of 1. */
};

/* A polynomial that stands in for the Gaussian of d: (offset + (peak - (scale d)^2)^2)^16, all in units of 1 / 65536.
 * That is half of the tap's weight, to 1 part in 1000. It has fallen to 0 at `max_difference`, where d is clamped. */
typedef struct {
    uint16_t max_difference, scale, peak, offset;
} WeightCurve;

/* The numbers are that approximation's coefficients, scaled so that the curve includes the tap's spatial weight. */
INLINE WeightCurve weight_curve(float log2_spatial_weight, float sigma) {
    const float root = exp2f((log2_spatial_weight - 1) / 32), scale = 65536 * sqrtf(0.67995f / 32 * root) / sigma;
    return (WeightCurve){opaque(4.64f * sigma + 1), opaque(scale + 0.5f), opaque(65536 * 0.73535f * root),
                         opaque(65536 * 0.45927f * root * root)};
}

/* Evaluates two taps at the same distance, for `count` pixels whose planar colours are in 64ths of a level. Each tap
 * gets four planes in `terms`: its weighted difference from the centre in 32nds of a level, and its weight. */
INLINE void weigh_two_taps(const int16_t *centre, const int16_t *first_tap, const int16_t *second_tap,
                           WeightCurve curve, idx count, int16_t *terms) {
    const uint16_t zero = opaque(0); /* Adding a zero that it cannot see keeps the compiler in 16-bit lanes. */
    /* The two taps are interleaved, because each step of one has to wait for the step before. */
#define BOTH_TAPS for (int t = 0; t < 2; t++)
    SIMD_FOR(x, count) {
        int16_t difference[2][3];
        uint16_t weight[2] = {0}; /* It starts as d, and goes through the curve. */
        BOTH_TAPS for (int c = 0; c < 3; c++) {
            difference[t][c] = (t ? second_tap : first_tap)[c * STRIDE + x] - centre[c * STRIDE + x];
            weight[t] += (uint16_t)abs(difference[t][c]);
        }
        BOTH_TAPS weight[t] >>= 6;
        BOTH_TAPS weight[t] = (weight[t] < curve.max_difference ? weight[t] : curve.max_difference) * curve.scale;
        BOTH_TAPS weight[t] = curve.peak - multiply_high(weight[t], weight[t]);
        BOTH_TAPS weight[t] = curve.offset + multiply_high(weight[t], weight[t]);
        for (int squaring = 0; squaring < 4; squaring++)
            BOTH_TAPS weight[t] = multiply_high(weight[t], weight[t]) + zero;
        BOTH_TAPS for (int c = 0; c < 3; c++)
            terms[(4 * t + c) * STRIDE + x] = multiply_high_signed(difference[t][c], weight[t]);
        BOTH_TAPS terms[(4 * t + WEIGHT_PLANE) * STRIDE + x] = weight[t] >> 4;
    }
#undef BOTH_TAPS
}

/* Returns the sum of one plane of the terms over a pixel's whole disc. The upper half consists of the terms that other
 * pixels computed for this one: `sign` is -1 for a difference, and 1 for a weight. `pending` has two rows, in which
 * the terms for the next two rows of the frame wait. */
INLINE int16_t sum_over_disc(const int16_t *terms, int16_t *pending, int sign) {
#define TERM(tap, dx) terms[4 * (tap) * STRIDE - (dx)] /* Of the pixel that lies dx columns to the left. */
    const int16_t lower_half = TERM(0, 0) + TERM(1, 0) + TERM(2, 0) + TERM(3, 0) + TERM(4, 0) + TERM(5, 0);
    const int16_t upper_half = pending[0] + TERM(0, 1) + TERM(4, 2);
    const int16_t for_next_row = pending[STRIDE] + TERM(1, 0) + TERM(2, -1) + TERM(3, 1);
    pending[STRIDE] = TERM(5, 0);
    pending[0] = for_next_row;
    return lower_half + sign * upper_half;
#undef TERM
}

INLINE bool bilateral_in_fixed_point(Filter filter, idx first, idx end) {
    enum { MARGIN = MAX_FIXED_POINT_RADIUS };
    const idx w = filter.w, radius = filter.radius, tap_count = radius == 1 ? 2 : HALF_DISC_TAPS;
    SCRATCH(int16_t, ring, 3 * 3 * STRIDE);               /* Three rows of three planes, in 64ths of a level. */
    SCRATCH(int16_t, terms, HALF_DISC_TAPS * 4 * STRIDE); /* Those of a tap outside the disc stay 0. */
    SCRATCH(int16_t, pending, 4 * 2 * STRIDE);
    _Alignas(CACHE_LINE) int16_t inverse_totals[STRIP_WIDTH], filtered[3 * STRIP_WIDTH];
    u8 padded[3 * STRIDE] = {0}, partial_row[3 * STRIP_WIDTH];
    WeightCurve curves[3]; /* For r^2 of 1, 2 and 4. */
    for (int i = 0; i < 3; i++) curves[i] = weight_curve(-LOG2_E * (1 << i) / (2 * radius * radius), filter.sigma);
#define RING_ROW(y) (ring + ((y) + 3) % 3 * 3 * STRIDE)

    for (idx left = 0; left < w; left += STRIP_WIDTH) {
        const idx width = min_index(w - left, STRIP_WIDTH), vector_width = round_up(width, 32);
        for (idx newest = first - MARGIN; newest < end + MARGIN; newest++) {
            int16_t *planes = RING_ROW(newest);
            const u8 *row = load_strip_row(filter, newest, MARGIN, left, width, vector_width + 32, padded);
            SIMD_FOR(x, vector_width + 32) for (int c = 0; c < 3; c++) planes[c * STRIDE + x] = row[3 * x + c] << 6;
            const idx y = newest - MARGIN;
            if (y < first - MARGIN) continue;

            const int16_t *centre = RING_ROW(y) + MARGIN, *below = RING_ROW(y + 1) + MARGIN;
            const int16_t *taps[] = {centre + 1, below, below - 1, below + 1, centre + 2, RING_ROW(y + 2) + MARGIN};
            for (idx t = 0; t < tap_count; t += 2)
                weigh_two_taps(centre, taps[t], taps[t + 1], curves[t / 2], vector_width + 16, terms + 4 * t * STRIDE);
            SIMD_FOR(x, vector_width) {
                const int16_t total = CENTRE_WEIGHT + sum_over_disc(terms + WEIGHT_PLANE * STRIDE + MARGIN + x,
                                                                    pending + 2 * WEIGHT_PLANE * STRIDE + x, 1);
                inverse_totals[x] = (int32_t)(32767.0f * CENTRE_WEIGHT / total);
            }
            for (int c = 0; c < 3; c++)
                SIMD_FOR(x, vector_width) {
                    const int16_t sum =
                        sum_over_disc(terms + c * STRIDE + MARGIN + x, pending + 2 * c * STRIDE + x, -1);
                    const int16_t sixteenths =
                        (centre[c * STRIDE + MARGIN + x] >> 2) + multiply_high_signed(sum, inverse_totals[x]);
                    filtered[c * STRIP_WIDTH + x] = (int16_t)(sixteenths + 8) >> 4;
                }
            if (y < first) continue; /* The rows above only fill `pending`. */

            u8 *result_row = filter.result + (y * w + left) * 3;
            u8 *out = width == vector_width ? result_row : partial_row;
            SIMD_FOR(x, vector_width) for (int c = 0; c < 3; c++) out[3 * x + c] = filtered[c * STRIP_WIDTH + x];
            if (out != result_row) memcpy(result_row, out, 3 * width);
        }
    }
    return true;
#undef RING_ROW
}

/* The floating-point version */

typedef struct {
    idx dx, dy;
    float log2_spatial_weight;
} Tap;

/* Lists the taps of the lower half of the disc, without its centre, and returns their number, which is even. */
INLINE idx list_half_disc(idx radius, Tap *taps) {
    idx count = 0;
    for (idx dy = 0; dy <= radius; dy++)
        for (idx dx = dy ? -radius : 1; dx <= radius; dx++)
            if (dx * dx + dy * dy <= radius * radius)
                taps[count++] = (Tap){dx, dy, -LOG2_E * (dx * dx + dy * dy) / (2.0f * radius * radius)};
    return count;
}

INLINE bool bilateral_in_floats(Filter filter, idx first, idx end) {
    const idx w = filter.w, radius = filter.radius, ring_rows = 2 * radius + 1;
    const float log2_range_factor = -LOG2_E / (2 * filter.sigma * filter.sigma);
    Tap taps[MAX_TAPS];
    const idx tap_count = list_half_disc(radius, taps);
    SCRATCH(float, colour_ring, ring_rows * 3 * STRIDE);
    SCRATCH(float, weight_ring, (radius + 1) * tap_count * STRIDE + 1);
    SCRATCH(float, sums, 4 * STRIP_WIDTH); /* The weighted B, G and R, and the weights. */
    Pixel pixels[STRIDE];
    u8 padded[3 * STRIDE] = {0};
    /* Both point at the strip's first column. */
#define COLOURS(y) (colour_ring + ((y) + ring_rows) % ring_rows * 3 * STRIDE + 2 * radius)
#define WEIGHTS(y, tap) (weight_ring + (((y) + radius + 1) % (radius + 1) * tap_count + (tap)) * STRIDE + radius)

    for (idx left = 0; left < w; left += STRIP_WIDTH) {
        const idx width = min_index(w - left, STRIP_WIDTH);
        /* The loops run over whole vectors, because a scalar remainder would cost as much as the rest. */
        const idx loaded = round_up(width + 4 * radius, 8), weighed = round_up(width + 2 * radius, 8);
        for (idx newest = first - radius; newest < end + radius; newest++) {
            float *planes = COLOURS(newest) - 2 * radius;
            unpack_pixels(load_strip_row(filter, newest, radius, left, width, loaded, padded), loaded, pixels);
            SIMD_FOR(x, loaded) for (int c = 0; c < 3; c++) planes[c * STRIDE + x] = channel(pixels[x], c);
            const idx y = newest - radius;
            if (y < first - radius) continue;

            const float *centre = COLOURS(y);
            for (idx t = 0; t < tap_count; t++) {
                const float *a = centre - radius, *b = COLOURS(y + taps[t].dy) + taps[t].dx - radius;
                const float log2_spatial_weight = taps[t].log2_spatial_weight;
                float *weight = WEIGHTS(y, t) - radius;
                SIMD_FOR(x, weighed) {
                    const float d = fabsf(a[x] - b[x]) + fabsf(a[STRIDE + x] - b[STRIDE + x]) +
                                    fabsf(a[2 * STRIDE + x] - b[2 * STRIDE + x]);
                    weight[x] = fast_exp2(d * d * log2_range_factor + log2_spatial_weight);
                }
            }
            if (y < first) continue; /* The rows above only supply weights. */

            float *totals = sums + 3 * width;
            for (int c = 0; c < 3; c++) SIMD_FOR(x, width) sums[c * width + x] = centre[c * STRIDE + x];
            SIMD_FOR(x, width) totals[x] = 1;
            for (idx t = 0; t < tap_count; t += 2) { /* Two taps, and the two opposite them. */
                const float *colour[4], *weight[4];
                for (int i = 0; i < 2; i++) {
                    const idx dx = taps[t + i].dx, dy = taps[t + i].dy;
                    colour[i] = COLOURS(y + dy) + dx;
                    weight[i] = WEIGHTS(y, t + i);
                    colour[2 + i] = COLOURS(y - dy) - dx;
                    weight[2 + i] = WEIGHTS(y - dy, t + i) - dx;
                }
                SIMD_FOR(x, width) {
                    float blue = sums[x], green = sums[width + x], red = sums[2 * width + x], total = totals[x];
                    for (int i = 0; i < 4; i++) {
                        blue += weight[i][x] * colour[i][x];
                        green += weight[i][x] * colour[i][STRIDE + x];
                        red += weight[i][x] * colour[i][2 * STRIDE + x];
                        total += weight[i][x];
                    }
                    sums[x] = blue;
                    sums[width + x] = green;
                    sums[2 * width + x] = red;
                    totals[x] = total;
                }
            }
            SIMD_FOR(x, width) {
                const float scale = 1 / totals[x];
                pixels[x] = make_pixel(sums[x] * scale, sums[width + x] * scale, sums[2 * width + x] * scale);
            }
            pack_pixels(pixels, width, filter.result + (y * w + left) * 3);
        }
    }
    return true;
#undef COLOURS
#undef WEIGHTS
}

KERNEL(bilateral, 'h', "result: uint8[h,w,3]", "frame: uint8[h,w,3]", "radius: number 0..7",
       "sigma_colour: number 1..1000") {
    const Filter filter = {ARRAY(0), ARRAY(1), SIZE('h'), SIZE('w'), INTEGER(2), NUMBER(3)};
    if (filter.radius > 0 && filter.radius <= MAX_FIXED_POINT_RADIUS && filter.sigma <= MAX_FIXED_POINT_SIGMA)
        return bilateral_in_fixed_point(filter, first, end);
    return bilateral_in_floats(filter, first, end);
}
