/* The twins are in imaging/filters.py. */
#include <math.h>

#include "kernel.h"

enum { MOST_RADIUS = 7, MOST_TAPS = 2 * MOST_RADIUS * (MOST_RADIUS + 1), SPAN = 256 };

enum { STRIDE = SPAN + 4 * MOST_RADIUS + 4 };

/* Row `newest` of the band of n columns at `left`, from 2 r before it on, and mirrored as far as r reaches. */
INLINE const u8 *band_row(const Job *job, idx newest, idx r, idx left, idx n, idx loaded, u8 *padded) {
    const idx h = SIZE('h'), w = SIZE('w'), from = left - 2 * r;
    const u8 *row = (const u8 *)job->array[1] + mirror(newest, h) * w * 3;
    /* The hardware does not foresee a walk down a band. */
    for (idx x = 0; x < 3 * n + 64 && 3 * left + x < 3 * w; x += 64) {
        __builtin_prefetch((const u8 *)job->array[1] + (within(newest + 1, h) * w + left) * 3 + x);
        __builtin_prefetch((u8 *)job->array[0] + (within(newest - r, h) * w + left) * 3 + x, 1);
    }
    if (from >= 0 && from + loaded <= w) return row + 3 * from;
    const idx start = from < 0 ? 0 : from, stop = from + loaded < w ? from + loaded : w;
    memcpy(padded + 3 * (start - from), row + 3 * start, 3 * (stop - start));
    for (idx x = from; x < 0; x++) memcpy(padded + 3 * (x - from), row + 3 * mirror(x, w), 3);
    for (idx x = w; x < left + n + r; x++) memcpy(padded + 3 * (x - from), row + 3 * mirror(x, w), 3);
    return padded;
}

typedef struct { idx x, y; float nearness; } Tap;

/* Replaces each t by exp(-16 t^2), both in 65536ths, to 1 part in 1000. By BELL_END that has come to nothing.
 * It runs up to 64 values past the end. */
#define BELL_END 0.82f
INLINE void bells(uint16_t *values, idx count) {
    /* Adding a zero that it does not know keeps the compiler in 16 bits. */
    const uint16_t curve = opaque(30300), zero = opaque(0);
    const idx quarter = (count + 63) / 64 * 16;
#define FOUR for (int i = 0; i < 4; i++) /* Side by side, as each step waits for the one before. */
    EACH(x, quarter) {
        uint16_t a[4], p[4];
        FOUR a[i] = times(values[x + i * quarter], values[x + i * quarter]) + zero;
        FOUR p[i] = times(a[i], curve) + zero;
        FOUR p[i] = ~(uint16_t)(a[i] - times(a[i], p[i]));
        for (int step = 0; step < 3; step++) FOUR p[i] = times(p[i], p[i]) + zero;
        FOUR values[x + i * quarter] = times(p[i], p[i]);
    }
}

/* `bilateral` for the usual small discs, whose sums fit into 16 bits. What one pixel gains, the other loses. */
INLINE int small_bilateral(const Job *job, idx first, idx end, const Tap *tap, idx taps) {
    enum { ROWS = 3, ONE = 2048 };
    const idx w = SIZE('w'), r = (idx)job->number[0];
    const uint16_t scale = opaque(rounded(65536 / (sqrtf(32) * NUMBER(1)), 65535));
    const uint16_t farthest = opaque(BELL_END * 65536 / scale);
    SCRATCH(int16_t, colours, ROWS * 3 * STRIDE);     /* In 64ths of a level */
    SCRATCH(int16_t, changes, ROWS * 6 * 4 * STRIDE); /* For each tap: to each channel in 32nds, and the weight */
    SCRATCH(int16_t, sums, 4 * STRIDE);
    SCRATCH(uint16_t, likeness, 6 * STRIDE + 64);
    uint16_t nearness[6], zero = opaque(0);
    for (idx t = 0; t < taps; t++) nearness[t] = 32768 * exp2f(tap[t].nearness);
    Pixel pixels[STRIDE];
    u8 padded[3 * STRIDE] = {0};
#define RING(planes, count, y) (planes + ((y) + 2 * ROWS) % ROWS * count * STRIDE)

    for (idx left = 0; left < w; left += SPAN) {
        const idx n = w - left < SPAN ? w - left : SPAN, weighed = (n + 2 * r + 15) / 16 * 16, loaded = (n + 4 * r + 15) / 16 * 16;
        for (idx newest = first - r; newest < end + r; newest++) {
            const idx y = newest - r;
            int16_t *planes = RING(colours, 3, newest);
            unpack(band_row(job, newest, r, left, n, loaded, padded), loaded, pixels);
            EACH(x, loaded) for (int c = 0; c < 3; c++) planes[c * STRIDE + x] = (pixels[x] >> 8 * c & 255) << 6;
            if (y < first - r) continue;

            const int16_t *own = RING(colours, 3, y) + r;
            for (idx t = 0; t < taps; t++) {
                const int16_t *other = RING(colours, 3, y + tap[t].y) + r + tap[t].x;
                EACH(x, weighed) {
                    uint16_t distance = 0;
                    for (int c = 0; c < 3; c++) {
                        const int16_t a = own[c * STRIDE + x], b = other[c * STRIDE + x];
                        distance += (a > b ? a : b) - (a > b ? b : a);
                    }
                    distance >>= 6;
                    likeness[t * weighed + x] = (distance < farthest ? distance : farthest) * scale;
                }
            }
            bells(likeness, taps * weighed);
            for (idx t = 0; t < taps; t++) {
                const int16_t *other = RING(colours, 3, y + tap[t].y) + r + tap[t].x;
                int16_t *change = RING(changes, 24, y) + 4 * t * STRIDE;
                const uint16_t near = nearness[t];
                EACH(x, weighed) {
                    const uint16_t weight = times(likeness[t * weighed + x], near) + zero;
                    for (int c = 0; c < 3; c++)
                        change[c * STRIDE + x] = signed_times(other[c * STRIDE + x] - own[c * STRIDE + x], weight);
                    change[3 * STRIDE + x] = weight >> 4;
                }
            }
            if (y < first) continue;

            const int16_t *gained = RING(changes, 24, y) + r, *lost[6];
            for (idx t = 0; t < 6; t++) /* A tap that the disc lacks is all zeros. */
                lost[t] = t < taps ? RING(changes, 24, y - tap[t].y) + 4 * t * STRIDE + r - tap[t].x : changes + 4 * t * STRIDE;
            for (int c = 0; c < 4; c++)
                EACH(x, (n + 15) / 16 * 16) {
                    int16_t gains = 0, losses = 0;
                    for (int t = 0; t < 6; t++) gains += gained[(4 * t + c) * STRIDE + x], losses += lost[t][c * STRIDE + x];
                    sums[c * STRIDE + x] = c < 3 ? gains - losses : ONE + gains + losses;
                }
            EACH(x, n) {
                const float share = ONE / 32.0f / sums[3 * STRIDE + x];
#define SMOOTH(c) (own[c * STRIDE + r + x] * (1.0f / 64) + share * sums[c * STRIDE + x])
                pixels[x] = pixel(SMOOTH(0), SMOOTH(1), SMOOTH(2));
            }
            pack(pixels, n, (u8 *)job->array[0] + (y * w + left) * 3);
        }
    }
    return 1;
}

/* Two pixels give each other the same weight, so only the taps of the lower half-disc are weighed,
 * and kept for the rows below. The frame is taken in upright bands to keep all that in the cache. */
KERNEL(bilateral, 'h', "B:h,w,3 B:h,w,3 #0,7 #1,1000") {
    const idx w = SIZE('w'), r = (idx)job->number[0], depth = 2 * r + 1;
    const float steepness = -LOG2_E / (2 * NUMBER(1) * NUMBER(1));
    Tap tap[MOST_TAPS];
    idx taps = 0;
    for (idx y = 0; y <= r; y++)
        for (idx x = y ? -r : 1; x <= r; x++)
            if (x * x + y * y <= r * r) tap[taps++] = (Tap){x, y, -LOG2_E * (x * x + y * y) / (2.0f * r * r)};
    if (r <= 2 && NUMBER(1) <= 101) return small_bilateral(job, first, end, tap, taps);

    SCRATCH(float, colours, depth * 3 * STRIDE);
    SCRATCH(float, weights, (r + 1) * taps * STRIDE + 1);
    SCRATCH(float, sums, 4 * SPAN);
    Pixel pixels[STRIDE];
    u8 padded[3 * STRIDE] = {0};
#define COLOURS(y) (colours + ((y) + depth) % depth * 3 * STRIDE + 2 * r)
#define WEIGHTS(y, t) (weights + (((y) + r + 1) % (r + 1) * taps + (t)) * STRIDE + r)

    for (idx left = 0; left < w; left += SPAN) {
        const idx n = w - left < SPAN ? w - left : SPAN;
        /* Whole vectors, beyond the band's end: a loop's remainder would cost as much as the rest. */
        const idx loaded = (n + 4 * r + 7) / 8 * 8, weighed = (n + 2 * r + 7) / 8 * 8;
        for (idx newest = first - r; newest < end + r; newest++) {
            const u8 *row = band_row(job, newest, r, left, n, loaded, padded);
            const idx y = newest - r;
            float *planes = COLOURS(newest) - 2 * r;
            unpack(row, loaded, pixels);
            EACH(x, loaded) for (int c = 0; c < 3; c++) planes[c * STRIDE + x] = channel(pixels[x], c);
            if (y < first - r) continue;

            const float *own = COLOURS(y);
            for (idx t = 0; t < taps; t++) {
                const float *a = own - r, *b = COLOURS(y + tap[t].y) + tap[t].x - r, nearness = tap[t].nearness;
                float *weight = WEIGHTS(y, t) - r;
                EACH(x, weighed) {
                    float distance = fabsf(a[x] - b[x]) + fabsf(a[STRIDE + x] - b[STRIDE + x]) +
                                     fabsf(a[2 * STRIDE + x] - b[2 * STRIDE + x]);
                    weight[x] = exp2_negative(distance * distance * steepness + nearness);
                }
            }
            if (y < first) continue;

            float *total = sums + 3 * n;
            for (int c = 0; c < 3; c++) EACH(x, n) sums[c * n + x] = own[c * STRIDE + x];
            EACH(x, n) total[x] = 1;
            for (idx t = 0; t < taps; t += 2) { /* A half-disc has an even number of taps. */
                const float *colour[4], *weight[4];
                for (int i = 0; i < 2; i++) {
                    idx dx = tap[t + i].x, dy = tap[t + i].y;
                    colour[i] = COLOURS(y + dy) + dx, weight[i] = WEIGHTS(y, t + i);
                    colour[2 + i] = COLOURS(y - dy) - dx, weight[2 + i] = WEIGHTS(y - dy, t + i) - dx;
                }
                EACH(x, n) {
                    float b = sums[x], g = sums[n + x], red = sums[2 * n + x], all = total[x];
                    for (int i = 0; i < 4; i++) {
                        b += weight[i][x] * colour[i][x];
                        g += weight[i][x] * colour[i][STRIDE + x];
                        red += weight[i][x] * colour[i][2 * STRIDE + x];
                        all += weight[i][x];
                    }
                    sums[x] = b, sums[n + x] = g, sums[2 * n + x] = red, total[x] = all;
                }
            }
            EACH(x, n) {
                float share = 1 / total[x];
                pixels[x] = pixel(sums[x] * share, sums[n + x] * share, sums[2 * n + x] * share);
            }
            pack(pixels, n, (u8 *)job->array[0] + (y * w + left) * 3);
        }
    }
    return 1;
}

/* A quarter of the conduction is the 16th power of a cubic in the difference's square, to 1 part in 40000. */
typedef struct { float farthest, terms[4]; } Conduction;

INLINE Conduction conduction(float k) {
    const float root = 0.91700404f, a = 1 / (16 * k * k);
    return (Conduction){0.9f / a, {root, -0.99982163f * root * a, 0.49604041f * root * a * a, -0.14296815f * root * a * a * a}};
}

INLINE float flow(float difference, Conduction k) {
    const float square = least(difference * difference, k.farthest);
    float p = k.terms[0] + square * (k.terms[1] + square * (k.terms[2] + square * k.terms[3]));
    for (int i = 0; i < 4; i++) p *= p;
    return difference * p;
}

INLINE u8 middle(u8 a, u8 b, u8 c) { return most_byte(least_byte(a, b), least_byte(most_byte(a, b), c)); }

/* With each column sorted, the median of nine is that of the greatest low, the middle middle and the
 * least high. The rows have n values and a pixel more on each side. */
INLINE void median_row(const u8 *a, const u8 *b, const u8 *c, idx n, u8 *sorted, u8 *out) {
    u8 *low = sorted, *mid = low + n + 6, *high = mid + n + 6;
    EACH(x, n + 6) {
        u8 p = a[x], q = b[x], r = c[x];
        low[x] = least_byte(least_byte(p, q), r), mid[x] = middle(p, q, r), high[x] = most_byte(most_byte(p, q), r);
    }
    EACH(x, n) out[x] = middle(most_byte(most_byte(low[x], low[x + 3]), low[x + 6]), middle(mid[x], mid[x + 3], mid[x + 6]),
                               least_byte(least_byte(high[x], high[x + 3]), high[x + 6]));
}

/* Rows pass through the steps in a wavefront: each step works one row behind the one before. */
KERNEL(denoise, 'h', "B:h,w,3 B:h,w,3 #0,100 #0,100 #0,1000") {
    const idx h = SIZE('h'), n = 3 * SIZE('w'), steps = (idx)job->number[1];
    const float tail = expf(-0.5f / (NUMBER(0) * NUMBER(0))), centre = 1 / (1 + 2 * tail), side = tail * centre;
    const Conduction k = conduction(NUMBER(2));
    const idx top = within(first - steps - 1, h), bottom = within(end + steps, h) + 1;
    SCRATCH(float, ring, (steps + 1) * n);
    SCRATCH(float, flows_up, steps * n + 1);
    SCRATCH(float, line, n + 6);
    SCRATCH(u8, bytes, 6 * (n + 6));
#define BYTES(y) (bytes + within(y, h) % 3 * (n + 6))
#define ROW(y) (ring + (y) % (steps + 1) * n)

    for (idx newest = top; newest <= end + steps; newest++) {
        if (newest < bottom) {
            const u8 *frame = job->array[1], *own = frame + newest * n;
            const u8 *above = frame + within(newest - 1, h) * n, *below = frame + within(newest + 1, h) * n;
            float *row = ROW(newest);
            EACH(x, n) line[3 + x] = centre * own[x] + side * (int16_t)(above[x] + below[x]);
            for (int c = 0; c < 3; c++) line[c] = line[3 + c], line[n + 3 + c] = line[n + c];
            EACH(x, n) row[x] = centre * line[3 + x] + side * (line[x] + line[6 + x]);
        }
        for (int c = 0; c < 3; c++) line[c] = line[n + c] = 0; /* Nothing flows through the sides. */
        for (idx step = 0; step < steps; step++) {
            idx y = newest - 1 - step;
            if (y < top || y >= bottom) continue;
            float *row = ROW(y), *up = flows_up + step * n;
            const float *below = y + 1 < bottom ? ROW(y + 1) : row;
            EACH(x, n - 3) line[3 + x] = flow(row[x + 3] - row[x], k);
            EACH(x, n) {
                float down = flow(below[x] - row[x], k);
                row[x] += down - up[x] + line[3 + x] - line[x];
                up[x] = down;
            }
        }
        const idx y = newest - steps;
        if (y >= top && y < bottom) {
            const float *row = ROW(y);
            u8 *rounded = BYTES(y);
            EACH(x, n) rounded[3 + x] = to_byte(row[x]);
            memcpy(rounded, rounded + 3, 3), memcpy(rounded + n + 3, rounded + n, 3);
        }
        if (y > first) median_row(BYTES(y - 2), BYTES(y - 1), BYTES(y), n, bytes + 3 * (n + 6), (u8 *)job->array[0] + (y - 1) * n);
    }
    return 1;
}
