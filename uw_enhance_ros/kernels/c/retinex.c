/* The per-pixel part of multi-scale Retinex with colour restoration. imaging/retinex.py has the NumPy fallback. */
#include "pixels.h"
#include "upsampling.h"

/* Returns gains * (ln I - log_surround) ln(theta I / (I_B + I_G + I_R)) + offsets, with I = frame + 1. */
KERNEL(render_retinex, 'h', "result: uint8[h,w,3]", "frame: uint8[h,w,3]", "log_surround: float32[3,m,w]",
       "gains: float32[3]", "offsets: float32[3]", "theta: number") {
    u8 *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const float *log_surround = ARRAY(2), *gains = ARRAY(3), *offsets = ARRAY(4), inverse_theta = 1 / NUMBER(5);
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m');
    SCRATCH(Pixel, in, 2 * w);
    SCRATCH(float, log_sum, w);
    Pixel *out = in + w;
    for (idx y = first; y < end; y++) {
        unpack_pixels(frame + y * w * 3, w, in);
        SIMD_FOR(x, w) {
            const float sum = channel(in[x], BLUE) + channel(in[x], GREEN) + channel(in[x], RED) + 3;
            log_sum[x] = fast_ln(sum * inverse_theta);
        }
#pragma GCC unroll 3
        for (int c = 0; c < 3; c++) {
            const MapRow surround = map_row(log_surround + c * m * w, m, w, y, h);
            const float gain = gains[c], offset = offsets[c];
            SIMD_FOR(x, w) {
                const float log_level = fast_ln(channel(in[x], c) + 1);
                const float response = (log_level - map_at(surround, x)) * (log_level - log_sum[x]);
                const Pixel earlier_channels = c ? out[x] : 0;
                out[x] = earlier_channels | round_clamped(response * gain + offset, 255) << 8 * c;
            }
        }
        pack_pixels(out, w, result + y * w * 3);
    }
    return true;
}
