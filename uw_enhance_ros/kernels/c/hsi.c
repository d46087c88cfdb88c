/* The kernels for the HSI colour model, in which I = (B + G + R) / 3 and S = 1 - min(B, G, R) / I.
 *
 * imaging/hsi.py has the NumPy fallbacks. With sum = B + G + R and chroma = sum - 3 min(B, G, R), S is chroma / sum. */
#include "pixels.h"

/* Returns min S, min I, max S and max I of each row. */
KERNEL(hsi_row_extremes, 'h', "result: float32[h,4]", "frame: uint8[h,w,3]") {
    float *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const idx w = SIZE('w');
    SCRATCH(u8, planes, 3 * w);
    for (idx y = first; y < end; y++) {
        split_channels(frame + y * w * 3, w, planes);
        /* Floats that are not negative are ordered as their bits are, and integer reductions vectorise. */
        uint32_t min_saturation = UINT32_MAX, max_saturation = 0;
        int16_t min_sum = 3 * 255, max_sum = 0;
        SIMD_FOR(x, w) {
            const u8 blue = planes[x], green = planes[w + x], red = planes[2 * w + x];
            const int16_t sum = blue + green + red, chroma = sum - 3 * min_byte(min_byte(blue, green), red);
            const uint32_t saturation = float_to_bits(chroma / maxf(sum, 1));
            min_saturation = saturation < min_saturation ? saturation : min_saturation;
            max_saturation = saturation > max_saturation ? saturation : max_saturation;
            min_sum = sum < min_sum ? sum : min_sum;
            max_sum = sum > max_sum ? sum : max_sum;
        }
        result[4 * y] = bits_to_float(min_saturation);
        result[4 * y + 1] = min_sum / 3.0f;
        result[4 * y + 2] = bits_to_float(max_saturation);
        result[4 * y + 3] = max_sum / 3.0f;
    }
    return true;
}

/* Sets S' = s_gain S + s_offset and I' = i_gain I + i_offset, each clipped to its range, and keeps the hue. */
KERNEL(scale_hsi, 'h', "result: uint8[h,w,3]", "frame: uint8[h,w,3]", "s_gain: number", "s_offset: number",
       "i_gain: number", "i_offset: number") {
    u8 *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const float s_gain = NUMBER(2), s_offset = NUMBER(3), sum_gain = NUMBER(4) / 3, i_offset = NUMBER(5);
    const idx w = SIZE('w');
    SCRATCH(Pixel, pixels, w);
    for (idx y = first; y < end; y++) {
        unpack_pixels(frame + y * w * 3, w, pixels);
        SIMD_FOR(x, w) {
            const float blue = channel(pixels[x], BLUE), green = channel(pixels[x], GREEN);
            const float red = channel(pixels[x], RED);
            const float sum = blue + green + red, chroma = sum - 3 * minf(minf(blue, green), red);
            const float intensity = clampf(sum * sum_gain + i_offset, 0, 255);
            /* A colour's distance from grey is scaled by S' I' / (S I). Working with S' sum saves a division. */
            const float new_chroma = clampf(chroma * s_gain + sum * s_offset, 0, sum);
            const float third_of_gain = new_chroma * intensity / maxf(chroma * sum, 1);
            const float gain = 3 * third_of_gain, offset = intensity - sum * third_of_gain;
            pixels[x] = make_pixel(blue * gain + offset, green * gain + offset, red * gain + offset);
        }
        pack_pixels(pixels, w, result + y * w * 3);
    }
    return true;
}
