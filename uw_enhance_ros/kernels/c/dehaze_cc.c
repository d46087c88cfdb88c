#include <float.h>

#include "kernel.h"

/* Replaces each of `count` values by the greatest of the `side` that start there. Each step makes that span four
 * times as long. It works on whole vectors, up to 32 values past the end. */
INLINE const u8 *run_maxima(u8 *values, u8 *spare, idx count, idx side) {
    for (idx span = 1; span < side;) {
        const idx a = within(span, side - span + 1), b = within(2 * span, side - span + 1), c = within(3 * span, side - span + 1);
        span += c;
        EACH(x, (count + side - span + 31) / 32 * 32)
            spare[x] = most_byte(most_byte(values[x], values[x + a]), most_byte(values[x + b], values[x + c]));
        u8 *swapped = values;
        values = spare, spare = swapped;
    }
    return values;
}

/* Downwards, by van Herk's method: a window is the end of one block of rows and the start of the next. */
KERNEL(red_difference, 'h', "h:h,w B:h,w,3 #0,100000") {
    const idx h = SIZE('h'), w = SIZE('w'), n = 3 * w, radius = (idx)job->number[0];
    const idx ry = within(radius, h), rx = within(radius, w), tall = 2 * ry + 1, wide = (w + 2 * rx + 95) / 64 * 64;
    const u8 *frame = job->array[1];
    SCRATCH(u8, ends, (tall + 1) * n);
    SCRATCH(u8, rows, 2 * n);
    SCRATCH(u8, lines, 4 * wide);
    u8 *start = rows, *both = rows + n, *red = lines, *others = lines + 2 * wide;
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
        for (u8 *line = lines; line <= others; line += 2 * wide) memset(line, 0, rx), memset(line + rx + w, 0, rx);
        EACH(x, w) red[rx + x] = both[3 * x + 2], others[rx + x] = most_byte(both[3 * x], both[3 * x + 1]);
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
    enum { LOWEST = -384, LEVEL_COUNT = 1024, RUN = 256 };
    const idx w = SIZE('w');
    const float floor = NUMBER(0), boost = 1 / NUMBER(1);
    float light[3];
    memcpy(light, job->array[4], sizeof light);
    const u8 *tables = job->array[5];
    _Alignas(64) Pixel pixels[RUN], placed[3][LEVEL_COUNT];
    _Alignas(64) float gain[RUN];
    _Alignas(64) uint32_t levels[3][RUN];
    u8 bytes[3 * RUN + 1];
    for (int c = 0; c < 3; c++) EACH(v, LEVEL_COUNT) placed[c][v] = (Pixel)tables[c * LEVEL_COUNT + v] << 8 * c;
    for (idx y = first; y < end; y++)
        for (idx left = 0; left < w; left += RUN) {
            const idx count = w - left < RUN ? w - left : RUN, at = y * w + left;
            const u8 *guide = (const u8 *)job->array[2] + at;
            MapRow a = map_row(job, 3, 0, y), b = map_row(job, 3, 1, y);
            EACH(x, count) gain[x] = boost / most(map_at(a, left + x) * guide[x] + map_at(b, left + x), floor);
            unpack((const u8 *)job->array[1] + 3 * at, count, pixels);
            EACH(x, count) for (int c = 0; c < 3; c++)
                levels[c][x] = rounded((channel(pixels[x], c) - light[c]) * gain[x] + (light[c] - LOWEST), LEVEL_COUNT - 1);
            /* The next pixel overwrites a word's fourth byte, unless this thread has none. */
            u8 *out = (u8 *)job->array[0] + 3 * at, *to = at + count < end * w ? out : bytes;
#pragma GCC unroll 4
            for (idx x = 0; x < count; x++) {
                const Pixel p = placed[0][levels[0][x]] | placed[1][levels[1][x]] | placed[2][levels[2][x]];
                memcpy(to + 3 * x, &p, 4);
            }
            if (to != out) memcpy(out, to, 3 * count);
        }
    return 1;
}
