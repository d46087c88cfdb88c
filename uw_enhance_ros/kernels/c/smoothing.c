/* One step of the critically damped low-pass filter that smooths statistics over time, for large arrays.
 *
 * For a measurement x that is held for dt smoothing times, the first stage u and the output y become
 *
 *     decay = exp(-2 dt)
 *     u' = x + (u - x) decay
 *     y' = y + (x - y) (1 - decay) + 2 dt (u' - x)
 *
 * The change of y is then limited, so that `gain` times it is at most `max_change`. Last, both stages move the fraction
 * `catch_up` of their remaining way to x. temporal/smoothing.py has the NumPy fallbacks, and gives the reasons. */
#include <math.h>

#include "upsampling.h"

#define MAP_TUNING_FIELDS noise_motion, max_noise_gain
typedef struct { float MAP_TUNING_FIELDS; } MapTuning;

/* Defines, for one floating-point type, a record `Step` of what all elements share, its constructor `make_step`, and
 * the function `advance`, which updates one element. */
#define DEFINE_FILTER(type, absolute, Step, make_step, advance)                                                        \
    typedef struct { type twice_dt, decay, catch_up, max_change, min_divisor; } Step;                                  \
                                                                                                                       \
    INLINE Step make_step(double dt, double catch_up, double max_change) {                                             \
        return (Step){2 * dt, exp(-2 * dt), catch_up, max_change, max_change + 1e-9 /* This avoids 0 / 0. */};         \
    }                                                                                                                  \
                                                                                                                       \
    INLINE void advance(Step step, type first_stage, type value, type measured, type gain, type *new_first_stage,      \
                        type *new_value) {                                                                             \
        const type first_error = (first_stage - measured) * step.decay;                                                \
        const type change = (measured - value) * (1 - step.decay) + step.twice_dt * first_error;                       \
        const type levels = gain * absolute(change);                                                                   \
        const type divisor = levels > step.min_divisor ? levels : step.min_divisor;                                    \
        const type limited = value + change * (step.max_change / divisor);                                             \
        *new_first_stage = measured + first_error * (1 - step.catch_up);                                               \
        *new_value = limited + step.catch_up * (measured - limited);                                                   \
    }

DEFINE_FILTER(double, fabs, DoubleStep, make_double_step, advance_double)
DEFINE_FILTER(float, fabsf, FloatStep, make_float_step, advance_float)

/* Returns both stages of n filters. `gains` has one element for each filter, or one for all. */
KERNEL(low_pass, SINGLE_THREAD, "result: float64[2,n]", "first_stage: float64[n]", "value: float64[n]",
       "measured: float64[n]", "gains: float64[g]", "dt: number", "catch_up: number", "max_change: number") {
    const idx n = SIZE('n');
    double *new_first_stage = ARRAY(0), *new_value = new_first_stage + n;
    const double *first_stage = ARRAY(1), *value = ARRAY(2), *measured = ARRAY(3), *gains = ARRAY(4);
    const DoubleStep step = make_double_step(DOUBLE(5), DOUBLE(6), DOUBLE(7));
    const double one_gain = gains[0];
    if (SIZE('g') >= n) {
        SIMD_FOR(i, n)
            advance_double(step, first_stage[i], value[i], measured[i], gains[i], new_first_stage + i, new_value + i);
    } else {
        SIMD_FOR(i, n)
            advance_double(step, first_stage[i], value[i], measured[i], one_gain, new_first_stage + i, new_value + i);
    }
    return true;
}

/* The same for a map of local levels. Its change since the `previous` measurement bypasses the filter, up to the levels
 * of the coarse map `motion` at that position. */
KERNEL(low_pass_map, SINGLE_THREAD, "result: float32[2,k,m,n]", "first_stage: float32[k,m,n]", "value: float32[k,m,n]",
       "previous: float32[k,m,n]", "measured: float32[k,m,n]", "gains: float32[g]", "motion: float32[a,b]",
       "dt: number", "catch_up: number", "max_change: number", "tuning: " FIELD_NAMES(MAP_TUNING_FIELDS)) {
    const idx m = SIZE('m'), n = SIZE('n'), count = SIZE('k') * m * n;
    float *new_first_stage = ARRAY(0), *new_value = new_first_stage + count;
    const float *first_stage = ARRAY(1), *value = ARRAY(2), *previous = ARRAY(3), *measured = ARRAY(4);
    const float *gains = ARRAY(5);
    const FloatStep step = make_float_step(DOUBLE(7), DOUBLE(8), DOUBLE(9));
    const MapTuning tuning = RECORD(MapTuning, 10);
    COLUMN_TABLE(columns, SIZE('b'), n);
    UPSAMPLER(motion_map, columns, ARRAY(6), SIZE('a'), n);
    SCRATCH(float, common_gains, n);
    SIMD_FOR(x, n) common_gains[x] = gains[0];

    for (idx y = 0; y < m; y++) {
        const float row_weight = seek_row(&motion_map, y, m);
        for (idx row = y * n; row < count; row += m * n) { /* Row y of each plane. */
            const float *row_gains = SIZE('g') >= count ? gains + row : common_gains;
            SIMD_FOR(x, n) {
                const idx i = row + x;
                const float motion = upsampled_at(&motion_map, row_weight, x);
                const float noise_share = maxf(1 - tuning.max_noise_gain / row_gains[x], 0);
                const float limit = motion - minf(motion, tuning.noise_motion) * noise_share;
                const float feed_forward = clampf(measured[i] - previous[i], -limit, limit);
                advance_float(step, maxf(first_stage[i] + feed_forward, 0), maxf(value[i] + feed_forward, 0),
                              measured[i], row_gains[x], new_first_stage + i, new_value + i);
            }
        }
    }
    return true;
}
