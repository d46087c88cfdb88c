/* The last step of the method rypro. methods/rypro.py has the NumPy fallback, and cites the paper. */
#include "pixels.h"

/* Replaces the frame's luma by gain * (median - weight * Laplacian(median)) + offset. The difference from the old luma
 * is added to all three channels, which keeps Cb and Cr. */
KERNEL(sharpen_luma, 'h', "result: uint8[h,w,3]", "frame: uint8[h,w,3]", "luma: uint8[h,w]", "median: uint8[h,w]",
       "gain: number", "offset: number", "weight: number") {
    /* The new luma is limited to this range, beyond which every channel saturates anyway. */
    enum { MIN_LUMA = -256, MAX_LUMA = 544 };
    u8 *result = ARRAY(0);
    const u8 *frame = ARRAY(1), *luma = ARRAY(2), *median = ARRAY(3);
    const float gain = NUMBER(4), offset = NUMBER(5), laplacian_gain = NUMBER(6) * gain;
    const idx h = SIZE('h'), w = SIZE('w');
    SCRATCH(u8, planes, 3 * w);
    SCRATCH(u8, padded, w + 2);
    SCRATCH(int16_t, change, w);
    u8 *centre = padded + 1;
    for (idx y = first; y < end; y++) {
        const u8 *above = median + clamp_index(y - 1, h) * w, *below = median + clamp_index(y + 1, h) * w;
        memcpy(centre, median + y * w, w);
        centre[-1] = centre[0];
        centre[w] = centre[w - 1];
        SIMD_FOR(x, w) {
            const int16_t laplacian = above[x] + below[x] + centre[x - 1] + centre[x + 1] - 4 * centre[x];
            const float above_min = centre[x] * gain - laplacian_gain * laplacian + (offset - MIN_LUMA);
            change[x] = round_clamped(above_min, MAX_LUMA - MIN_LUMA) + MIN_LUMA - luma[y * w + x];
        }
        split_channels(frame + y * w * 3, w, planes);
        u8 *out = result + y * w * 3;
        SIMD_FOR(x, w) {
            for (int c = 0; c < 3; c++) {
                int16_t level = planes[c * w + x] + change[x];
                level = level > 0 ? level : 0;
                out[3 * x + c] = (u8)(level < 255 ? level : 255);
            }
        }
    }
    return true;
}
