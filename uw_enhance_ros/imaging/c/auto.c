#include "kernel.h"

KERNEL(restore, 'h', "B:h,w,3 B:h,w,3 f:6,4 f:4,m,w") {
    const idx w = SIZE('w');
    float k[6][4];
    memcpy(k, job->array[2], sizeof k);
    const float bend = k[3][0], fine = k[3][1], warmth = k[3][2], coolness = k[3][3];
    const float darkest = k[4][0], dark_level = k[4][1], dark = k[4][2], bright = k[4][3];
    const float warm_gain = k[5][0], cool_gain = k[5][1], blue_kept = k[5][2];
    SCRATCH(Pixel, pixels, w);
    for (idx row = first; row < end; row++) {
        const MapRow lights = map_row(job, 3, 0, row), pivots = map_row(job, 3, 1, row);
        const MapRow boosts = map_row(job, 3, 2, row), vivids = map_row(job, 3, 3, row);
        load_row(job, row, pixels);
        EACH(x, w) {
            const float blue = channel(pixels[x], 0), green = channel(pixels[x], 1), red = channel(pixels[x], 2);
            const float light = map_at(lights, x), vivid = map_at(vivids, x), own_u = blue - green, own_v = red - green;
            const float own_y = green + 0.114f * own_u + 0.299f * own_v;
            float y = light * (k[0][0] * blue + k[0][1] * green + k[0][2] * red) + k[0][3];
            float u = light * (k[1][0] * blue + k[1][1] * green + k[1][2] * red) + k[1][3];
            float v = light * (k[2][0] * blue + k[2][1] * green + k[2][2] * red) + k[2][3];
            y = clamp(y + map_at(boosts, x) * clamp(y - map_at(pivots, x), -fine, fine), 0, 255);
            y += bend * y * (255 - y);
            y = clamp(y, least(darkest * own_y, dark_level + dark * own_y), 255 - bright * (255 - own_y));
            const float room = least(y, 255 - y), own_warmth = most(-own_u, own_v);
            const float warm = warmth * room + most(warm_gain * own_warmth, blue_kept * own_warmth);
            u = clamp(vivid * u, -warm, coolness * room + cool_gain * most(own_u, 0)), v = least(vivid * v, warm);
            y -= 0.114f * u + 0.299f * v;
            pixels[x] = pixel(y + u, y, y + v);
        }
        store_row(job, row, pixels);
    }
    return 1;
}
