/* The twins are in temporal/history.py and temporal/smoothing.py. */
#include <math.h>

#include "planes.h"

KERNEL(cell_means, WHOLE, "f:m,n,3 B:p,k I:m,n,s") {
    enum { AHEAD = 36 };
    const idx k = SIZE('k'), s = SIZE('s'), cells = SIZE('m') * SIZE('n'), next = k >= 3, last = SIZE('p') - 1;
    const uint32_t *index = job->array[2];
    const u8 *in = job->array[1];
    float *out = job->array[0];
    for (idx cell = 0, i = 0; cell < cells; cell++) {
        uint32_t b = 0, g = 0, r = 0;
        for (; i < (cell + 1) * s; i++) {
            if (i + AHEAD < cells * s && index[i + AHEAD] < last) __builtin_prefetch(in + index[i + AHEAD] * k);
            const u8 *from = in + (index[i] < last ? index[i] : last) * k;
            b += from[0], g += from[next], r += from[2 * next];
        }
        out[3 * cell] = b / (float)s, out[3 * cell + 1] = g / (float)s, out[3 * cell + 2] = r / (float)s;
    }
    return 1;
}

INLINE float grey(const float *colour) { return 0.114f * colour[0] + 0.587f * colour[1] + 0.299f * colour[2]; }

INLINE float farthest(const float *a, const float *b) {
    return most(most(fabsf(a[0] - b[0]), fabsf(a[1] - b[1])), fabsf(a[2] - b[2]));
}

KERNEL(cell_changes, WHOLE, "f:4,m,n f:m,n,3 f:m,n,3 #") {
    const idx m = SIZE('m'), n = SIZE('n'), cells = m * n;
    const float *before = job->array[1], *now = job->array[2];
    float *out = job->array[0];
    SCRATCH(float, own, cells);
    for (idx i = 0; i < cells; i++) {
        const float a = out[cells + i] = grey(before + 3 * i), b = out[2 * cells + i] = grey(now + 3 * i);
        own[i] = farthest(before + 3 * i, now + 3 * i), out[3 * cells + i] = (b - a) / (least(a, b) + 40);
    }
    for (idx y = 0; y < m; y++)
        for (idx x = 0; x < n; x++) {
            float stillest = own[y * n + x];
            for (int i = 0; i < 9; i++) stillest = least(stillest, own[within(y + i / 3 - 1, m) * n + within(x + i % 3 - 1, n)]);
            out[y * n + x] = most(stillest, least(own[y * n + x], NUMBER(0)));
        }
    return 1;
}

/* For so few values, counting is quicker than sorting. */
INLINE void rank(const float *values, idx count, float *sorted) {
    for (idx i = 0; i < count; i++) sorted[i] = -1e9f;
    for (idx i = 0; i < count; i++) {
        int32_t below = 0;
        EACH(j, count) below += values[j] < values[i];
        sorted[within(below, count)] = values[i];
    }
    for (idx i = 1; i < count; i++) sorted[i] = most(sorted[i], sorted[i - 1]); /* Equal ones have left gaps. */
}

KERNEL(change_of_lit, WHOLE, "d:7 f:m,n,3 f:m,n,3 d:m,n,3 # #0,1") {
    const idx cells = SIZE('m') * SIZE('n');
    const float *before = job->array[1], *now = job->array[2];
    const double *remembered = job->array[3];
    double *out = memset(job->array[0], 0, 7 * sizeof *out), totals[3] = {0};
    SCRATCH(float, sizes, 3 * cells);
    float *signs = sizes + cells, *sorted = signs + cells;
    idx count = 0;
    for (idx i = 0; i < 3 * cells; i += 3) {
        float brightest = 0, sum = 0;
        for (int c = 0; c < 3; c++) brightest = most(brightest, most(before[i + c], now[i + c]));
        if (!(brightest > NUMBER(0))) continue;
        for (int c = 0; c < 3; c++) {
            const float change = now[i + c] - before[i + c];
            sum += change, totals[c] += change, out[5] += fabsf(change), out[6] += fabs(now[i + c] - remembered[i + c]);
        }
        sizes[count] = farthest(before + i, now + i), signs[count++] = sum / 3;
    }
    if (!count) return 1;
    const idx few = within((idx)(job->number[1] * count), count);
    rank(sizes, count, sorted);
    out[0] = (double)count / cells, out[1] = sorted[few], out[2] = sorted[count / 2];
    out[3] = fmax(fmax(fabs(totals[0]), fabs(totals[1])), fabs(totals[2])) / count;
    rank(signs, count, sorted);
    out[4] = most(most(sorted[few], -sorted[count - 1 - few]), 0);
    return 1;
}

/* Both lags of a track, one frame on. `pace` is that of `_lags`. */
#define LAG(type, absolute, lead, value, measured, gain, out_lead, out_value)                      \
    const type ahead = (lead - measured) * left, step = (measured - value) * (1 - left) + time * ahead; \
    const type size = gain * absolute(step), reached = value + step * (most_step / (size > least_size ? size : least_size)); \
    out_lead = measured + ahead * (1 - at_once), out_value = reached + at_once * (measured - reached)
#define PACE(type)                                                                                 \
    const type time = 2 * job->number[0], left = exp(-2 * job->number[0]), at_once = job->number[1]; \
    const type most_step = job->number[2], least_size = job->number[2] + 1e-9

KERNEL(lagged, WHOLE, "d:2,n d:n d:n d:n d:g # # #") {
    const idx n = SIZE('n'), spaced = SIZE('g') >= n;
    const double *leads = job->array[1], *values = job->array[2], *measured = job->array[3], *gains = job->array[4];
    double *out = job->array[0];
    const double gain = gains[0];
    PACE(double);
    if (spaced) EACH(i, n) { LAG(double, fabs, leads[i], values[i], measured[i], gains[i], out[i], out[n + i]); }
    else EACH(i, n) { LAG(double, fabs, leads[i], values[i], measured[i], gain, out[i], out[n + i]); }
    return 1;
}

KERNEL(lagged_map, WHOLE, "f:2,k,m,n f:k,m,n f:k,m,n f:k,m,n f:k,m,n f:g f:a,b # # #") {
    const float SLIGHT = 3, SLIGHT_GAIN = 4;
    const idx k = SIZE('k'), m = SIZE('m'), n = SIZE('n'), count = k * m * n;
    PACE(float);
    WIDENING(by, SIZE('b'), n);
    ENLARGED(moved, by, job->array[6], SIZE('a'), n);
    SCRATCH(float, alike, n);
    EACH(x, n) alike[x] = *(const float *)job->array[5];
    for (idx y = 0; y < m; y++) {
        const float down = enlarge(&moved, y, m), *upper = moved.upper, *rise = moved.rise;
        for (idx at = y * n; at < count; at += m * n) {
#define ROW(i) ((float *)job->array[i] + at)
            const float *leads = ROW(1), *values = ROW(2), *before = ROW(3), *now = ROW(4);
            const float *gains = SIZE('g') >= count ? ROW(5) : alike;
            float *out = ROW(0);
            EACH(x, n) {
                const float far = upper[x] + down * rise[x];
                const float free = far - least(far, SLIGHT) * most(1 - SLIGHT_GAIN / gains[x], 0);
                const float carried = least(most(now[x] - before[x], -free), free);
                const float lead = most(leads[x] + carried, 0), value = most(values[x] + carried, 0);
                LAG(float, fabsf, lead, value, now[x], gains[x], out[x], out[count + x]);
            }
        }
    }
    return 1;
}
