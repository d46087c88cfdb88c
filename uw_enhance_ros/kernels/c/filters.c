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

/* A tap's weight is the 16th power of floor + (top - (scale * distance)^2)^2, all in 65536ths. That is half its
 * Gaussian weight, to 1 part in 1000. By `farthest` it has come to nothing. */
typedef struct { uint16_t farthest, scale, top, floor; } Bell;

INLINE Bell bell(float nearness, float sigma) {
    const float root = exp2f((nearness - 1) / 32), scale = 65536 * sqrtf(0.67995f / 32 * root) / sigma;
    return (Bell){opaque(4.64f * sigma + 1), opaque(scale + 0.5f), opaque(65536 * 0.73535f * root), opaque(65536 * 0.45927f * root * root)};
}

/* What two taps add to each of `count` pixels: to each channel in 32nds of a level, and to the weight. */
INLINE void weigh(const int16_t *own, const int16_t *one, const int16_t *two, Bell bell, idx count, int16_t *changes) {
    const uint16_t zero = opaque(0); /* Adding a zero that it does not know keeps the compiler in 16 bits. */
#define BOTH for (int t = 0; t < 2; t++) /* Side by side, as each step waits for the one before. */
    EACH(x, count) {
        int16_t difference[2][3];
        uint16_t p[2] = {0};
        BOTH for (int c = 0; c < 3; c++) {
            difference[t][c] = (t ? two : one)[c * STRIDE + x] - own[c * STRIDE + x];
            p[t] += (uint16_t)abs(difference[t][c]);
        }
        BOTH p[t] >>= 6;
        BOTH p[t] = (p[t] < bell.farthest ? p[t] : bell.farthest) * bell.scale;
        BOTH p[t] = bell.top - times(p[t], p[t]);
        BOTH p[t] = bell.floor + times(p[t], p[t]);
        for (int step = 0; step < 4; step++) BOTH p[t] = times(p[t], p[t]) + zero;
        BOTH for (int c = 0; c < 3; c++) changes[(4 * t + c) * STRIDE + x] = signed_times(difference[t][c], p[t]);
        BOTH changes[(4 * t + 3) * STRIDE + x] = p[t] >> 4;
    }
}

/* The sum over a pixel's disc of one plane of the changes. What it gains from a tap, the pixel there loses, while
 * the weight is the same for both. `owed` holds that for the next two rows. */
INLINE int16_t settled(const int16_t *changes, int16_t *owed, int sign) {
#define TAP(t, dx) changes[4 * (t) * STRIDE - (dx)]
    const int16_t gains = TAP(0, 0) + TAP(1, 0) + TAP(2, 0) + TAP(3, 0) + TAP(4, 0) + TAP(5, 0);
    const int16_t losses = owed[0] + TAP(0, 1) + TAP(4, 2), next = owed[STRIDE] + TAP(1, 0) + TAP(2, -1) + TAP(3, 1);
    owed[STRIDE] = TAP(5, 0), owed[0] = next;
    return gains + sign * losses;
}

/* `bilateral` for the usual radii of 1 and 2, whose sums fit into 16 bits. */
INLINE int small_bilateral(const Job *job, idx first, idx end) {
    enum { REACH = 2, ONE = 2048 };
    const idx w = SIZE('w'), r = (idx)job->number[0];
    SCRATCH(int16_t, colours, 3 * 3 * STRIDE); /* In 64ths of a level */
    SCRATCH(int16_t, changes, 6 * 4 * STRIDE); /* Those of a tap that the disc lacks stay 0. */
    SCRATCH(int16_t, owed, 4 * 2 * STRIDE);
    _Alignas(64) int16_t shares[SPAN], smooth[3 * SPAN];
    u8 padded[3 * STRIDE] = {0}, last[3 * SPAN];
    Bell bells[3];
    for (int i = 0; i < 3; i++) bells[i] = bell(-LOG2_E * (1 << i) / (2 * r * r), NUMBER(1));
#define RING(y) (colours + ((y) + 3) % 3 * 3 * STRIDE)

    for (idx left = 0; left < w; left += SPAN) {
        const idx n = w - left < SPAN ? w - left : SPAN, whole = (n + 31) / 32 * 32;
        for (idx newest = first - REACH; newest < end + REACH; newest++) {
            const idx y = newest - REACH;
            int16_t *planes = RING(newest);
            const u8 *row = band_row(job, newest, REACH, left, n, whole + 32, padded);
            EACH(x, whole + 32) for (int c = 0; c < 3; c++) planes[c * STRIDE + x] = row[3 * x + c] << 6;
            if (y < first - REACH) continue;

            const int16_t *own = RING(y) + REACH, *below = RING(y + 1) + REACH;
            const int16_t *taps[] = {own + 1, below, below - 1, below + 1, own + 2, RING(y + 2) + REACH};
            for (idx t = 0; t < (r == 1 ? 2 : 6); t += 2)
                weigh(own, taps[t], taps[t + 1], bells[t / 2], whole + 16, changes + 4 * t * STRIDE);
            EACH(x, whole) {
                const int16_t total = ONE + settled(changes + 3 * STRIDE + REACH + x, owed + 6 * STRIDE + x, 1);
                shares[x] = (int32_t)(32767.0f * ONE / total);
            }
            for (int c = 0; c < 3; c++)
                EACH(x, whole) {
                    const int16_t sum = settled(changes + c * STRIDE + REACH + x, owed + 2 * c * STRIDE + x, -1);
                    smooth[c * SPAN + x] = (int16_t)((own[c * STRIDE + REACH + x] >> 2) + signed_times(sum, shares[x]) + 8) >> 4;
                }
            if (y < first) continue;

            u8 *out = (u8 *)job->array[0] + (y * w + left) * 3, *to = n == whole ? out : last;
            EACH(x, whole) for (int c = 0; c < 3; c++) to[3 * x + c] = smooth[c * SPAN + x];
            if (to != out) memcpy(out, to, 3 * n);
        }
    }
    return 1;
}

/* Two pixels give each other the same weight, so only the taps of the lower half-disc are weighed,
 * and kept for the rows below. The frame is taken in upright bands to keep all that in the cache. */
KERNEL(bilateral, 'h', "B:h,w,3 B:h,w,3 #0,7 #1,1000") {
    const idx w = SIZE('w'), r = (idx)job->number[0], depth = 2 * r + 1;
    if (r && r <= 2 && NUMBER(1) <= 101) return small_bilateral(job, first, end);
    const float steepness = -LOG2_E / (2 * NUMBER(1) * NUMBER(1));
    Tap tap[MOST_TAPS];
    idx taps = 0;
    for (idx y = 0; y <= r; y++)
        for (idx x = y ? -r : 1; x <= r; x++)
            if (x * x + y * y <= r * r) tap[taps++] = (Tap){x, y, -LOG2_E * (x * x + y * y) / (2.0f * r * r)};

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

/* Diffusion is worked in units of which a level has UNITS / k. There a quarter of the conduction is the 32nd power of a
 * quadratic in the difference's square, to 1 part in 3000. Less will not do: each step sharpens errors with the edges. */
#define UNITS 0.14500144f

INLINE float flow(float difference) {
    const float rest = most(0.71086659f - difference * difference, 0);
    float p = 0.45226361f + rest * rest;
    for (int i = 0; i < 5; i++) p *= p;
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
    const float units = UNITS / most(NUMBER(2), 0.01f), levels = 1 / units;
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
            EACH(x, n) row[x] = units * centre * line[3 + x] + units * side * (line[x] + line[6 + x]);
        }
        for (int c = 0; c < 3; c++) line[c] = line[n + c] = 0; /* Nothing flows through the sides. */
        for (idx step = 0; step < steps; step++) {
            idx y = newest - 1 - step;
            if (y < top || y >= bottom) continue;
            float *row = ROW(y), *up = flows_up + step * n;
            const float *below = y + 1 < bottom ? ROW(y + 1) : row;
            EACH(x, n - 3) line[3 + x] = flow(row[x + 3] - row[x]);
            EACH(x, n) {
                float down = flow(below[x] - row[x]);
                row[x] += down - up[x] + line[3 + x] - line[x];
                up[x] = down;
            }
        }
        const idx y = newest - steps;
        if (y >= top && y < bottom) {
            const float *row = ROW(y);
            u8 *rounded = BYTES(y);
            EACH(x, n) rounded[3 + x] = to_byte(levels * row[x]);
            memcpy(rounded, rounded + 3, 3), memcpy(rounded + n + 3, rounded + n, 3);
        }
        if (y > first) median_row(BYTES(y - 2), BYTES(y - 1), BYTES(y), n, bytes + 3 * (n + 6), (u8 *)job->array[0] + (y - 1) * n);
    }
    return 1;
}
