#include <math.h>

#include "planes.h"

static const float FORMS = 0.18f, FORMS_KEPT = 1.7f, DRIVE = 1.4f, SPECKS = 2.8f, BLACK = 12;

/* Tones are in 128ths of a level. */
typedef uint16_t Tone;
enum { STEPS = 128 };

/* ceiling * v / sqrt(1 + v * v), to 1 part in 1500. */
INLINE float limited(float v, float ceiling) {
    const float x = 1 + v * v, guess = float_of(0x5f1ffff9u - (bits_of(x) >> 1));
    return (0.703952253f * ceiling * v * guess) * (2.38924456f - x * guess * guess);
}

KERNEL(mixed, 'h', "H:h,w B:h,w,3 f:3") {
    const idx w = SIZE('w');
    const float *weights = job->array[2], b = STEPS * weights[0], g = STEPS * weights[1], r = STEPS * weights[2];
    SCRATCH(Pixel, pixels, w);
    for (idx y = first; y < end; y++) {
        Tone *out = (Tone *)job->array[0] + y * w;
        load_row(job, y, pixels);
        EACH(x, w) {
            const Pixel p = pixels[x]; /* Masked where they stand, which saves the shifts. */
            const float tone = b * (int32_t)(p & 0xff) + g / 256 * (int32_t)(p & 0xff00) + r / 65536 * (int32_t)(p & 0xff0000);
            out[x] = (Tone)bits_of(tone + ROUNDER);
        }
    }
    return 1;
}

/* How much of pixel `at` lies in block `i` of those of this `size`, as a share of the block. */
INLINE float overlap(idx at, idx i, double size) {
    const double start = i * size, stop = start + size, inside = (at + 1 < stop ? at + 1 : stop) - (at > start ? at : start);
    return inside > 0 ? inside / size : 0;
}

/* How a row of w is reduced to the means of n blocks. The row has `span` zeros after it. */
typedef struct { idx n, span, *starts; float *weights; } Narrowing;

#define SPAN(n, w) (((w) / (n) + 9) / 8 * 8)
#define NARROWING(name, n, w)                                                                      \
    SCRATCH(idx, name##_starts, (n) + 3);                                                          \
    SCRATCH(float, name##_weights, ((n) + 3) * SPAN(n, w));                                        \
    const Narrowing name = narrowing(n, w, name##_starts, name##_weights)

INLINE Narrowing narrowing(idx n, idx w, idx *starts, float *weights) {
    const idx span = SPAN(n, w);
    for (idx j = 0; j < n; j++) {
        starts[j] = j * w / n;
        for (idx i = 0; i < w / n + 2; i++) weights[j * span + i] = overlap(starts[j] + i, j, (double)w / n);
    }
    return (Narrowing){n, span, starts, weights};
}

/* For one or two rows, which share the work of finding their weights. */
INLINE void narrow_spans(Narrowing by, idx span, int count, float *const *rows, float *const *outs) {
    typedef float Half __attribute__((vector_size(16), aligned(4), may_alias));
    for (idx j = 0; j < by.n; j += 4) { /* Four blocks a turn, so that one sum across lanes serves them all. */
        Half sums[2][4] = {{{0}}};
        for (idx i = 0; i < span; i += 8)
            for (int k = 0; k < 4; k++)
                for (int r = 0; r < count; r++) {
                    const float *in = rows[r] + by.starts[j + k] + i, *weights = by.weights + (j + k) * span + i;
                    sums[r][k] += *(Half *)in * *(Half *)weights + *(Half *)(in + 4) * *(Half *)(weights + 4);
                }
#define FOLD(a, b) ((Half){a[0], a[2], b[0], b[2]} + (Half){a[1], a[3], b[1], b[3]})
        for (int r = 0; r < count; r++) {
            const Half left = FOLD(sums[r][0], sums[r][1]), right = FOLD(sums[r][2], sums[r][3]), all = FOLD(left, right);
            if (j + 4 <= by.n) *(Half *)(outs[r] + j) = all;
            else for (idx k = j; k < by.n; k++) outs[r][k] = all[k - j];
        }
    }
}

/* Small frames have the shortest span, and the most blocks for their size. */
INLINE void narrow_rows(Narrowing by, int count, float *const *rows, float *const *outs) {
    if (by.span == 8) narrow_spans(by, 8, count, rows, outs);
    else for (int r = 0; r < count; r++) narrow_spans(by, by.span, 1, rows + r, outs + r);
}

#define EACH_ROW_OF_BLOCK(y, i, h, m) for (idx y = (i) * (h) / (m); y * (m) < ((i) + 1) * (h); y++)

KERNEL(block_tones, 'm', "f:2,m,n H:h,w # #") {
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n');
    float *out = job->array[0];
    NARROWING(by, n, w);
    SCRATCH(float, sums, w + by.span);
    SCRATCH(float, squares, w + by.span);
    for (idx i = first; i < end; i++) {
        EACH(x, w) sums[x] = squares[x] = 0;
        EACH_ROW_OF_BLOCK(y, i, h, m) { /* Two rows a turn. One beyond the block has no share. */
            const Tone *a = (const Tone *)job->array[1] + y * w, *b = a + w * (y + 1 < h);
            const float own = overlap(y, i, (double)h / m) / STEPS;
            const float next = overlap(++y, i, (double)h / m) / STEPS;
            EACH(x, w) {
                const float upper = a[x], lower = b[x], p = own * upper, q = next * lower;
                sums[x] += p + q, squares[x] = squares[x] + p * upper + q * lower;
            }
        }
        narrow_rows(by, 2, (float *[]){sums, squares}, (float *[]){out + i * n, out + (m + i) * n});
        EACH(j, n) out[(m + i) * n + j] *= 1.0f / STEPS;
    }
    return 1;
}

KERNEL(block_levels, 'm', "f:1,m,n f:1,h,w # #") {
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n');
    NARROWING(by, n, w);
    SCRATCH(float, sums, w + by.span);
    for (idx i = first; i < end; i++) {
        EACH(x, w) sums[x] = 0;
        EACH_ROW_OF_BLOCK(y, i, h, m) {
            const float share = overlap(y, i, (double)h / m), *row = (const float *)job->array[1] + y * w;
            EACH(x, w) sums[x] += share * row[x];
        }
        narrow_rows(by, 1, (float *[]){sums}, (float *[]){(float *)job->array[0] + i * n});
    }
    return 1;
}

KERNEL(detail_power, 'h', "f:1,h,w f:2,h,w f:1,h,w f:1,m,n #") {
    const idx h = SIZE('h'), w = SIZE('w');
    const float forms = NUMBER(0);
    WIDENING(by, SIZE('n'), w);
    ENLARGED(broad, by, job->array[3], SIZE('m'), w);
    for (idx y = first; y < end; y++) {
        const float down = enlarge(&broad, y, h), *upper = broad.upper, *rise = broad.rise;
        const float *means = (const float *)job->array[1] + y * w, *squares = means + h * w;
        const float *near = (const float *)job->array[2] + y * w;
        float *out = (float *)job->array[0] + y * w;
        EACH(x, w) {
            const float detail = means[x] - near[x] + forms * (near[x] - (upper[x] + down * rise[x]));
            out[x] = squares[x] - means[x] * means[x] + detail * detail;
        }
    }
    return 1;
}

KERNEL(detail_gains, WHOLE, "f:3,m,n f:1,m,n f:1,m,n # # # #") {
    const idx count = SIZE('m') * SIZE('n');
    const float removed = NUMBER(0), noise = NUMBER(1), reserve = NUMBER(2), ceiling = NUMBER(3);
    const float *power = job->array[1], *local = job->array[2];
    float *out = job->array[0];
    EACH(i, count) {
        const float spread = sqrtf(most(power[i] - removed, 0)) * (1 / DRIVE), lit = 1 + local[i] * (1 / BLACK);
        const float gain = out[i] = 1 / (spread + (noise + SPECKS / (lit * lit)) * reserve);
        out[count + i] = least(2 * spread * gain, 1), out[2 * count + i] = FORMS * ceiling * gain + 1;
    }
    return 1;
}

KERNEL(contrast_plan, WHOLE, "f:3,m,n f:3,m,n f:1,m,n #") {
    const idx count = SIZE('m') * SIZE('n');
    const float evening = 1 - NUMBER(0), *gains = job->array[1], *broad = job->array[2];
    float *out = job->array[0];
    EACH(i, count) {
        out[i] = gains[i], out[count + i] = FORMS * broad[i];
        out[2 * count + i] = (1 - FORMS_KEPT) * broad[i] + evening * (128 - broad[i]) * gains[count + i];
    }
    return 1;
}

/* A row of greys as BGR. */
INLINE void triple(const u8 *greys, idx w, u8 *bgr) {
    idx x = 0;
    for (Bytes v; x + 16 <= w; x += 16) {
        memcpy(&v, greys + x, 16);
        const Bytes parts[] = {SHUFFLE(v, 0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5),
                               SHUFFLE(v, 5, 5, 6, 6, 6, 7, 7, 7, 8, 8, 8, 9, 9, 9, 10, 10),
                               SHUFFLE(v, 10, 11, 11, 11, 12, 12, 12, 13, 13, 13, 14, 14, 14, 15, 15, 15)};
        for (int i = 0; i < 3; i++) memcpy(bgr + 3 * x + 16 * i, parts + i, 16);
    }
    for (; x < w; x++) memset(bgr + 3 * x, greys[x], 3);
}

KERNEL(local_contrast, 'h', "B:h,w,3 H:h,w f:2 f:1,k,l f:3,m,n # # #") {
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), cells = m * SIZE('n');
    const float share = NUMBER(0), kept = NUMBER(1), ceiling = NUMBER(2), *taps = job->array[2], *plan = job->array[4];
    const uint16_t outer = opaque(rounded(65536 * taps[0], 16383)), inner = opaque(rounded(65536 * taps[1], 16383));
    const uint16_t centre = opaque(65535 - 2 * outer - 2 * inner);
    WIDENING(fine, SIZE('l'), w);
    WIDENING(coarse, SIZE('n'), w);
    ENLARGED(near, fine, job->array[3], SIZE('k'), w);
    ENLARGED(gain, coarse, plan, m, w);
    ENLARGED(offset, coarse, plan + cells, m, w);
    ENLARGED(lift, coarse, plan + 2 * cells, m, w);
    SCRATCH(Tone, padded, w + 32);
    SCRATCH(Tone, smooth, w);
    SCRATCH(float, details, 2 * w);
    SCRATCH(u8, greys, w);
    Tone *line = padded + 16;
    float *bases = details + w;
    for (idx y = first; y < end; y++) {
        const Tone *rows[5];
        for (int i = 0; i < 5; i++) rows[i] = (const Tone *)job->array[1] + mirror(y - 2 + i, h) * w;
        /* The three products lose half a step each, on average. */
#define BLURRED(a, b, c, d, e) (times(a + e, outer) + times(b + d, inner) + times(c, centre))
        EACH(x, w) line[x] = BLURRED(rows[0][x], rows[1][x], rows[2][x], rows[3][x], rows[4][x]) + 2;
        for (idx i = 1; i <= 2; i++) line[-i] = line[mirror(-i, w)], line[w - 1 + i] = line[mirror(w - 1 + i, w)];
        EACH(x, w) smooth[x] = BLURRED(line[x - 2], line[x - 1], line[x], line[x + 1], line[x + 2]) + 1;

        const float a = enlarge(&near, y, h), b = enlarge(&gain, y, h);
        enlarge(&offset, y, h), enlarge(&lift, y, h);
#define LOCAL(map, down) (map.upper[x] + down * map.rise[x])
        EACH(x, w) {
            const float level = LOCAL(near, a);
            details[x] = (smooth[x] * (1.0f / STEPS) - LOCAL(offset, b) - share * level) * LOCAL(gain, b);
            bases[x] = kept * level + LOCAL(lift, b);
        }
        EACH(x, w) greys[x] = to_byte(limited(details[x], ceiling) + bases[x]);
        triple(greys, w, (u8 *)job->array[0] + 3 * y * w);
    }
    return 1;
}
