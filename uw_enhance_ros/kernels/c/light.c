/* The twins, and the meaning of the constants, are in methods/auto/light.py. */
#include <math.h>

#include "planes.h"

static const float NEAR = 0.9f, WIDE = 1.7f, SHADING = 0.38f, UNLIT = 24, LIT = 44, MOST_LIFT = 2.2f, LEAST_GAIN = 0.65f;
static const float BLACK_WATER[] = {15, 35}, MOST_GAIN = 3, MOST_BOOST = 1.8f, BUSY = 24;

MEDIAN(median_of_floats, float, least, most)

/* Blurs `count` planes in place. */
INLINE int blur(float *planes, int count, idx m, idx n, float sigma) {
    const int reach = (int)ceilf(2.5f * sigma);
    float weights[16], total = 0;
    for (int i = -reach; i <= reach; i++) total += weights[reach + i] = expf(-0.5f * i * i / (sigma * sigma));
    for (int i = 0; i <= 2 * reach; i++) weights[i] /= total;
    const Taps taps = {weights, 2 * reach + 1};
    for (float *plane = planes; plane < planes + count * m * n; plane += m * n)
        if (!filter(plane, m, n, taps, taps, 0, plane)) return 0;
    return 1;
}

KERNEL(illumination, WHOLE, "f:6,m,n f:3,m,n f:3") {
    const idx m = SIZE('m'), n = SIZE('n'), count = m * n;
    const float *blue = job->array[1], *green = blue + count, *red = green + count, *row = job->array[2];
    float *tones = job->array[0], *ground = tones + count, *light = ground + count, *corrected = light + count;
    float *lit = corrected + count;
    EACH(i, count) {
        lit[i] = 0.114f * blue[i] + 0.587f * green[i] + 0.299f * red[i];
        tones[i] = row[0] * blue[i] + row[1] * green[i] + row[2] * red[i];
    }
    for (int i = 0; i < 2; i++)
        if (!median_of_floats(i ? lit : tones, m, n, 1, i ? light : ground)) return 0;
    memcpy(corrected, ground, count * sizeof *ground);
    if (!blur(light, 2, m, n, WIDE)) return 0;
    double total = 0;
    for (idx i = 0; i < count; i++) total += (lit[i] = ramp(light[i], UNLIT, LIT)) + 1e-3f;
    EACH(i, count) lit[count + i] = (lit[i] + 1e-3f) / (float)total;
    return 1;
}

KERNEL(local_map, WHOLE, "f:4,m,n f:6,m,n d:2,m,n f:9") {
    const idx m = SIZE('m'), n = SIZE('n'), count = m * n;
    const float *tones = job->array[1], *ground = tones + count, *light = ground + count, *corrected = light + count;
    const float *lit = corrected + count, *k = job->array[3];
    const double *texture = job->array[2];
    const float gain = k[0], black = k[1], amount = k[2], lamp = k[3], mean = k[4], level = k[5];
    const float aim = k[6], most_total = k[7], colour_room = k[8], power = SHADING * least(mean / (level + 1), 1) - 1;
    const float least_gain = LEAST_GAIN / most(gain, 1), most_gain = most(MOST_GAIN / gain, 1), undone = 1 / most(gain, 1);
    float *gains = job->array[0], *pivot = gains + count, *boost = pivot + count, *vividness = boost + count;
    SCRATCH(float, signal, 4 * count);
    float *spread = signal + count, *evened = spread + count, *squares = evened + count;
    EACH(i, count) spread[i] = signal[i] = (float)texture[count + i] * lit[i];
    if (!blur(spread, 1, m, n, WIDE)) return 0;
    EACH(i, count) {
        /* The power is negative, and the light at least a 256th of its mean. */
        const float lift = level / (mean + 1) * 512 * exp2_negative(power * LOG2_E * ln((light[i] + 1) / (mean + 1)) - 9);
        const float wanted = light[i] * least(lift, 1 + (MOST_LIFT - 1) * spread[i]);
        float own = 1 + amount * lamp * (clamp((wanted - black + 4) / (most(corrected[i], 0) + 4), least_gain, most_gain) - 1);
        gains[i] = own -= amount * (1 - ramp(light[i], BLACK_WATER[0], BLACK_WATER[1])) * most(own - undone, 0);
        vividness[i] = 1 + amount * lamp * (least(colour_room / own, 1) - 1);
        evened[i] = own * tones[i] + black, squares[i] = evened[i] * evened[i];
    }
    if (!blur(evened, 2, m, n, NEAR)) return 0;
    EACH(i, count) {
        const float total = least(aim / ((float)texture[i] + 0.01f), most_total);
        const float wanted = amount * signal[i] * clamp(total / (gain * gains[i]) - 1, 0, MOST_BOOST);
        boost[i] = wanted * BUSY * BUSY / (BUSY * BUSY + most(squares[i] - evened[i] * evened[i], 0)) + 1e-4f;
        pivot[i] = boost[i] * (gains[i] * ground[i] + black);
    }
    if (!blur(pivot, 2, m, n, NEAR)) return 0;
    EACH(i, count) pivot[i] /= boost[i];
    return 1;
}
