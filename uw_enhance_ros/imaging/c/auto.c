#include "kernel.h"

KERNEL(restore, 'h', "B:h,w,3 B:h,w,3 f:9,3 #") {
    enum { RUN = 128 }; /* No pixel needs its neighbours, so rows are taken as one line, in runs. */
    const idx count = (end - first) * SIZE('w');
    const u8 *in = (const u8 *)job->array[1] + first * SIZE('w') * 3;
    u8 *out = (u8 *)job->array[0] + first * SIZE('w') * 3;
    const float knee = 255 * NUMBER(0), (*k)[3] = job->array[2];
    float gain[3], borrow[3], spare[3], offset[3], shoulder[3], mix[3][3], bend[3];
    for (int c = 0; c < 3; c++) {
        /* On a scale of 0..255. A channel is read where it lies in its word, which saves a shift. */
        const float own = 1.0f / (1 << 8 * c), green = 1.0f / 256;
        gain[c] = k[2][c] * own, offset[c] = 255 * k[3][c];
        borrow[c] = k[0][c] * k[2][c] * green, spare[c] = k[1][c] * k[2][c] / 255 * green * own;
        shoulder[c] = k[4][c] / 255, bend[c] = k[5][c] / 255;
        for (int from = 0; from < 3; from++) mix[c][from] = k[6 + c][from];
    }
    Pixel pixels[RUN];
    for (idx start = 0; start < count; start += RUN) {
        const idx n = count - start < RUN ? count - start : RUN;
        unpack(in + 3 * start, n, pixels);
        for (idx x = 3 * (start + 4 * RUN); x < 3 * (start + 5 * RUN) && x < 3 * count; x += 64)
            __builtin_prefetch(in + x), __builtin_prefetch(out + x, 1);
        EACH(x, n) {
            float v[3], mixed[3], green = (int32_t)(pixels[x] & 0xff00);
            for (int c = 0; c < 3; c++) {
                float own = (int32_t)(pixels[x] & 255 << 8 * c);
                float t = own * gain[c] + offset[c] + green * (borrow[c] - spare[c] * own);
                float under = least(t, knee), over = t - under;
                t = most(under + over / (1 + shoulder[c] * over), 0);
                v[c] = t * ((1 + 255 * bend[c]) - bend[c] * t);
            }
            for (int c = 0; c < 3; c++) mixed[c] = mix[c][0] * v[0] + mix[c][1] * v[1] + mix[c][2] * v[2];
            pixels[x] = pixel(mixed[0], mixed[1], mixed[2]);
        }
        pack(pixels, n, out + 3 * start);
    }
    return 1;
}
