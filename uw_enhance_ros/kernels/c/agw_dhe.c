/* The kernels of the method agw_dhe. methods/agw_dhe.py has the NumPy fallbacks, and cites the paper. */
#include <math.h>

#include "pixels.h"

/* round(sum / 3) for a sum of up to 765, in 16-bit arithmetic. The factor is 65536 / 3, rounded up. */
INLINE u8 divide_by_three(uint16_t sum) { return (u8)((uint32_t)(uint16_t)(sum + 1) * 21846u >> 16); }

/* Eq. 11 and 12: for each row, adds up the Sobel gradient magnitudes of the intensity at each of its 256 levels. */
KERNEL(differential_histograms, 'h', "result: uint32[h,256]", "frame: uint8[h,w,3]") {
    uint32_t *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const idx h = SIZE('h'), w = SIZE('w');
    SCRATCH(u8, planes, 3 * w);
    SCRATCH(int16_t, ring, 3 * (w + 2)); /* Three rows of B + G + R, each with a border pixel on both sides. */
    SCRATCH(int32_t, magnitudes, w);
    u8 *levels = planes; /* The planes have been added up by the time that this is written. */

    for (idx newest = first - 1; newest <= end; newest++) {
        int16_t *below = ring + (newest + 3) % 3 * (w + 2) + 1;
        const int16_t *centre = ring + (newest + 2) % 3 * (w + 2) + 1;
        const int16_t *above = ring + (newest + 1) % 3 * (w + 2) + 1;
        split_channels(frame + clamp_index(newest, h) * w * 3, w, planes);
        SIMD_FOR(x, w) below[x] = planes[x] + planes[w + x] + planes[2 * w + x];
        below[-1] = below[0];
        below[w] = below[w - 1];
        const idx y = newest - 1;
        if (y < first) continue;

        SIMD_FOR(x, w) {
            const int16_t diagonal = below[x + 1] - above[x - 1], antidiagonal = above[x + 1] - below[x - 1];
            const float horizontal = (int16_t)(diagonal + antidiagonal + 2 * (centre[x + 1] - centre[x - 1]));
            const float vertical = (int16_t)(diagonal - antidiagonal + 2 * (below[x] - above[x]));
            magnitudes[x] = (int32_t)(sqrtf(horizontal * horizontal + vertical * vertical) * (1.0f / 3) + 0.5f);
            levels[x] = divide_by_three(centre[x]);
        }

        /* Neighbours often share a level. With four partial histograms, their additions do not wait for each other. */
        uint32_t partial[4][256] = {{0}};
        idx x = 0;
        for (; x + 4 <= w; x += 4)
            for (int i = 0; i < 4; i++) partial[i][levels[x + i]] += magnitudes[x + i];
        for (; x < w; x++) partial[0][levels[x]] += magnitudes[x];
        SIMD_FOR(v, 256) result[y * 256 + v] = partial[0][v] + partial[1][v] + partial[2][v] + partial[3][v];
    }
    return true;
}

/* Eq. 7 to 10, 14 and 15: divides each channel by a blend of its global and its local mean, and scales the result to
 * the equalised intensity. The local means are running sums, first down the columns and then along the row. */
KERNEL(adaptive_gray_world, 'h', "result: uint8[h,w,3]", "frame: uint8[h,w,3]", "means: float32[3]",
       "intensity_lut: float32[256]", "alpha: number", "radius: number 0..1000") {
    u8 *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const float *means = ARRAY(2), *intensity_lut = ARRAY(3), alpha = NUMBER(4);
    const idx h = SIZE('h'), w = SIZE('w'), radius = INTEGER(5), side = 2 * radius + 1;
    const float local_weight = (1 - alpha) / (side * side);
    const float global_terms[3] = {alpha * means[BLUE], alpha * means[GREEN], alpha * means[RED]};
    SCRATCH(Pixel, pixels, w);
    SCRATCH(int32_t, padded_sums, 3 * (w + side));
    SCRATCH(int32_t, window_sums, 4 * w); /* One row for each channel, and then `levels`. */
    SCRATCH(float, intensity, w);
    int32_t *column_sums = padded_sums + 3 * radius; /* Interleaved, like the frame. */
    int32_t *levels = window_sums + 3 * w;

    for (idx y = first - 1 - radius; y < first + radius; y++) {
        const u8 *row = frame + mirror_index(y, h) * w * 3;
        SIMD_FOR(x, 3 * w) column_sums[x] += row[x];
    }
    for (idx y = first; y < end; y++) {
        const u8 *entering = frame + mirror_index(y + radius, h) * w * 3;
        const u8 *leaving = frame + mirror_index(y - 1 - radius, h) * w * 3;
        SIMD_FOR(x, 3 * w) column_sums[x] += (int16_t)(entering[x] - leaving[x]);
        for (idx i = 1; i <= radius; i++) {
            memcpy(column_sums - 3 * i, column_sums + 3 * mirror_index(-i, w), 3 * sizeof(int32_t));
            memcpy(column_sums + 3 * (w - 1 + i), column_sums + 3 * mirror_index(w - 1 + i, w), 3 * sizeof(int32_t));
        }
        unpack_pixels(frame + y * w * 3, w, pixels);
        SIMD_FOR(x, w) {
            const float sum = channel(pixels[x], BLUE) + channel(pixels[x], GREEN) + channel(pixels[x], RED);
            levels[x] = round_clamped(sum * (1.0f / 3), 255);
        }

        int32_t blue = 0, green = 0, red = 0;
        for (idx x = 0; x < side; x++) {
            blue += padded_sums[3 * x];
            green += padded_sums[3 * x + 1];
            red += padded_sums[3 * x + 2];
        }
        for (idx x = 0; x < w; x++) {
            const int32_t *oldest = padded_sums + 3 * x, *next = oldest + 3 * side;
            window_sums[x] = blue;
            window_sums[w + x] = green;
            window_sums[2 * w + x] = red;
            blue += next[BLUE] - oldest[BLUE];
            green += next[GREEN] - oldest[GREEN];
            red += next[RED] - oldest[RED];
            intensity[x] = intensity_lut[levels[x]];
        }

        SIMD_FOR(x, w) {
            /* The two small terms avoid 0 / 0. Each ratio is multiplied by the product of the three means, which
             * cancels in `scale`, and saves three divisions. */
            float mean[3], balanced[3];
            for (int c = 0; c < 3; c++) mean[c] = maxf(global_terms[c] + local_weight * window_sums[c * w + x], 1e-3f);
            for (int c = 0; c < 3; c++)
                balanced[c] = (channel(pixels[x], c) + 1e-6f * mean[c]) * mean[(c + 1) % 3] * mean[(c + 2) % 3];
            const float scale = 3 * intensity[x] / (balanced[BLUE] + balanced[GREEN] + balanced[RED]);
            pixels[x] = make_pixel(balanced[BLUE] * scale, balanced[GREEN] * scale, balanced[RED] * scale);
        }
        pack_pixels(pixels, w, result + y * w * 3);
    }
    return true;
}
