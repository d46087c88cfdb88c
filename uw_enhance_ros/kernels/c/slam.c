/* The kernels of the method slam, which normalises local contrast for feature trackers.
 *
 * The luma is uint16 fixed point, and everything else is in levels. `fine` and `broad` are two Gaussian blurs of the
 * luma, as low-resolution maps. methods/slam.py has the NumPy fallbacks, and the values and meanings of the records'
 * fields. */
#include <math.h>

#include "pixels.h"
#include "upsampling.h"

#define TUNING_FIELDS                                                                                                  \
    middle_band_share, weak_amplitude, strong_amplitude, min_snr, full_snr, middle_band_gain, drive, speckle_noise,    \
        speckle_level, texture_weight, mid_grey
#define NOISE_BUDGET_FIELDS variance, removed_variance, noise, noise_margin, quiet_gain, ceiling, weak_share

typedef struct { float TUNING_FIELDS; } Tuning;
typedef struct { float NOISE_BUDGET_FIELDS; } NoiseBudget;

/* Returns the weighted sum of B, G and R, with `steps_per_level`. */
KERNEL(mix_channels, 'h', "result: uint16[h,w]", "frame: uint8[h,w,3]", "weights: float32[3]",
       "steps_per_level: number") {
    uint16_t *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const float *weights = ARRAY(2), steps = NUMBER(3);
    const idx w = SIZE('w');
    /* Green and red are masked where they stand in the pixel, and their weights make up for the missing shifts. */
    const float blue_weight = steps * weights[BLUE], green_weight = steps * weights[GREEN] / 0x100;
    const float red_weight = steps * weights[RED] / 0x10000;
    SCRATCH(Pixel, pixels, w);
    for (idx y = first; y < end; y++) {
        unpack_pixels(frame + y * w * 3, w, pixels);
        SIMD_FOR(x, w) {
            const Pixel pixel = pixels[x];
            const float luma = blue_weight * (int32_t)(pixel & 0xff) + green_weight * (int32_t)(pixel & 0xff00) +
                               red_weight * (int32_t)(pixel & 0xff0000);
            result[y * w + x] = (uint16_t)float_to_bits(luma + ROUNDING_BIAS);
        }
    }
    return true;
}

/* Returns each block's mean square of the signal luma - fine + middle_band_share (fine - broad). That is the variance
 * within the block, plus the square of the signal at the block's mean. */
KERNEL(detail_power, 'h', "result: float32[1,h,w]", "moments: float32[2,h,w]", "fine: float32[1,h,w]",
       "broad: float32[1,m,n]", "middle_band_share: number") {
    const idx h = SIZE('h'), w = SIZE('w');
    float *result = ARRAY(0);
    const float *mean = ARRAY(1), *mean_square = mean + h * w, *fine = ARRAY(2);
    const float middle_band_share = NUMBER(4);
    COLUMN_TABLE(columns, SIZE('n'), w);
    UPSAMPLER(broad, columns, ARRAY(3), SIZE('m'), w);
    for (idx y = first; y < end; y++) {
        const float row_weight = seek_row(&broad, y, h);
        SIMD_FOR(x, w) {
            const idx i = y * w + x;
            const float middle_band = fine[i] - upsampled_at(&broad, row_weight, x);
            const float signal = mean[i] - fine[i] + middle_band_share * middle_band;
            result[i] = mean_square[i] - mean[i] * mean[i] + signal * signal;
        }
    }
    return true;
}

/* Returns four planes: the gain 1 / (deviation / drive + noise * noise_margin), which is lowered on noise alone, how
 * much texture there is from 0 to 1, the middle band's share, and the output levels per level of the broad blur. */
KERNEL(detail_gains, SINGLE_THREAD, "result: float32[4,m,n]", "power: float32[1,m,n]", "local_level: float32[1,m,n]",
       "budget: " FIELD_NAMES(NOISE_BUDGET_FIELDS), "tuning: " FIELD_NAMES(TUNING_FIELDS)) {
    const idx count = SIZE('m') * SIZE('n');
    float *gains = ARRAY(0), *texture = gains + count, *shares = texture + count, *broad_sensitivity = shares + count;
    const float *power = ARRAY(1), *local_level = ARRAY(2);
    const NoiseBudget budget = RECORD(NoiseBudget, 3);
    const Tuning tuning = RECORD(Tuning, 4);
    SIMD_FOR(i, count) {
        const float signal = sqrtf(maxf(power[i] - budget.removed_variance, 0)) * (1 / tuning.drive);
        const float brightness = 1 + local_level[i] * (1 / tuning.speckle_level);
        const float noise = budget.noise + tuning.speckle_noise / (brightness * brightness);
        const float full_gain = 1 / (signal + noise * budget.noise_margin);
        const float is_signal = ramp(power[i] / budget.variance - 1, tuning.min_snr, tuning.full_snr);
        const float gain = full_gain - (1 - is_signal) * maxf(full_gain - budget.quiet_gain, 0);
        gains[i] = gain;
        texture[i] = minf(tuning.texture_weight * signal * gain, 1);
        const float amplitude = sqrtf(maxf(power[i], 0) / budget.variance);
        const float is_strong = ramp(amplitude, tuning.weak_amplitude, tuning.strong_amplitude);
        shares[i] = budget.weak_share + is_strong * (tuning.middle_band_share - budget.weak_share);
        broad_sensitivity[i] = shares[i] * budget.ceiling * gain + 1;
    }
    return true;
}

/* Returns the coefficients of normalise_contrast, from the result of detail_gains. Where there is
 * texture, only the fraction `shading` of the broad blur's distance from mid-grey is kept. */
KERNEL(contrast_coefficients, SINGLE_THREAD, "result: float32[4,m,n]", "gains: float32[4,m,n]", "broad: float32[1,m,n]",
       "shading: number", "tuning: " FIELD_NAMES(TUNING_FIELDS)) {
    const idx count = SIZE('m') * SIZE('n');
    float *gain = ARRAY(0), *fine_share = gain + count, *offset = fine_share + count, *base = offset + count;
    const float *gains = ARRAY(1), *texture = gains + count, *shares = texture + count, *broad = ARRAY(2);
    const float removed_shading = 1 - NUMBER(3);
    const Tuning tuning = RECORD(Tuning, 4);
    SIMD_FOR(i, count) {
        gain[i] = gains[i];
        fine_share[i] = 1 - shares[i];
        offset[i] = shares[i] * broad[i];
        base[i] = (1 - tuning.middle_band_gain) * broad[i] +
                  removed_shading * (tuning.mid_grey - broad[i]) * texture[i];
    }
    return true;
}

/* ceiling * value / sqrt(1 + value^2), to 1 part in 1500. It uses the fast inverse square root: a first guess from the
 * float's bits, and one Newton step whose coefficients are adjusted for the least error. */
INLINE float saturate(float value, float ceiling) {
    const float square = 1 + value * value, guess = bits_to_float(0x5f1ffff9u - (float_to_bits(square) >> 1));
    return (0.703952253f * ceiling * value * guess) * (2.38924456f - square * guess * guess);
}

/* Writes each of w grey levels three times. */
INLINE void grey_to_bgr(const u8 *grey, idx w, u8 *bgr) {
    idx x = 0;
    for (Bytes16 bytes; x + 16 <= w; x += 16) {
        memcpy(&bytes, grey + x, 16);
        const Bytes16 parts[] = {SHUFFLE(bytes, 0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5),
                                 SHUFFLE(bytes, 5, 5, 6, 6, 6, 7, 7, 7, 8, 8, 8, 9, 9, 9, 10, 10),
                                 SHUFFLE(bytes, 10, 11, 11, 11, 12, 12, 12, 13, 13, 13, 14, 14, 14, 15, 15, 15)};
        for (int i = 0; i < 3; i++) memcpy(bgr + 3 * x + 16 * i, parts + i, 16);
    }
    for (; x < w; x++) memset(bgr + 3 * x, grey[x], 3);
}

/* A symmetric filter of five taps, in units of 1 / 65536. */
typedef struct {
    uint16_t outer, inner, centre;
} FiveTaps;

/* Each of the three products is rounded down, so the result is on average 1.5 steps too low. */
INLINE uint16_t apply_taps(FiveTaps taps, uint16_t a, uint16_t b, uint16_t c, uint16_t d, uint16_t e) {
    return multiply_high(a + e, taps.outer) + multiply_high(b + d, taps.inner) + multiply_high(c, taps.centre);
}

/* Filters the luma's noise, and returns the following as three equal channels. `coefficients` has the planes gain,
 * fine_share, offset and base.
 *
 *     d = (filtered luma - fine_share * fine - offset) * gain
 *     output = ceiling * d / sqrt(1 + d^2) + fine_gain * fine + base */
KERNEL(normalise_contrast, 'h', "result: uint8[h,w,3]", "luma: uint16[h,w]", "side_taps: float32[2]",
       "fine: float32[1,k,l]", "coefficients: float32[4,m,n]", "fine_gain: number", "ceiling: number",
       "steps_per_level: number") {
    u8 *result = ARRAY(0);
    const uint16_t *luma = ARRAY(1);
    const float *side_taps = ARRAY(2), *coefficients = ARRAY(4);
    const float fine_gain = NUMBER(5), ceiling = NUMBER(6), levels_per_step = 1 / NUMBER(7);
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n');
    const uint16_t outer = opaque(round_clamped(65536 * side_taps[0], 16383));
    const uint16_t inner = opaque(round_clamped(65536 * side_taps[1], 16383));
    const FiveTaps taps = {outer, inner, opaque(65535 - 2 * outer - 2 * inner)};
    COLUMN_TABLE(fine_columns, SIZE('l'), w);
    COLUMN_TABLE(coarse_columns, n, w);
    UPSAMPLER(fine, fine_columns, ARRAY(3), SIZE('k'), w);
    UPSAMPLER(gain, coarse_columns, coefficients, m, w);
    UPSAMPLER(fine_share, coarse_columns, coefficients + m * n, m, w);
    UPSAMPLER(offset, coarse_columns, coefficients + 2 * m * n, m, w);
    UPSAMPLER(base, coarse_columns, coefficients + 3 * m * n, m, w);
    SCRATCH(uint16_t, padded, w + 32);
    SCRATCH(uint16_t, filtered, w);
    SCRATCH(float, details, 2 * w);
    SCRATCH(u8, grey, w);
    uint16_t *line = padded + 16; /* The margin keeps this aligned. */
    float *backgrounds = details + w;

    for (idx y = first; y < end; y++) {
        /* The noise filter. Adding 2 steps and then 1 makes up for the rounding of its two passes. */
        const uint16_t *rows[5];
        for (int i = 0; i < 5; i++) rows[i] = luma + mirror_index(y - 2 + i, h) * w;
        SIMD_FOR(x, w) line[x] = apply_taps(taps, rows[0][x], rows[1][x], rows[2][x], rows[3][x], rows[4][x]) + 2;
        for (idx i = 1; i <= 2; i++) {
            line[-i] = line[mirror_index(-i, w)];
            line[w - 1 + i] = line[mirror_index(w - 1 + i, w)];
        }
        SIMD_FOR(x, w) filtered[x] = apply_taps(taps, line[x - 2], line[x - 1], line[x], line[x + 1], line[x + 2]) + 1;

        const float fine_weight = seek_row(&fine, y, h), coarse_weight = seek_row(&gain, y, h);
        seek_row(&fine_share, y, h);
        seek_row(&offset, y, h);
        seek_row(&base, y, h);
        SIMD_FOR(x, w) {
            const float fine_level = upsampled_at(&fine, fine_weight, x);
            const float signal = filtered[x] * levels_per_step - upsampled_at(&offset, coarse_weight, x) -
                                 upsampled_at(&fine_share, coarse_weight, x) * fine_level;
            details[x] = signal * upsampled_at(&gain, coarse_weight, x);
            backgrounds[x] = fine_gain * fine_level + upsampled_at(&base, coarse_weight, x);
        }
        SIMD_FOR(x, w) grey[x] = to_byte(saturate(details[x], ceiling) + backgrounds[x]);
        grey_to_bgr(grey, w, result + 3 * y * w);
    }
    return true;
}
