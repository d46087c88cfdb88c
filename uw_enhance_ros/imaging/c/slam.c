#include "kernel.h"

INLINE float mix(Pixel p, const float *weights) {
    return weights[0] * channel(p, 0) + weights[1] * channel(p, 1) + weights[2] * channel(p, 2);
}

/* 1 / sqrt(x), to 1 part in 1500. */
INLINE float inverse_root(float x) {
    float guess = float_of(0x5f1ffff9u - (bits_of(x) >> 1));
    return guess * 0.703952253f * (2.38924456f - x * guess * guess);
}

KERNEL(block_tones, 'm', "f:2,m,n B:h,w,3 f:3 # #") {
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n');
    float weights[3], *out = job->array[0];
    memcpy(weights, job->array[2], sizeof weights);
    SCRATCH(Pixel, pixels, w);
    SCRATCH(float, columns, 2 * (w + 1));
    SCRATCH(double, totals, 2 * (w + 1));
    float *sums = columns, *squares = columns + w + 1;
    const double height = (double)h / m, width = (double)w / n;
    for (idx i = first; i < end; i++) {
        const double top = i * height, bottom = top + height;
        EACH(x, w) sums[x] = squares[x] = 0;
        for (idx y = (idx)top; y < bottom && y < h; y++) {
            const float share = ((y + 1 < bottom ? y + 1 : bottom) - (y > top ? y : top)) / (height * width);
            load_row(job, y, pixels);
            EACH(x, w) {
                float tone = mix(pixels[x], weights);
                sums[x] += share * tone;
                squares[x] += share * tone * tone;
            }
        }
        double sum = 0, square = 0;
        for (idx x = 0; x < w; x++) {
            totals[2 * x + 2] = sum += sums[x];
            totals[2 * x + 3] = square += squares[x];
        }
        sum = square = 0;
        for (idx j = 0; j < n; j++) {
            const idx x = within((idx)((j + 1) * width), w + 1);
            const double part = (j + 1) * width - x;
            const double next_sum = totals[2 * x] + part * sums[x], next_square = totals[2 * x + 1] + part * squares[x];
            out[i * n + j] = next_sum - sum;
            out[(m + i) * n + j] = next_square - square;
            sum = next_sum, square = next_square;
        }
    }
    return 1;
}

KERNEL(local_contrast, 'h', "B:h,w,3 B:h,w,3 f:3 f:5 f:1,k,w f:3,m,w # # #") {
    const idx h = SIZE('h'), w = SIZE('w');
    const float share = NUMBER(0), kept = NUMBER(1), ceiling = NUMBER(2), *fine = job->array[4];
    float weights[3], taps[5];
    memcpy(weights, job->array[2], sizeof weights);
    memcpy(taps, job->array[3], sizeof taps);
    SCRATCH(Pixel, pixels, w);
    SCRATCH(float, mixed, w + 4);
    SCRATCH(float, ring, 5 * w);
    for (idx newest = first - 2; newest < end + 2; newest++) {
        load_row(job, mirror(newest, h), pixels);
        EACH(x, w) mixed[2 + x] = mix(pixels[x], weights);
        pad(mixed + 2, w, 2);
        float *rows[5];
        for (int i = 0; i < 5; i++) rows[i] = ring + (newest + 3 + i) % 5 * w;
        EACH(x, w) {
            float sum = 0;
            for (int i = 0; i < 5; i++) sum += taps[i] * mixed[x + i];
            rows[4][x] = sum;
        }
        const idx y = newest - 2;
        if (y < first) continue;
        EACH(x, w) {
            float sum = 0;
            for (int i = 0; i < 5; i++) sum += taps[i] * rows[i][x];
            mixed[x] = sum;
        }
        const Between at = between(y, h, SIZE('k'));
        const MapRow near = {fine + at.upper * w, fine + at.lower * w, at.share};
        const MapRow gain = map_row(job, 5, 0, y), offset = map_row(job, 5, 1, y), lift = map_row(job, 5, 2, y);
        EACH(x, w) {
            float level = map_at(near, x), detail = (mixed[x] - share * level - map_at(offset, x)) * map_at(gain, x);
            detail *= inverse_root(1 + detail * detail);
            Pixel tone = rounded(ceiling * detail + kept * level + map_at(lift, x), 255);
            pixels[x] = tone | tone << 8 | tone << 16;
        }
        store_row(job, y, pixels);
    }
    return 1;
}
