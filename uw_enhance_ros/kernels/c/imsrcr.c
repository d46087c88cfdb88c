/* The kernels of the method imsrcr. methods/imsrcr.py has the NumPy fallbacks, and cites the paper. */
#include "pixels.h"
#include "upsampling.h"

/* V of the HSV model, which is max(B, G, R). */
KERNEL(hsv_value, 'h', "result: uint8[h,w]", "frame: uint8[h,w,3]") {
    const idx w = SIZE('w'), count = (end - first) * w;
    u8 *out = (u8 *)ARRAY(0) + first * w;
    const u8 *in = (const u8 *)ARRAY(1) + first * w * 3;
    SIMD_FOR(x, count) out[x] = max_byte(max_byte(in[3 * x], in[3 * x + 1]), in[3 * x + 2]);
    return true;
}

/* Eq. 15: the ratio of V to its base layer, with a ratio of 1 at the level `unit_detail`. */
KERNEL(detail_layer, 'h', "result: uint8[h,w]", "value: uint8[h,w]", "base: float32[1,m,w]", "unit_detail: number") {
    u8 *result = ARRAY(0);
    const u8 *value = ARRAY(1);
    const float unit_detail = NUMBER(3);
    const idx h = SIZE('h'), w = SIZE('w');
    for (idx y = first; y < end; y++) {
        const MapRow base = map_row(ARRAY(2), SIZE('m'), w, y, h);
        SIMD_FOR(x, w) result[y * w + x] = to_byte(value[y * w + x] * unit_detail / maxf(map_at(base, x), 1));
    }
    return true;
}

/* Filters the detail layer by the weighted guided filter over 3 x 3 pixels (eq. 19 to 22), and multiplies it by the
 * base layer to get the new V. The saturation is multiplied by its gain in the table (eq. 12), and the hue is kept. */
KERNEL(recombine, 'h', "result: uint8[h,w,3]", "frame: uint8[h,w,3]", "detail: uint8[h,w]", "base: float32[1,m,w]",
       "saturation_gains: float32[256]", "epsilon: number", "unit_detail: number", "min_deviation: number") {
    u8 *result = ARRAY(0);
    const u8 *frame = ARRAY(1), *detail = ARRAY(2);
    const float *saturation_gains = ARRAY(4), epsilon = NUMBER(5), inverse_unit_detail = 1 / NUMBER(6);
    const float min_variance = NUMBER(7) * NUMBER(7);
    const idx h = SIZE('h'), w = SIZE('w');
    SCRATCH(Pixel, pixels, w);
    SCRATCH(int32_t, saturation, w);
    SCRATCH(float, rows, 5 * w + 4);
    float *column_sums = rows + 1, *column_squares = column_sums + w + 2; /* Both have a border on each side. */
    float *value = column_squares + w + 1, *new_value = value + w, *gain = new_value + w;

    for (idx y = first; y < end; y++) {
        const u8 *above = detail + clamp_index(y - 1, h) * w, *centre = detail + y * w;
        const u8 *below = detail + clamp_index(y + 1, h) * w;
        SIMD_FOR(x, w) {
            const float a = above[x], b = centre[x], c = below[x];
            column_sums[x] = a + b + c;
            column_squares[x] = a * a + b * b + c * c;
        }
        column_sums[-1] = column_sums[0];
        column_sums[w] = column_sums[w - 1];
        column_squares[-1] = column_squares[0];
        column_squares[w] = column_squares[w - 1];

        const MapRow base = map_row(ARRAY(3), SIZE('m'), w, y, h);
        SIMD_FOR(x, w) {
            const float sum = column_sums[x - 1] + column_sums[x] + column_sums[x + 1], mean = sum * (1.0f / 9);
            const float squares = column_squares[x - 1] + column_squares[x] + column_squares[x + 1];
            const float variance = (9 * squares - sum * sum) * (1.0f / 81);
            /* The filter's coefficient is v / (v + epsilon / (v + min_variance)), here with one division. */
            const float weighted = variance * (variance + min_variance);
            const float filtered = mean + (centre[x] - mean) * weighted / (weighted + epsilon + 1e-9f);
            new_value[x] = minf(map_at(base, x) * filtered * inverse_unit_detail, 255);
        }

        unpack_pixels(frame + y * w * 3, w, pixels);
        SIMD_FOR(x, w) {
            const float blue = channel(pixels[x], BLUE), green = channel(pixels[x], GREEN);
            const float red = channel(pixels[x], RED);
            const float high = maxf(maxf(blue, green), red), low = minf(minf(blue, green), red);
            value[x] = high;
            saturation[x] = (int32_t)((high - low) * 255 / maxf(high, 1) + 0.5f);
        }
        for (idx x = 0; x < w; x++) gain[x] = saturation_gains[saturation[x]];
        /* At a fixed hue, each channel's distance below V is proportional to S V. */
        SIMD_FOR(x, w) {
            const float scale = new_value[x] * gain[x] / maxf(value[x], 1), offset = new_value[x] - value[x] * scale;
            const Pixel pixel = pixels[x];
            pixels[x] = make_pixel(channel(pixel, BLUE) * scale + offset, channel(pixel, GREEN) * scale + offset,
                                   channel(pixel, RED) * scale + offset);
        }
        pack_pixels(pixels, w, result + y * w * 3);
    }
    return true;
}
