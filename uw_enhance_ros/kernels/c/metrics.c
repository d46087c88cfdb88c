/* The loops of the scores that tables and diagnostics take of every frame. */
#include "kernel.h"

typedef float Lanes __attribute__((vector_size(16), aligned(4), may_alias));

/* The share of pixel i that lies in cell j, when `length` pixels are divided among `cells`; over a cell's size. */
INLINE float overlap(idx i, idx j, idx length, idx cells) {
    const idx low = i * cells > j * length ? i * cells : j * length;
    const idx high = (i + 1) * cells < (j + 1) * length ? (i + 1) * cells : (j + 1) * length;
    return high > low ? (float)(high - low) / length : 0;
}

KERNEL(shrink, 'm', "B:m,n,3 B:h,w,3 # #") {
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n'), reach = (w + n - 1) / n + (w % n != 0);
    SCRATCH(float, sums, 3 * (w + reach) + 1);
    SCRATCH(float, weights, n * reach);
    SCRATCH(idx, starts, n);
    SCRATCH(float, means, 3 * n + 1);
    for (idx j = 0; j < n; j++) {
        starts[j] = j * w / n;
        for (idx t = 0; t < reach; t++) weights[j * reach + t] = overlap(starts[j] + t, j, w, n);
    }
    for (idx i = first; i < end; i++) {
        EACH(x, 3 * w) sums[x] = 0;
        for (idx y = i * h / m; y * m < (i + 1) * h; y += 2) {
            const u8 *upper = (const u8 *)job->array[1] + y * w * 3, *lower = y + 1 < h ? upper + w * 3 : upper;
            const float a = overlap(y, i, h, m), b = overlap(y + 1, i, h, m);
            EACH(x, 3 * w) sums[x] += a * upper[x] + b * lower[x];
        }
        for (idx j = 0; j < n; j++) {
            Lanes total = {0};
            for (idx t = 0; t < reach; t++) total += *(const Lanes *)(sums + 3 * (starts[j] + t)) * weights[j * reach + t];
            *(Lanes *)(means + 3 * j) = total; /* The next pixel overwrites the fourth lane. */
        }
        u8 *out = (u8 *)job->array[0] + i * n * 3;
        EACH(x, 3 * n) out[x] = to_byte(means[x]);
    }
    return 1;
}

/* CIELAB's cube root, with its tangent below the knee. Newton's steps for the inverse root need no division. */
INLINE float lab_root(float t) {
    const float knee = 216.0f / 24389, v = most(t, knee), third = v * (1.0f / 3);
    float r = float_of(0x54a2fa8c - (int32_t)((int32_t)bits_of(v) * (1.0f / 3)));
    for (int step = 0; step < 3; step++) r *= 4.0f / 3 - third * r * (r * r);
    return v * r * r + least(t - knee, 0) * (841.0f / 108);
}

/* Row y of the first argument as f(X), f(Y) and f(Z), by the table and the matrix that follow it. */
INLINE void lab_roots(const Job *job, idx y, float *roots) {
    const idx w = SIZE('w');
    const u8 *in = (const u8 *)job->array[1] + y * w * 3;
    const float *linear = job->array[2];
    float k[3][3];
    memcpy(k, job->array[3], sizeof k);
    for (idx x = 0; x < w; x++)
        for (int c = 0; c < 3; c++) roots[c * w + x] = linear[in[3 * x + c]];
    EACH(x, w) {
        const float b = roots[x], g = roots[w + x], r = roots[2 * w + x];
        for (int c = 0; c < 3; c++) roots[c * w + x] = k[c][0] * b + k[c][1] * g + k[c][2] * r;
    }
    EACH(x, 3 * w) roots[x] = lab_root(roots[x]);
}

/* The mean of each of `rows` rows. In lanes, since the compiler may not reorder a sum. */
INLINE void row_means(const float *values, idx rows, idx w, float *means) {
    for (idx i = 0; i < rows; i++, values += w) {
        float lanes[16] = {0};
        double sum = 0;
        idx x = 0;
        for (; x + 16 <= w; x += 16) EACH(lane, 16) lanes[lane] += values[x + lane];
        for (; x < w; x++) sum += values[x];
        for (int lane = 0; lane < 16; lane++) sum += lanes[lane];
        means[i] = sum / w;
    }
}

KERNEL(cast_moments, 'h', "f:h,4 B:h,w,3 f:256 f:3,3") {
    const idx w = SIZE('w');
    SCRATCH(float, v, 4 * w);
    for (idx y = first; y < end; y++) {
        lab_roots(job, y, v);
        EACH(x, w) {
            const float a = v[x] - v[w + x], b = v[w + x] - v[2 * w + x];
            v[x] = a, v[w + x] = b, v[2 * w + x] = a * a, v[3 * w + x] = b * b;
        }
        row_means(v, 4, w, (float *)job->array[0] + 4 * y);
    }
    return 1;
}

KERNEL(lab_bytes, 'h', "B:3,h,w B:h,w,3 f:256 f:3,3") {
    const idx h = SIZE('h'), w = SIZE('w');
    SCRATCH(float, v, 3 * w);
    for (idx y = first; y < end; y++) {
        u8 *light = (u8 *)job->array[0] + y * w, *a = light + h * w, *b = a + h * w;
        lab_roots(job, y, v);
        EACH(x, w) {
            light[x] = to_byte(2.55f * (116 * v[w + x] - 16));
            a[x] = to_byte(500 * (v[x] - v[w + x]) + 128), b[x] = to_byte(200 * (v[w + x] - v[2 * w + x]) + 128);
        }
    }
    return 1;
}

KERNEL(chroma_means, 'h', "f:h,3 B:3,h,w #") {
    const idx h = SIZE('h'), w = SIZE('w');
    const float square = NUMBER(0) * NUMBER(0);
    SCRATCH(float, v, 3 * w);
    for (idx y = first; y < end; y++) {
        const u8 *light = (const u8 *)job->array[1] + y * w, *a = light + h * w, *b = a + h * w;
        EACH(x, w) {
            const float own = most(a[x] * a[x] + b[x] * b[x], 1), apart = 1 - square / own;
            v[x] = __builtin_sqrtf(own), v[w + x] = __builtin_sqrtf(own / (own + light[x] * light[x]));
            v[2 * w + x] = most(apart, -apart);
        }
        row_means(v, 3, w, (float *)job->array[0] + 3 * y);
    }
    return 1;
}

KERNEL(count_opponents, 'm', "I:m,2,1021 B:h,w,3") {
    const idx count = SIZE('h') * SIZE('w');
    const u8 *in = job->array[1];
    for (idx i = first; i < end; i++) {
        /* Neighbours often share a value, and would wait for each other in a single histogram. */
        uint32_t counts[4][2 * 1021] = {{0}}, *out = (uint32_t *)job->array[0] + i * 2 * 1021;
        for (idx x = 0; x < count; x++) {
            const int b = in[3 * x], g = in[3 * x + 1], r = in[3 * x + 2];
            counts[x & 3][510 + 2 * (r - g)]++;
            counts[x & 3][1021 + 510 + r + g - 2 * b]++;
        }
        EACH(v, 2 * 1021) out[v] = counts[0][v] + counts[1][v] + counts[2][v] + counts[3][v];
    }
    return 1;
}

KERNEL(block_contrasts, 'm', "f:m,2,3 B:h,w,3 #1,1000000000") {
    const idx h = SIZE('h'), n = 3 * SIZE('w'), band = (idx)job->number[0], blocks = SIZE('w') / band;
    SCRATCH(u8, rows, 3 * (n + 6));
    SCRATCH(int16_t, low, 4 * n);
    SCRATCH(float, lowest, 12 * blocks + 1);
    int16_t *faint = low + n, *high = faint + n, *strong = high + n;
    float *highest = lowest + 6 * blocks;
    for (idx i = first; i < end; i++) {
        EACH(x, n) low[x] = faint[x] = INT16_MAX, high[x] = strong[x] = 0;
        for (idx y = i * band; y < (i + 1) * band && y < h; y++) {
            for (idx d = 0; d < 3; d++) { /* Each with its first and its last pixel repeated */
                u8 *row = memcpy(rows + d * (n + 6) + 3, (const u8 *)job->array[1] + within(y + d - 1, h) * n, n);
                memcpy(row - 3, row, 3), memcpy(row + n, row + n - 3, 3);
            }
            const u8 *above = rows + 3, *row = above + n + 6, *below = row + n + 6;
            EACH(x, n) {
                const int16_t v = row[x], slope = above[x] + above[x + 3] + row[x + 3] - row[x - 3] - below[x - 3] - below[x];
                const int16_t edge = 2 * (slope < 0 ? -slope : slope);
                low[x] = v < low[x] ? v : low[x], high[x] = v > high[x] ? v : high[x];
                faint[x] = edge < faint[x] ? edge : faint[x], strong[x] = edge > strong[x] ? edge : strong[x];
            }
        }
        for (idx plane = 0; plane < 6; plane++) /* The levels of three channels, then their edges */
            for (idx j = 0; j < blocks; j++) {
                const idx at = plane / 3 * n + 3 * j * band + plane % 3;
                int16_t a = INT16_MAX, b = 0;
                for (idx x = at; x < at + 3 * band; x += 3) a = low[x] < a ? low[x] : a, b = high[x] > b ? high[x] : b;
                lowest[plane * blocks + j] = a, highest[plane * blocks + j] = b;
            }
        EACH(j, 3 * blocks) {
            const float q = most((highest[j] - lowest[j]) / most(highest[j] + lowest[j], 1), 1e-20f);
            const float a = lowest[3 * blocks + j], b = highest[3 * blocks + j];
            lowest[j] = -q * ln(q), lowest[3 * blocks + j] = 2 * ln(a > 0 ? b / most(a, 1) : 1);
        }
        row_means(lowest, 6, blocks, (float *)job->array[0] + 6 * i);
    }
    return 1;
}
