#include "kernel.h"

KERNEL(sharpen_luminance, 'h', "B:h,w,3 B:h,w,3 B:h,w B:h,w # # #") {
    const idx h = SIZE('h'), w = SIZE('w');
    const float gain = NUMBER(0), shift = NUMBER(1), weight = NUMBER(2) * gain;
    const u8 *new = job->array[3];
    SCRATCH(u8, bytes, 3 * w);
    SCRATCH(u8, own, w + 2);
    SCRATCH(int16_t, change, w);
    for (idx y = first; y < end; y++) {
        const u8 *above = new + within(y - 1, h) * w, *below = new + within(y + 1, h) * w;
        const u8 *old = (const u8 *)job->array[2] + y * w;
        memcpy(own + 1, new + y * w, w);
        own[0] = own[1], own[w + 1] = own[w];
        EACH(x, w) {
            int16_t laplacian = above[x] + below[x] + own[x] + own[x + 2] - 4 * own[x + 1];
            change[x] = rounded(own[x + 1] * gain - weight * laplacian + (shift + 256), 800) - 256 - old[x];
        }
        split_bytes((const u8 *)job->array[1] + y * w * 3, w, bytes);
        u8 *out = (u8 *)job->array[0] + y * w * 3;
        EACH(x, w) {
            for (int c = 0; c < 3; c++) {
                int16_t sum = bytes[c * w + x] + change[x];
                sum = sum > 0 ? sum : 0;
                out[3 * x + c] = (u8)(sum < 255 ? sum : 255);
            }
        }
    }
    return 1;
}
