/* The one pass of the method auto over the full frame, which applies its colour correction and its local map.
 *
 * Pixels are processed in levels, as luma y, u = B - G and v = R - G. methods/auto/render.py has the NumPy fallback,
 * and the values and meanings of the records' fields. */
#include "pixels.h"
#include "upsampling.h"

#define NOISE_FILTER_FIELDS outer_tap, inner_tap, max_change
#define FRAME_TONE_FIELDS midtone_gain, max_warmth, shadow_slope
#define RENDER_TUNING_FIELDS                                                                                           \
    max_detail, toe_slope, shadow_offset, highlight_slope, max_coolness, max_reddening, own_hue_gain, own_warmth_gain, \
        own_blue_penalty, green_headroom_gain

typedef struct { float NOISE_FILTER_FIELDS; } NoiseFilter;
typedef struct { float FRAME_TONE_FIELDS; } FrameTone;
typedef struct { float RENDER_TUNING_FIELDS; } RenderTuning;

enum { GAIN, PIVOT, BOOST, CHROMA_GAIN, MAP_PLANES }; /* The planes of the local map. */

enum {
    CHUNK = 128,            /* The pixels that are processed together, whose intermediate values stay in the cache. */
    PREFETCH_DISTANCE = 512 /* Pixels. */
};

/* One output of the affine colour transform, with the local `gain` on all but its offset. */
INLINE float transformed(const float row[4], float gain, float blue, float green, float red) {
    return gain * (row[0] * blue + row[1] * green + row[2] * red) + row[3];
}

/* Writes the row y of the blurred frame, as interleaved levels. `line` needs room for two more pixels on each side. */
INLINE void filter_row(const u8 *frame, idx y, idx h, idx w, NoiseFilter filter, float *line, float *out) {
    const float outer = filter.outer_tap, inner = filter.inner_tap, centre = 1 - 2 * (outer + inner);
    const u8 *rows[5];
    for (int i = 0; i < 5; i++) rows[i] = frame + 3 * w * mirror_index(y - 2 + i, h);
    SIMD_FOR(x, 3 * w) {
        line[x] = outer * (rows[0][x] + rows[4][x]) + inner * (rows[1][x] + rows[3][x]) + centre * rows[2][x];
    }
    for (idx i = 1; i <= 2; i++) {
        memcpy(line - 3 * i, line + 3 * mirror_index(-i, w), 3 * sizeof *line);
        memcpy(line + 3 * (w - 1 + i), line + 3 * mirror_index(w - 1 + i, w), 3 * sizeof *line);
    }
    SIMD_FOR(x, 3 * w) {
        const float blurred =
            outer * (line[x - 6] + line[x + 6]) + inner * (line[x - 3] + line[x + 3]) + centre * line[x];
        out[x] = rows[2][x] + clampf(blurred - rows[2][x], -filter.max_change, filter.max_change);
    }
}

/* Corrects `count` pixels, which start at the column `left`, into `pixels`. It reads them from `filtered` if the flag
 * says so, and otherwise from `pixels`. The work is split into four short loops, because the processor would stall on
 * one long chain of dependent instructions. */
INLINE void shade(Pixel *pixels, bool is_filtered, const float *filtered, idx left, idx count,
                  const float transform[3][4], const Upsampler *maps, float row_weight, FrameTone tone,
                  RenderTuning tuning) {
    _Alignas(CACHE_LINE) float y[CHUNK], u[CHUNK], v[CHUNK];
    _Alignas(CACHE_LINE) float raw_y[CHUNK], own_warmth[CHUNK], own_blue[CHUNK], own_red[CHUNK], green_headroom[CHUNK];

    /* The colour correction, and the traces of each hue in the camera's pixel. */
    SIMD_FOR(x, count) {
        const float blue = is_filtered ? filtered[3 * x + BLUE] : channel(pixels[x], BLUE);
        const float green = is_filtered ? filtered[3 * x + GREEN] : channel(pixels[x], GREEN);
        const float red = is_filtered ? filtered[3 * x + RED] : channel(pixels[x], RED);
        const float gain = upsampled_at(&maps[GAIN], row_weight, left + x);
        const float chroma_gain = upsampled_at(&maps[CHROMA_GAIN], row_weight, left + x);
        const float raw_u = blue - green, raw_v = red - green;
        y[x] = transformed(transform[0], gain, blue, green, red);
        u[x] = chroma_gain * transformed(transform[1], gain, blue, green, red);
        v[x] = chroma_gain * transformed(transform[2], gain, blue, green, red);
        raw_y[x] = green + LUMA_BLUE * raw_u + LUMA_RED * raw_v;
        const float raw_warmth = maxf(green - blue, raw_v);
        own_warmth[x] = maxf(tuning.own_warmth_gain * raw_warmth, tuning.own_blue_penalty * raw_warmth);
        own_blue[x] = maxf(raw_u, 0);
        own_red[x] = maxf(raw_v, 0);
        green_headroom[x] = tuning.green_headroom_gain * (255 - green);
    }
    /* Luma gets local contrast and the tone curve, and is then held between the floor and the ceiling. */
    SIMD_FOR(x, count) {
        const float pivot = upsampled_at(&maps[PIVOT], row_weight, left + x);
        const float boost = upsampled_at(&maps[BOOST], row_weight, left + x);
        const float luma = clampf(y[x] + boost * clampf(y[x] - pivot, -tuning.max_detail, tuning.max_detail), 0, 255);
        const float floor = minf(tuning.toe_slope * raw_y[x], tuning.shadow_offset + tone.shadow_slope * raw_y[x]);
        const float ceiling = 255 * (1 - tuning.highlight_slope) + tuning.highlight_slope * raw_y[x];
        y[x] = clampf(luma * (1 + 255 * tone.midtone_gain - tone.midtone_gain * luma), floor, ceiling);
    }
    /* A pixel gets little of a hue that it shows no trace of, and black and white get none. */
    SIMD_FOR(x, count) {
        const float headroom = minf(y[x], 255 - y[x]);
        const float max_warm = tone.max_warmth * headroom + own_warmth[x];
        const float max_blue = tuning.max_coolness * headroom + tuning.own_hue_gain * own_blue[x];
        const float max_red = tuning.max_reddening * minf(y[x], green_headroom[x]) + tuning.own_hue_gain * own_red[x];
        u[x] = clampf(u[x], -max_warm, max_blue);
        v[x] = minf(v[x], minf(max_warm, max_red));
    }
    SIMD_FOR(x, count) {
        const float green = y[x] - LUMA_BLUE * u[x] - LUMA_RED * v[x];
        pixels[x] = make_pixel(green + u[x], green, green + v[x]);
    }
}

KERNEL(render_auto, 'h', "result: uint8[h,w,3]", "frame: uint8[h,w,3]",
       "noise_filter: " FIELD_NAMES(NOISE_FILTER_FIELDS), "transform: float32[3,4]", "local_map: float32[4,m,n]",
       "tone: " FIELD_NAMES(FRAME_TONE_FIELDS), "tuning: " FIELD_NAMES(RENDER_TUNING_FIELDS)) {
    u8 *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const NoiseFilter filter = RECORD(NoiseFilter, 2);
    float transform[3][4];
    memcpy(transform, ARRAY(3), sizeof transform);
    const float *local_map = ARRAY(4);
    const FrameTone tone = RECORD(FrameTone, 5);
    const RenderTuning tuning = RECORD(RenderTuning, 6);
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n'), end_byte = 3 * w * end;
    COLUMN_TABLE(columns, n, w);
    UPSAMPLER(gain, columns, local_map + GAIN * m * n, m, w);
    UPSAMPLER(pivot, columns, local_map + PIVOT * m * n, m, w);
    UPSAMPLER(boost, columns, local_map + BOOST * m * n, m, w);
    UPSAMPLER(chroma_gain, columns, local_map + CHROMA_GAIN * m * n, m, w);
    Upsampler maps[MAP_PLANES] = {gain, pivot, boost, chroma_gain};
    _Alignas(CACHE_LINE) Pixel pixels[CHUNK];
    UNINITIALISED_SCRATCH(float, padded_line, 3 * w + 32);
    UNINITIALISED_SCRATCH(float, filtered, 3 * w);

    for (idx y = first; y < end; y++) {
        float row_weight = 0; /* It is the same for all planes. */
        for (int plane = 0; plane < MAP_PLANES; plane++) row_weight = seek_row(&maps[plane], y, h);
        if (filter.inner_tap) filter_row(frame, y, h, w, filter, padded_line + 16, filtered);
        for (idx left = 0; left < w; left += CHUNK) {
            const idx count = min_index(w - left, CHUNK), offset = 3 * (y * w + left);
            const idx ahead = offset + 3 * PREFETCH_DISTANCE;
            for (idx i = ahead; i < ahead + 3 * CHUNK && i < end_byte; i += CACHE_LINE) {
                __builtin_prefetch(frame + i);
                __builtin_prefetch(result + i, 1);
            }
            if (filter.inner_tap) {
                shade(pixels, true, filtered + 3 * left, left, count, transform, maps, row_weight, tone, tuning);
            } else {
                unpack_pixels(frame + offset, count, pixels);
                shade(pixels, false, NULL, left, count, transform, maps, row_weight, tone, tuning);
            }
            pack_pixels(pixels, count, result + offset);
        }
    }
    return true;
}
