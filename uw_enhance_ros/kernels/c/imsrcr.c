#include "kernel.h"

#define UNIT_DETAIL 128.0f
#define VARIANCE_FLOOR (0.255f * 0.255f)

KERNEL(brightest_channel, 'h', "B:h,w B:h,w,3") {
    const u8 *in = (const u8 *)job->array[1] + first * SIZE('w') * 3;
    u8 *out = (u8 *)job->array[0] + first * SIZE('w');
    const idx count = (end - first) * SIZE('w');
    EACH(x, count) out[x] = most_byte(most_byte(in[3 * x], in[3 * x + 1]), in[3 * x + 2]);
    return 1;
}

KERNEL(detail_layer, 'h', "B:h,w B:h,w f:1,m,w") {
    const idx w = SIZE('w');
    for (idx y = first; y < end; y++) {
        const u8 *value = (const u8 *)job->array[1] + y * w;
        u8 *out = (u8 *)job->array[0] + y * w;
        MapRow base = map_row(job, 2, 0, y);
        EACH(x, w) out[x] = to_byte(value[x] * UNIT_DETAIL / most(map_at(base, x), 1));
    }
    return 1;
}

KERNEL(recombine, 'h', "B:h,w,3 B:h,w,3 B:h,w f:1,m,w f:256 #") {
    const idx h = SIZE('h'), w = SIZE('w');
    const u8 *detail = job->array[2];
    const float *gains = job->array[4], smoothing = NUMBER(0);
    SCRATCH(Pixel, pixels, w);
    SCRATCH(int32_t, saturation, w);
    SCRATCH(float, v, 5 * w + 4);
    float *sums = v + 1, *squares = sums + w + 2, *value = squares + w + 1, *new_value = value + w;
    float *gain = new_value + w;
    for (idx y = first; y < end; y++) {
        const u8 *own = detail + y * w, *above = detail + within(y - 1, h) * w, *below = detail + within(y + 1, h) * w;
        EACH(x, w) {
            float a = above[x], b = own[x], c = below[x];
            sums[x] = a + b + c, squares[x] = a * a + b * b + c * c;
        }
        pad(sums, w, 1), pad(squares, w, 1);
        MapRow light = map_row(job, 3, 0, y);
        EACH(x, w) {
            float total = sums[x - 1] + sums[x] + sums[x + 1], mean = total * (1.0f / 9);
            float variance = (9 * (squares[x - 1] + squares[x] + squares[x + 1]) - total * total) * (1.0f / 81);
            float edge = variance * (variance + VARIANCE_FLOOR);
            float filtered = mean + (own[x] - mean) * edge / (edge + smoothing + 1e-9f);
            new_value[x] = least(map_at(light, x) * filtered * (1 / UNIT_DETAIL), 255);
        }
        load_row(job, y, pixels);
        EACH(x, w) {
            float b = channel(pixels[x], 0), g = channel(pixels[x], 1), r = channel(pixels[x], 2);
            float high = most(most(b, g), r), low = least(least(b, g), r);
            value[x] = high, saturation[x] = (int32_t)((high - low) * 255 / most(high, 1) + 0.5f);
        }
        for (idx x = 0; x < w; x++) gain[x] = gains[saturation[x]];
        EACH(x, w) {
            float spread = new_value[x] * gain[x] / most(value[x], 1);
            float base = new_value[x] - value[x] * spread;
            Pixel p = pixels[x];
            pixels[x] = pixel(channel(p, 0) * spread + base, channel(p, 1) * spread + base, channel(p, 2) * spread + base);
        }
        store_row(job, y, pixels);
    }
    return 1;
}
