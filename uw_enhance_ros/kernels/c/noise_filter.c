/* The three passes of the temporal noise filter. temporal/noise_kernels.py has the NumPy fallbacks, and explains the
 * layout of the arguments. Rows stay interleaved, so a value's horizontal neighbours are 3 away. */
#include "arithmetic.h"

enum { BLOCK_WIDTH = 8, MAX_RESIDUAL = 63 };
enum { MOTION_BLOCK = 16, SUBPIXEL_BITS = 4, SUBPIXELS = 1 << SUBPIXEL_BITS };

/* The mean of a and b, with the weight `fraction` / SUBPIXELS on b, times SUBPIXELS. */
INLINE uint16_t mix(uint16_t a, uint16_t b, uint16_t fraction) { return SUBPIXELS * a + fraction * (b - a); }

/* Copies the row y of n blocks to `row`, each from the whole part of its offset and `shift` pixels further right. */
INLINE void gather_row(const u8 *frame, idx h, idx w, const int32_t *offsets, idx n, idx y, idx shift, u8 *row) {
    for (idx j = 0; j < n; j++, row += 3 * MOTION_BLOCK) {
        const u8 *source = frame + 3 * w * clamp_index(y + (offsets[2 * j + 1] >> SUBPIXEL_BITS), h);
        const idx column = MOTION_BLOCK * j + (offsets[2 * j] >> SUBPIXEL_BITS) + shift;
        if (column >= 0 && column + MOTION_BLOCK <= w)
            memcpy(row, source + 3 * column, 3 * MOTION_BLOCK);
        else
            for (idx x = 0; x < MOTION_BLOCK; x++) memcpy(row + 3 * x, source + 3 * clamp_index(column + x, w), 3);
    }
}

/* Fetches each block of 16 x 16 pixels from its offset. The borders are replicated.
 *
 * Each row is first gathered twice, as every pixel's left and right neighbour, so that the interpolation can run along
 * the whole row. A row of blocks needs one more row than it has. If its blocks are complete and their offsets are
 * whole pixels, it is only copied. */
KERNEL(move_blocks, 'm', "result: uint8[h,w,3]", "frame: uint8[h,w,3]", "offsets: int32[m,n,2]") {
    enum { VALUES = 3 * MOTION_BLOCK };
    u8 *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const idx h = SIZE('h'), w = SIZE('w'), n = SIZE('n');
    const idx stride = round_up(max_index(3 * w, VALUES * n), CACHE_LINE);
    SCRATCH(u8, gathered, 2 * stride);
    SCRATCH(uint16_t, rows, 3 * stride);
    u8 *left = gathered, *right = gathered + stride;
    uint16_t *x_fractions = rows, *y_fractions = rows + stride, *upper = rows + 2 * stride;
    for (idx i = first; i < end; i++) {
        const int32_t *offsets = (const int32_t *)ARRAY(2) + 2 * n * i;
        const idx top = i * MOTION_BLOCK, bottom = min_index(top + MOTION_BLOCK, h);
        int32_t any_bits = 0;
        for (idx j = 0; j < 2 * n; j++) any_bits |= offsets[j];
        if (!(any_bits & (SUBPIXELS - 1)) && w == MOTION_BLOCK * n) {
            for (idx y = top; y < bottom; y++) gather_row(frame, h, w, offsets, n, y, 0, result + 3 * w * y);
            continue;
        }
        for (idx j = 0; j < n; j++)
            SIMD_FOR(x, VALUES) {
                x_fractions[VALUES * j + x] = offsets[2 * j] & (SUBPIXELS - 1);
                y_fractions[VALUES * j + x] = offsets[2 * j + 1] & (SUBPIXELS - 1);
            }
        for (idx y = top; y <= bottom; y++) {
            gather_row(frame, h, w, offsets, n, y, 0, left);
            gather_row(frame, h, w, offsets, n, y, 1, right);
            if (y == top) {
                SIMD_FOR(x, 3 * w) upper[x] = mix(left[x], right[x], x_fractions[x]);
                continue;
            }
            u8 *out = result + 3 * w * (y - 1);
            SIMD_FOR(x, 3 * w) {
                const uint16_t lower = mix(left[x], right[x], x_fractions[x]);
                out[x] = (uint16_t)(mix(upper[x], lower, y_fractions[x]) + 128) >> 8;
                upper[x] = lower;
            }
        }
    }
    return true;
}

/* Writes the vertical sums 1, 2, 1 around the row y to `sums`, which needs room for one more pixel on each side. */
INLINE void vertical_sums(const u8 *frame, idx y, idx h, idx count, uint16_t *sums) {
    const u8 *above = frame + count * clamp_index(y - 1, h), *below = frame + count * clamp_index(y + 1, h);
    const u8 *row = frame + count * y;
    SIMD_FOR(x, count) sums[x] = above[x] + 2 * row[x] + below[x];
    for (idx c = 0; c < 3; c++) sums[c - 3] = sums[c], sums[count + c] = sums[count - 3 + c];
}

/* 16 times the 3 x 3 binomial blur. */
INLINE uint16_t binomial_sum(const uint16_t *sums, idx x) { return sums[x - 3] + 2 * sums[x] + sums[x + 3]; }

INLINE int16_t clipped_residual(int16_t value, int16_t prediction) {
    const int16_t residual = value - prediction;
    const int16_t at_least = residual > -MAX_RESIDUAL ? residual : -MAX_RESIDUAL;
    return at_least < MAX_RESIDUAL ? at_least : MAX_RESIDUAL;
}

/* Returns the mean square and the mean of the prediction's residual, and the mean square of the fine detail, over the
 * even rows of each block. */
KERNEL(block_residuals, 'm', "result: float32[3,m,n]", "frame: uint8[h,w,3]", "prediction: uint8[h,w,3]",
       "block_height: number 2..16") {
    enum { PLANES = 3, VALUES = 3 * BLOCK_WIDTH };
    const idx block_height = INTEGER(3);
    float *result = ARRAY(0);
    const u8 *frame = ARRAY(1), *prediction = ARRAY(2);
    const idx h = SIZE('h'), count = 3 * SIZE('w'), m = SIZE('m'), n = SIZE('n');
    const idx stride = round_up(max_index(count, VALUES * n), CACHE_LINE);
    SCRATCH(uint16_t, padded, count + 32);
    UNINITIALISED_SCRATCH(int16_t, columns, PLANES * stride);
    uint16_t *sums = padded + 16;
    for (idx i = first; i < end; i++) {
        memset(columns, 0, PLANES * stride * sizeof *columns);
        idx rows = 0;
        for (idx y = i * block_height; y < min_index((i + 1) * block_height, h); y += 2, rows++) {
            vertical_sums(frame, y, h, count, sums);
            SIMD_FOR(x, count) {
                const u8 level = frame[y * count + x];
                const int16_t residual = clipped_residual(level, prediction[y * count + x]);
                const int16_t detail = clipped_residual(level, (uint16_t)(binomial_sum(sums, x) + 8) >> 4);
                columns[x] += residual * residual;
                columns[stride + x] += residual;
                columns[2 * stride + x] += detail * detail;
            }
        }
        const float scale = 1.0f / max_index(rows * VALUES, 1);
        const float last_block_factor = (float)VALUES / max_index(count - VALUES * (n - 1), 1);
        for (idx plane = 0; plane < PLANES; plane++) {
            float *means = result + (plane * m + i) * n;
            for (idx j = 0; j < n; j++) {
                const int16_t *block = columns + plane * stride + VALUES * j;
                int32_t total = 0;
#pragma GCC unroll 1
                for (idx x = 0; x < VALUES; x++) total += block[x];
                means[j] = total * scale;
            }
            means[n - 1] *= last_block_factor;
        }
    }
    return true;
}

/* Returns the high and the low byte of 256 * (mean + 0.5), for the weighted mean of the prediction, the blurred frame
 * and the frame. */
KERNEL(blend_frames, 'm', "result: uint8[2,h,w,3]", "frame: uint8[h,w,3]", "prediction: uint8[h,w,3]",
       "fractions: uint8[h,w,3]", "weights: uint16[2,m,n]", "max_residual: number 0..255", "block_height: number 2..16") {
    enum { VALUES = 3 * BLOCK_WIDTH };
    const idx block_height = INTEGER(6);
    const idx h = SIZE('h'), count = 3 * SIZE('w'), m = SIZE('m'), n = SIZE('n');
    u8 *high_bytes = ARRAY(0), *low_bytes = high_bytes + h * count;
    const u8 *frame = ARRAY(1), *prediction = ARRAY(2), *fractions = ARRAY(3);
    const uint16_t *block_weights = ARRAY(4);
    const u8 max_residual = INTEGER(5);
    const idx stride = round_up(max_index(count, VALUES * n), CACHE_LINE);
    SCRATCH(uint16_t, padded, count + 32);
    SCRATCH(uint16_t, weights, 2 * stride);
    uint16_t *sums = padded + 16;
    for (idx i = first; i < end; i++) {
        for (idx plane = 0; plane < 2; plane++)
            for (idx j = 0; j < n; j++) {
                const uint16_t weight = block_weights[(plane * m + i) * n + j];
                SIMD_FOR(x, VALUES) weights[plane * stride + VALUES * j + x] = weight;
            }
        for (idx y = i * block_height; y < min_index((i + 1) * block_height, h); y++) {
            vertical_sums(frame, y, h, count, sums);
            SIMD_FOR(x, count) {
                const idx at = y * count + x;
                const u8 level = frame[at];
                const u8 low = max_byte(level, max_residual) - max_residual;
                const u8 high = min_byte(level, 255 - max_residual) + max_residual;
                const u8 held = min_byte(max_byte(prediction[at], low), high);
                const uint16_t prediction_weight = weights[x], blur_weight = weights[stride + x];
                const uint16_t sum = multiply_high(256 * held + fractions[at], prediction_weight) +
                                     multiply_high(16 * binomial_sum(sums, x) + 128, blur_weight) +
                                     multiply_high(256 * level + 128, ~(prediction_weight + blur_weight));
                const uint16_t total = (sum < 65533 ? sum : 65533) + 2;
                high_bytes[at] = total >> 8;
                low_bytes[at] = total;
            }
        }
    }
    return true;
}
