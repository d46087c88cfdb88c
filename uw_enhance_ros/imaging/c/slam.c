#include "kernel.h"

KERNEL(local_contrast, 'h', "B:h,w,3 B:h,w,3 f:3 f:5 f:2,m,w") {
    const idx h = SIZE('h'), w = SIZE('w');
    float weights[3], taps[5];
    memcpy(weights, job->array[2], sizeof weights);
    memcpy(taps, job->array[3], sizeof taps);
    SCRATCH(u8, bytes, 3 * w);
    SCRATCH(float, mixed, w + 4);
    SCRATCH(float, ring, 5 * w);
    for (idx newest = first - 2; newest < end + 2; newest++) {
        split_bytes((const u8 *)job->array[1] + mirror(newest, h) * w * 3, w, bytes);
        EACH(x, w) mixed[2 + x] = weights[0] * bytes[x] + weights[1] * bytes[w + x] + weights[2] * bytes[2 * w + x];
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
        MapRow gain = map_row(job, 4, 0, y), offset = map_row(job, 4, 1, y);
        EACH(x, w) {
            float sum = 0;
            for (int i = 0; i < 5; i++) sum += taps[i] * rows[i][x];
            bytes[x] = to_byte(sum * map_at(gain, x) + map_at(offset, x));
        }
        u8 *out = (u8 *)job->array[0] + y * w * 3;
        EACH(x, w) out[3 * x] = out[3 * x + 1] = out[3 * x + 2] = bytes[x];
    }
    return 1;
}
