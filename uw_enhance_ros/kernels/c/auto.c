#include "planes.h"

enum { RUN = 128, AHEAD = 512 };

/* Short loops, since one long chain of steps would keep the processor waiting. */
INLINE void shade(const float (*k)[4], const Enlarged *maps, idx left, float down, idx count, Pixel *pixels) {
    const float bend = k[3][0], fine = k[3][1], warmth = k[3][2], coolness = k[3][3];
    const float darkest = k[4][0], dark_level = k[4][1], dark = k[4][2], bright = k[4][3];
    const float warm_gain = k[5][0], own_gain = k[5][1], blue_kept = k[5][2], reddening = k[5][3];
    _Alignas(64) float y[RUN], u[RUN], v[RUN], own_y[RUN], warm[RUN], own_blue[RUN], own_red[RUN], unclipped[RUN];
    const float *upper[4], *rise[4];
    for (int p = 0; p < 4; p++) upper[p] = maps[p].upper + left, rise[p] = maps[p].rise + left;
#define LOCAL(plane) (upper[plane][x] + down * rise[plane][x])
#define ROW(i) (light * (k[i][0] * blue + k[i][1] * green + k[i][2] * red) + k[i][3])
    EACH(x, count) {
        const float blue = channel(pixels[x], 0), green = channel(pixels[x], 1), red = channel(pixels[x], 2);
        const float light = LOCAL(0), vivid = LOCAL(3), own_u = blue - green, own_v = red - green;
        y[x] = ROW(0), u[x] = vivid * ROW(1), v[x] = vivid * ROW(2);
        own_y[x] = green + 0.114f * own_u + 0.299f * own_v;
        const float own_warmth = most(green - blue, own_v);
        warm[x] = most(warm_gain * own_warmth, blue_kept * own_warmth);
        own_blue[x] = most(own_u, 0), own_red[x] = most(own_v, 0), unclipped[x] = 4 * (255 - green);
    }
    EACH(x, count) {
        const float t = clamp(y[x] + LOCAL(2) * clamp(y[x] - LOCAL(1), -fine, fine), 0, 255), own = own_y[x];
        const float lowest = least(darkest * own, dark_level + dark * own), highest = 255 * (1 - bright) + bright * own;
        y[x] = clamp(t * (1 + 255 * bend - bend * t), lowest, highest);
    }
    EACH(x, count) {
        const float room = least(y[x], 255 - y[x]), warmest = warmth * room + warm[x];
        u[x] = clamp(u[x], -warmest, coolness * room + own_gain * own_blue[x]);
        v[x] = least(v[x], least(warmest, reddening * least(y[x], unclipped[x]) + own_gain * own_red[x]));
    }
    EACH(x, count) {
        const float green = y[x] - 0.114f * u[x] - 0.299f * v[x];
        pixels[x] = pixel(green + u[x], green, green + v[x]);
    }
}

KERNEL(restore, 'h', "B:h,w,3 B:h,w,3 f:6,4 f:4,m,n") {
    const idx w = SIZE('w'), bytes = 3 * w * end;
    const u8 *in = job->array[1];
    u8 *out = job->array[0];
    float k[6][4];
    memcpy(k, job->array[2], sizeof k);
    const idx m = SIZE('m'), cells = m * SIZE('n');
    const float *local = job->array[3];
    WIDENING(by, SIZE('n'), w);
    ENLARGED(light, by, local, m, w);
    ENLARGED(pivot, by, local + cells, m, w);
    ENLARGED(boost, by, local + 2 * cells, m, w);
    ENLARGED(vividness, by, local + 3 * cells, m, w);
    Enlarged maps[] = {light, pivot, boost, vividness};
    _Alignas(64) Pixel pixels[RUN];
    for (idx y = first; y < end; y++) {
        float down = 0;
        for (int p = 0; p < 4; p++) down = enlarge(maps + p, y, SIZE('h'));
        for (idx left = 0; left < w; left += RUN) {
            const idx count = w - left < RUN ? w - left : RUN, at = 3 * (y * w + left);
            for (idx i = at + 3 * AHEAD; i < at + 3 * (AHEAD + RUN) && i < bytes; i += 64)
                __builtin_prefetch(in + i), __builtin_prefetch(out + i, 1);
            unpack(in + at, count, pixels);
            shade(k, maps, left, down, count, pixels);
            pack(pixels, count, out + at);
        }
    }
    return 1;
}
