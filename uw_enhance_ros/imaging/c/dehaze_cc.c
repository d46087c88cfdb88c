#include <float.h>

#include "kernel.h"

/* Replaces each of `count` values by the greatest of the `side` that start there, in doubling steps. */
INLINE const u8 *run_maxima(u8 *values, u8 *spare, idx count, idx side) {
    for (idx span = 1; span < side;) {
        idx step = 2 * span <= side ? span : side - span;
        span += step;
        EACH(x, count + side - span) spare[x] = most_byte(values[x], values[x + step]);
        u8 *swapped = values;
        values = spare, spare = swapped;
    }
    return values;
}

/* Downwards, by van Herk's method: a window is the end of one block of rows and the start of the next. */
KERNEL(red_difference, 'h', "h:h,w B:h,w,3 #0,100000") {
    const idx h = SIZE('h'), w = SIZE('w'), n = 3 * w, radius = (idx)job->number[0];
    const idx ry = within(radius, h), rx = within(radius, w), tall = 2 * ry + 1, wide = w + 2 * rx;
    const u8 *frame = job->array[1];
    SCRATCH(u8, ends, (tall + 1) * n);
    SCRATCH(u8, rows, 3 * n);
    SCRATCH(u8, lines, 4 * wide);
    u8 *start = rows, *both = rows + n, *planes = rows + 2 * n, *red = lines, *others = lines + 2 * wide;
    for (idx y = first; y < end; y++) {
        const idx at = (y - first) % tall;
        if (at == 0) {
            for (idx i = tall - 1; i >= 0; i--) {
                const u8 *row = frame + within(y - ry + i, h) * n;
                EACH(x, n) ends[i * n + x] = most_byte(ends[(i + 1) * n + x], row[x]);
            }
            memset(start, 0, n);
        }
        const u8 *row = frame + within(y + ry, h) * n;
        EACH(x, n) start[x] = most_byte(start[x], row[x]), both[x] = most_byte(start[x], ends[at * n + x]);
        split_bytes(both, w, planes);
        memset(lines, 0, 4 * wide);
        EACH(x, w) red[rx + x] = planes[2 * w + x], others[rx + x] = most_byte(planes[x], planes[w + x]);
        const u8 *a = run_maxima(red, red + wide, w, 2 * rx + 1), *b = run_maxima(others, others + wide, w, 2 * rx + 1);
        int16_t *out = (int16_t *)job->array[0] + y * w;
        EACH(x, w) out[x] = a[x] - b[x];
    }
    return 1;
}

KERNEL(least_transmission, 'h', "f:h B:h,w f:2,m,w #0,1000000000 #0,1000000000") {
    const idx w = SIZE('w'), left = within((idx)job->number[0], w);
    const idx count = 1 + within((idx)job->number[1] - left - 1, w - left);
    for (idx y = first; y < end; y++) {
        const u8 *guide = (const u8 *)job->array[1] + y * w;
        MapRow a = map_row(job, 2, 0, y), b = map_row(job, 2, 1, y);
        float lowest = FLT_MAX;
        for (idx x = left; x < left + count; x++) lowest = least(lowest, map_at(a, x) * guide[x] + map_at(b, x));
        ((float *)job->array[0])[y] = lowest;
    }
    return 1;
}

KERNEL(dehaze_and_look_up, 'h', "B:h,w,3 B:h,w,3 B:h,w f:2,m,w f:3 B:3,1024 # #") {
    enum { LOWEST = -384, LEVEL_COUNT = 1024 };
    const idx w = SIZE('w');
    const float *light = job->array[4], floor = NUMBER(0), alpha = NUMBER(1);
    const u8 *tables = job->array[5];
    SCRATCH(Pixel, pixels, w);
    SCRATCH(float, gain, w);
    SCRATCH(uint32_t, levels, 3 * w);
    Pixel placed[3][LEVEL_COUNT];
    for (int c = 0; c < 3; c++) EACH(v, LEVEL_COUNT) placed[c][v] = (Pixel)tables[c * LEVEL_COUNT + v] << 8 * c;
    for (idx y = first; y < end; y++) {
        const u8 *guide = (const u8 *)job->array[2] + y * w;
        MapRow a = map_row(job, 3, 0, y), b = map_row(job, 3, 1, y);
        EACH(x, w) gain[x] = 1 / (alpha * most(map_at(a, x) * guide[x] + map_at(b, x), floor));
        load_row(job, y, pixels);
        for (int c = 0; c < 3; c++) {
            const float own = light[c], base = own - LOWEST;
            EACH(x, w) levels[c * w + x] = rounded((channel(pixels[x], c) - own) * gain[x] + base, LEVEL_COUNT - 1);
        }
#pragma GCC unroll 4
        for (idx x = 0; x < w; x++) pixels[x] = placed[0][levels[x]] | placed[1][levels[w + x]] | placed[2][levels[2 * w + x]];
        store_row(job, y, pixels);
    }
    return 1;
}
