/* The kernels that make the local map of the method auto, on a grid of m x n blocks. All values are in levels.
 *
 * methods/auto/light.py has the NumPy fallbacks, and the values and meanings of the records' fields. */
#include <math.h>

#include "convolution.h"
#include "median.h"
#include "pixels.h"

#define ILLUMINATION_TUNING_FIELDS sigma, blur_radius, unlit_level, lit_level, min_weight
#define LOCAL_MAP_TUNING_FIELDS                                                                                        \
    illumination_sigma, contrast_sigma, blur_radius, shading_exponent, max_lift, min_gain, max_gain, dark_offset,      \
        black_level, above_black_level, texture_offset, max_boost, edge_deviation, min_boost
#define FRAME_LIGHTING_FIELDS                                                                                          \
    luma_gain, luma_offset, strength, lamp, mean_level, target_level, target_texture, max_detail_gain, chroma_headroom

typedef struct { float ILLUMINATION_TUNING_FIELDS; } IlluminationTuning;
typedef struct { float LOCAL_MAP_TUNING_FIELDS; } LocalMapTuning;
typedef struct { float FRAME_LIGHTING_FIELDS; } FrameLighting;

/* The planes that estimate_illumination returns. */
enum { CORRECTED_LUMA, CORRECTED_MEDIAN, RAW_ILLUMINATION, CORRECTED_ILLUMINATION, IS_LIT, MEAN_WEIGHTS };

enum { MAX_BLUR_RADIUS = 128 }; /* Blocks. This is several times the width of the grid. */

INLINE bool blur_with_radius(float *planes, int count, idx m, idx n, float sigma, int radius) {
    float gaussian[MAX_BLUR_RADIUS + 1], weights[2 * MAX_BLUR_RADIUS + 1], total = 0;
    for (int i = 0; i <= radius; i++) gaussian[i] = expf(-0.5f * i * i / (sigma * sigma));
    for (int i = -radius; i <= radius; i++) total += gaussian[abs(i)];
#pragma GCC unroll 6
    for (int i = 0; i <= radius; i++) weights[radius - i] = weights[radius + i] = gaussian[i] / total;
    const Taps taps = {weights, 2 * radius + 1};
    for (float *plane = planes; plane < planes + count * m * n; plane += m * n)
        if (!filter_plane(plane, m, n, taps, taps, BORDER_REPLICATE, plane)) return false;
    return true;
}

/* Blurs `count` consecutive planes in place, by a Gaussian that is truncated at `radius_in_sigmas`. */
INLINE bool blur(float *planes, int count, idx m, idx n, float sigma, float radius_in_sigmas) {
    const int radius = round_clamped(ceilf(radius_in_sigmas * sigma), MAX_BLUR_RADIUS);
    /* The radii in use get copies of the filter with a constant number of taps, which the compiler unrolls. */
    if (radius == 3) return blur_with_radius(planes, count, m, n, sigma, 3);
    if (radius == 5) return blur_with_radius(planes, count, m, n, sigma, 5);
    return blur_with_radius(planes, count, m, n, sigma, radius);
}

/* Estimates the illumination as a blurred 5 x 5 median of the luma, before and after the colour correction. */
KERNEL(estimate_illumination, SINGLE_THREAD, "result: float32[6,m,n]", "colours: float32[3,m,n]",
       "luma_weights: float32[3]", "tuning: " FIELD_NAMES(ILLUMINATION_TUNING_FIELDS)) {
    const idx m = SIZE('m'), n = SIZE('n'), count = m * n;
    float *result = ARRAY(0);
    const float *blue = ARRAY(1), *green = blue + count, *red = green + count, *luma_weights = ARRAY(2);
    const IlluminationTuning tuning = RECORD(IlluminationTuning, 3);
    float *corrected_luma = result + CORRECTED_LUMA * count, *corrected_median = result + CORRECTED_MEDIAN * count;
    float *raw_illumination = result + RAW_ILLUMINATION * count;
    float *corrected_illumination = result + CORRECTED_ILLUMINATION * count;
    float *is_lit = result + IS_LIT * count, *mean_weights = result + MEAN_WEIGHTS * count;
    float *raw_luma = is_lit; /* That plane is free until the end. */

    SIMD_FOR(i, count) {
        raw_luma[i] = luma_of(blue[i], green[i], red[i]);
        corrected_luma[i] = luma_weights[BLUE] * blue[i] + luma_weights[GREEN] * green[i] + luma_weights[RED] * red[i];
    }
    for (int is_raw = 0; is_raw < 2; is_raw++) { /* As a loop, the long sorting network is inlined only once. */
        const float *luma = is_raw ? raw_luma : corrected_luma;
        if (!median_5x5_of_floats(luma, m, n, 1, is_raw ? raw_illumination : corrected_median)) return false;
    }
    memcpy(corrected_illumination, corrected_median, count * sizeof(float));
    if (!blur(raw_illumination, 2, m, n, tuning.sigma, tuning.blur_radius)) return false; /* Both illuminations. */

    double total = 0;
    for (idx i = 0; i < count; i++) {
        is_lit[i] = ramp(raw_illumination[i], tuning.unlit_level, tuning.lit_level);
        total += is_lit[i] + tuning.min_weight;
    }
    SIMD_FOR(i, count) mean_weights[i] = (is_lit[i] + tuning.min_weight) / (float)total;
    return true;
}

/* Returns the gain that takes a block's `corrected` illumination to an evened version of the `raw` one, which is
 * target_level (raw / mean_level) ^ exponent. `confidence` is from 0 to 1, and limits how far the block is lifted. */
INLINE float illumination_gain(float raw, float corrected, float confidence, FrameLighting frame,
                               LocalMapTuning tuning) {
    const float power = tuning.shading_exponent * minf(frame.mean_level / (frame.target_level + 1), 1) - 1;
    /* The ratio is at least 1 / 256 and the power at least -1, so subtracting 9 keeps the argument negative. */
    const float log2_lift = power * LOG2_E * fast_ln((raw + 1) / (frame.mean_level + 1)) - 9;
    const float lift = frame.target_level / (frame.mean_level + 1) * 512 * fast_exp2(log2_lift);
    const float evened = raw * minf(lift, 1 + (tuning.max_lift - 1) * confidence);

    const float min_gain = tuning.min_gain / maxf(frame.luma_gain, 1);
    const float max_gain = maxf(tuning.max_gain / frame.luma_gain, 1);
    const float ratio = (evened - frame.luma_offset + tuning.dark_offset) / (maxf(corrected, 0) + tuning.dark_offset);
    const float gain = 1 + frame.strength * frame.lamp * (clampf(ratio, min_gain, max_gain) - 1);

    /* In black water, the colour correction's own gain is undone. */
    const float is_black = 1 - ramp(raw, tuning.black_level, tuning.above_black_level);
    return gain - frame.strength * is_black * maxf(gain - 1 / maxf(frame.luma_gain, 1), 0);
}

/* Returns each block's gain, the pivot and the boost of its local contrast, and its gain on chroma. */
KERNEL(local_map, SINGLE_THREAD, "result: float32[4,m,n]", "planes: float32[6,m,n]", "texture: float64[2,m,n]",
       "frame: " FIELD_NAMES(FRAME_LIGHTING_FIELDS), "tuning: " FIELD_NAMES(LOCAL_MAP_TUNING_FIELDS)) {
    const idx m = SIZE('m'), n = SIZE('n'), count = m * n;
    float *gain = ARRAY(0), *pivot = gain + count, *boost = pivot + count, *chroma_gain = boost + count;
    const float *planes = ARRAY(1), *is_lit = planes + IS_LIT * count;
    const float *corrected_luma = planes + CORRECTED_LUMA * count;
    const float *corrected_median = planes + CORRECTED_MEDIAN * count;
    const float *raw = planes + RAW_ILLUMINATION * count, *corrected = planes + CORRECTED_ILLUMINATION * count;
    const double *amplitude = ARRAY(2), *texture_confidence = amplitude + count;
    const FrameLighting frame = RECORD(FrameLighting, 3);
    const LocalMapTuning tuning = RECORD(LocalMapTuning, 4);
    SCRATCH(float, confidence, 4 * count);
    float *smooth_confidence = confidence + count, *mean = smooth_confidence + count, *mean_square = mean + count;

    SIMD_FOR(i, count) smooth_confidence[i] = confidence[i] = (float)texture_confidence[i] * is_lit[i];
    if (!blur(smooth_confidence, 1, m, n, tuning.illumination_sigma, tuning.blur_radius)) return false;
    SIMD_FOR(i, count) {
        const float own_gain = illumination_gain(raw[i], corrected[i], smooth_confidence[i], frame, tuning);
        gain[i] = own_gain;
        chroma_gain[i] = 1 + frame.strength * frame.lamp * (minf(frame.chroma_headroom / own_gain, 1) - 1);
        mean[i] = own_gain * corrected_luma[i] + frame.luma_offset;
        mean_square[i] = mean[i] * mean[i];
    }
    if (!blur(mean, 2, m, n, tuning.contrast_sigma, tuning.blur_radius)) return false; /* And `mean_square`. */

    /* The boost supplies the gain on detail that is still missing, and fades where the evened luma has strong edges. */
    const float edge = tuning.edge_deviation;
    SIMD_FOR(i, count) {
        const float detail_gain =
            minf(frame.target_texture / ((float)amplitude[i] + tuning.texture_offset), frame.max_detail_gain);
        const float missing = clampf(detail_gain / (frame.luma_gain * gain[i]) - 1, 0, tuning.max_boost);
        const float variance = maxf(mean_square[i] - mean[i] * mean[i], 0);
        boost[i] = frame.strength * confidence[i] * missing * edge * edge / (edge * edge + variance) + tuning.min_boost;
        pivot[i] = boost[i] * (gain[i] * corrected_median[i] + frame.luma_offset);
    }
    /* The pivot is the local mean of the evened median, weighted by the boost. */
    if (!blur(pivot, 2, m, n, tuning.contrast_sigma, tuning.blur_radius)) return false; /* And `boost`. */
    SIMD_FOR(i, count) pivot[i] /= boost[i];
    return true;
}
