/* Between BGR and the planes of video. */
#include "kernel.h"

#define AFFINE(k, a, b, c) ((k)[0] * (a) + (k)[1] * (b) + (k)[2] * (c) + (k)[3])

KERNEL(from_yuv, 'h', "B:h,w,3 B:h,w B:m,n B:m,n f:3,4") {
    const idx w = SIZE('w'), n = SIZE('n'), down = (SIZE('h') + SIZE('m') - 1) / SIZE('m'), across = (w + n - 1) / n;
    float k[3][4];
    memcpy(k, job->array[4], sizeof k);
    SCRATCH(Pixel, pixels, w);
    SCRATCH(Pixel, chroma, n * across);
    for (idx y = first; y < end; y++) {
        const u8 *luma = (const u8 *)job->array[1] + y * w;
        const u8 *u = (const u8 *)job->array[2] + y / down * n, *v = (const u8 *)job->array[3] + y / down * n;
        if (y == first || y % down == 0) {
            if (across == 2) EACH(x, n) chroma[2 * x] = chroma[2 * x + 1] = u[x] | v[x] << 8;
            else for (idx i = 0; i < across; i++) EACH(x, n) chroma[across * x + i] = u[x] | v[x] << 8;
        }
        EACH(x, w) pixels[x] = luma[x];
        EACH(x, w) {
            const float a = (int32_t)pixels[x], b = channel(chroma[x], 0), c = channel(chroma[x], 1);
            pixels[x] = pixel(AFFINE(k[0], a, b, c), AFFINE(k[1], a, b, c), AFFINE(k[2], a, b, c));
        }
        store_row(job, y, pixels);
    }
    return 1;
}

KERNEL(yuv_planes, 'm', "B:6,m,n B:m,2,n,6 f:3,4") {
    const idx m = SIZE('m'), n = SIZE('n'), w = 2 * n;
    u8 *out = job->array[0];
    float k[3][4];
    memcpy(k, job->array[2], sizeof k);
    SCRATCH(Pixel, upper, 3 * w);
    Pixel *lower = upper + w, *levels = lower + w;
    for (idx y = first; y < end; y++) {
        unpack((const u8 *)job->array[1] + 6 * y * w, 2 * w, upper);
        u8 *luma = out + 2 * y * w, *u = out + (4 * m + y) * n, *v = u + m * n;
        EACH(x, 2 * w) luma[x] = to_byte(AFFINE(k[0], channel(upper[x], 0), channel(upper[x], 1), channel(upper[x], 2)));
        EACH(x, n) {
#define SUM(mask) ((upper[2 * x] & mask) + (upper[2 * x + 1] & mask) + (lower[2 * x] & mask) + (lower[2 * x + 1] & mask))
            const int32_t outer = SUM(0xff00ff), middle = SUM(0xff00); /* Blue and red have room to add up in one word. */
            const float b = 0.25f * (outer & 0xffff), g = 0.25f * (middle >> 8), r = 0.25f * (outer >> 16);
            levels[x] = rounded(AFFINE(k[1], b, g, r), 255) | rounded(AFFINE(k[2], b, g, r), 255) << 8;
        }
        EACH(x, n) u[x] = levels[x], v[x] = levels[x] >> 8;
    }
    return 1;
}
