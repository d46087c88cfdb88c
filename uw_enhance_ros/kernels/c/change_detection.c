/* The kernels that compare a frame with the previous one, on a grid of m x n block colours in levels.
 *
 * The NumPy fallbacks are in temporal/blocks.py and temporal/change_detection.py. */
#include <math.h>

#include "pixels.h"

/* Returns each block's mean colour, over the s pixels that `index` names for it. A mono frame gives grey. */
KERNEL(indexed_means, SINGLE_THREAD, "result: float32[m,n,3]", "pixels: uint8[p,k]", "index: uint32[m,n,s]") {
    enum { PREFETCH_DISTANCE = 36 };
    float *result = ARRAY(0);
    const u8 *pixels = ARRAY(1);
    const uint32_t *index = ARRAY(2);
    const idx channels = SIZE('k'), samples = SIZE('s'), blocks = SIZE('m') * SIZE('n'), last_pixel = SIZE('p') - 1;
    const idx channel_step = channels >= 3 ? 1 : 0;
    for (idx block = 0, i = 0; block < blocks; block++) {
        uint32_t blue = 0, green = 0, red = 0;
        for (; i < (block + 1) * samples; i++) {
            const idx ahead = i + PREFETCH_DISTANCE;
            if (ahead < blocks * samples && index[ahead] < last_pixel)
                __builtin_prefetch(pixels + index[ahead] * channels);
            const u8 *pixel = pixels + min_index(index[i], last_pixel) * channels;
            blue += pixel[0];
            green += pixel[channel_step];
            red += pixel[2 * channel_step];
        }
        result[3 * block + BLUE] = blue / (float)samples;
        result[3 * block + GREEN] = green / (float)samples;
        result[3 * block + RED] = red / (float)samples;
    }
    return true;
}

/* The difference between two colours, in the channel where it is largest. */
INLINE float max_difference(const float *a, const float *b) {
    return maxf(maxf(fabsf(a[BLUE] - b[BLUE]), fabsf(a[GREEN] - b[GREEN])), fabsf(a[RED] - b[RED]));
}

/* Returns four planes: each block's motion, its previous and its current luma, and the relative change of that. */
KERNEL(block_changes, SINGLE_THREAD, "result: float32[4,m,n]", "previous: float32[m,n,3]", "current: float32[m,n,3]",
       "edge_motion: number", "dark_offset: number") {
    const idx m = SIZE('m'), n = SIZE('n'), blocks = m * n;
    float *motion = ARRAY(0), *previous_luma = motion + blocks, *luma = previous_luma + blocks;
    float *relative_change = luma + blocks;
    const float *previous = ARRAY(1), *current = ARRAY(2), edge_motion = NUMBER(3), dark_offset = NUMBER(4);
    SCRATCH(float, change, blocks);
    for (idx i = 0; i < blocks; i++) {
        const float *before = previous + 3 * i, *now = current + 3 * i;
        previous_luma[i] = luma_of(before[BLUE], before[GREEN], before[RED]);
        luma[i] = luma_of(now[BLUE], now[GREEN], now[RED]);
        change[i] = max_difference(before, now);
        relative_change[i] = (luma[i] - previous_luma[i]) / (minf(previous_luma[i], luma[i]) + dark_offset);
    }
    /* Beyond `edge_motion`, a block's change counts only as far as its whole 3 x 3 neighbourhood changed. */
    for (idx y = 0; y < m; y++)
        for (idx x = 0; x < n; x++) {
            float eroded = change[y * n + x];
            for (int i = 0; i < 9; i++)
                eroded = minf(eroded, change[clamp_index(y + i / 3 - 1, m) * n + clamp_index(x + i % 3 - 1, n)]);
            motion[y * n + x] = maxf(eroded, minf(change[y * n + x], edge_motion));
        }
    return true;
}

/* Sorts by counting the smaller values of each. That vectorises, and for so few values it is faster than qsort. */
INLINE void rank_sort(const float *values, idx count, float *sorted) {
    for (idx i = 0; i < count; i++) sorted[i] = -1e9f;
    for (idx i = 0; i < count; i++) {
        int32_t rank = 0;
        SIMD_FOR(j, count) rank += values[j] < values[i];
        sorted[clamp_index(rank, count)] = values[i];
    }
    for (idx i = 1; i < count; i++) sorted[i] = maxf(sorted[i], sorted[i - 1]); /* Equal values have left gaps. */
}

/* The result of global_change. The Python record of this name has the same fields, and explains them. */
typedef struct {
    double lit_fraction, low_quantile, median, of_mean_colour, brightness, total, total_lag;
} GlobalChange;

/* Sums up how the blocks above `black_level` changed. */
KERNEL(global_change, SINGLE_THREAD, "result: float64[7]", "previous: float32[m,n,3]", "current: float32[m,n,3]",
       "smoothed: float64[m,n,3]", "black_level: number", "still_fraction: number 0..1") {
    GlobalChange *result = ARRAY(0);
    const float *previous = ARRAY(1), *current = ARRAY(2), black_level = NUMBER(4);
    const double *smoothed = ARRAY(3), still_fraction = DOUBLE(5);
    const idx blocks = SIZE('m') * SIZE('n');
    SCRATCH(float, magnitudes, 3 * blocks);
    float *mean_changes = magnitudes + blocks, *sorted = mean_changes + blocks;

    *result = (GlobalChange){0};
    double channel_totals[3] = {0};
    idx count = 0;
    for (idx i = 0; i < 3 * blocks; i += 3) {
        float brightest = 0;
        for (int c = 0; c < 3; c++) brightest = maxf(brightest, maxf(previous[i + c], current[i + c]));
        if (!(brightest > black_level)) continue;
        float sum = 0;
        for (int c = 0; c < 3; c++) {
            const float change = current[i + c] - previous[i + c];
            sum += change;
            channel_totals[c] += change;
            result->total += fabsf(change);
            result->total_lag += fabs(current[i + c] - smoothed[i + c]);
        }
        magnitudes[count] = max_difference(previous + i, current + i);
        mean_changes[count] = sum / 3;
        count++;
    }
    if (!count) return true;

    const idx rank = clamp_index((idx)(still_fraction * count), count);
    result->lit_fraction = (double)count / blocks;
    result->of_mean_colour =
        fmax(fmax(fabs(channel_totals[BLUE]), fabs(channel_totals[GREEN])), fabs(channel_totals[RED])) / count;
    rank_sort(magnitudes, count, sorted);
    result->low_quantile = sorted[rank];
    result->median = sorted[count / 2];
    rank_sort(mean_changes, count, sorted);
    result->brightness = maxf(maxf(sorted[rank], -sorted[count - 1 - rank]), 0);
    return true;
}
