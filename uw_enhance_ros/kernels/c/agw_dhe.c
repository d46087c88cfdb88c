#include <math.h>

#include "kernel.h"

/* round(total / 3), for a total of up to 765 */
INLINE u8 third(uint16_t total) { return (u8)((uint32_t)(uint16_t)(total + 1) * 21846u >> 16); }

KERNEL(differential_histograms, 'h', "I:h,256 B:h,w,3") {
    const idx h = SIZE('h'), w = SIZE('w');
    SCRATCH(u8, bytes, 3 * w);
    SCRATCH(int16_t, ring, 3 * (w + 2));
    SCRATCH(int32_t, edges, w);
    for (idx newest = first - 1; newest <= end; newest++) {
        int16_t *below = ring + (newest + 3) % 3 * (w + 2) + 1;
        const int16_t *own = ring + (newest + 2) % 3 * (w + 2) + 1, *above = ring + (newest + 1) % 3 * (w + 2) + 1;
        split_bytes((const u8 *)job->array[1] + within(newest, h) * w * 3, w, bytes);
        EACH(x, w) below[x] = bytes[x] + bytes[w + x] + bytes[2 * w + x];
        below[-1] = below[0], below[w] = below[w - 1];
        if (newest <= first) continue;
        EACH(x, w) {
            int16_t falling = below[x + 1] - above[x - 1], rising = above[x + 1] - below[x - 1];
            float across = (int16_t)(falling + rising + 2 * (own[x + 1] - own[x - 1]));
            float down = (int16_t)(falling - rising + 2 * (below[x] - above[x]));
            edges[x] = (int32_t)(sqrtf(across * across + down * down) * (1.0f / 3) + 0.5f);
            bytes[x] = third(own[x]);
        }
        /* Neighbours often share a level, and would wait for each other in a single histogram. */
        uint32_t sums[4][256] = {{0}}, *out = (uint32_t *)job->array[0] + (newest - 1) * 256;
        idx x = 0;
        for (; x + 4 <= w; x += 4)
            for (int lane = 0; lane < 4; lane++) sums[lane][bytes[x + lane]] += edges[x + lane];
        for (; x < w; x++) sums[0][bytes[x]] += edges[x];
        EACH(v, 256) out[v] = sums[0][v] + sums[1][v] + sums[2][v] + sums[3][v];
    }
    return 1;
}

KERNEL(adaptive_gray_world, 'h', "B:h,w,3 B:h,w,3 f:3 f:256 # #0,1000") {
    const idx h = SIZE('h'), w = SIZE('w'), r = (idx)job->number[1], side = 2 * r + 1;
    const u8 *frame = job->array[1];
    const float *means = job->array[2], *curve = job->array[3], local = (1 - NUMBER(0)) / (side * side);
    const float global[3] = {NUMBER(0) * means[0], NUMBER(0) * means[1], NUMBER(0) * means[2]};
    SCRATCH(Pixel, pixels, w);
    SCRATCH(int32_t, padded, 3 * (w + side));
    SCRATCH(int32_t, boxes, 4 * w);
    SCRATCH(float, intensity, w);
    int32_t *columns = padded + 3 * r; /* Sums down the window, for each column and channel */
    int32_t *levels = boxes + 3 * w;
    for (idx y = first - 1 - r; y < first + r; y++) {
        const u8 *row = frame + mirror(y, h) * w * 3;
        EACH(x, 3 * w) columns[x] += row[x];
    }
    for (idx y = first; y < end; y++) {
        const u8 *entering = frame + mirror(y + r, h) * w * 3, *leaving = frame + mirror(y - 1 - r, h) * w * 3;
        EACH(x, 3 * w) columns[x] += (int16_t)(entering[x] - leaving[x]);
        for (idx i = 1; i <= r; i++) {
            memcpy(columns - 3 * i, columns + 3 * mirror(-i, w), 12);
            memcpy(columns + 3 * (w - 1 + i), columns + 3 * mirror(w - 1 + i, w), 12);
        }
        load_row(job, y, pixels);
        EACH(x, w) levels[x] = rounded((channel(pixels[x], 0) + channel(pixels[x], 1) + channel(pixels[x], 2)) * (1.0f / 3), 255);

        int32_t b = 0, g = 0, red = 0;
        for (idx x = 0; x < side; x++) b += padded[3 * x], g += padded[3 * x + 1], red += padded[3 * x + 2];
        for (idx x = 0; x < w; x++) {
            const int32_t *old = padded + 3 * x, *new = old + 3 * side;
            boxes[x] = b, boxes[w + x] = g, boxes[2 * w + x] = red;
            b += new[0] - old[0], g += new[1] - old[1], red += new[2] - old[2];
            intensity[x] = curve[levels[x]];
        }
        EACH(x, w) {
            float mean[3], balanced[3];
            for (int c = 0; c < 3; c++) mean[c] = most(global[c] + local * boxes[c * w + x], 1e-3f);
            /* Times the product of the three means, which cancels, to save three divisions. */
            for (int c = 0; c < 3; c++)
                balanced[c] = (channel(pixels[x], c) + 1e-6f * mean[c]) * mean[(c + 1) % 3] * mean[(c + 2) % 3];
            float scale = 3 * intensity[x] / (balanced[0] + balanced[1] + balanced[2]);
            pixels[x] = pixel(balanced[0] * scale, balanced[1] * scale, balanced[2] * scale);
        }
        store_row(job, y, pixels);
    }
    return 1;
}
