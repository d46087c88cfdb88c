/* The pass of `survey` over the full frame, for 8 and for 16 bits. methods/survey/render.py has the NumPy fallbacks. */
#include "pixels.h"
#include "upsampling.h"

#define TONE_FIELDS blur_tap, knee, highlight_slope
typedef struct { float TONE_FIELDS; } Tone;

/* Defines a function that blurs row y of a frame with the taps (tap, 16 - 2 tap, tap) / 16 along both axes. `Sum` is
 * twice as wide as `Sample`. `sums` has room for k more values at either end. */
#define DEFINE_BLUR(name, Sample, Sum)                                                                                 \
    INLINE void name(const Sample *frame, idx h, idx w, int k, idx y, Sum tap, Sum *sums, Sample *out) {               \
        const Sample *above = frame + max_index(y - 1, 0) * w * k, *below = frame + min_index(y + 1, h - 1) * w * k;   \
        const Sample *row = frame + y * w * k;                                                                         \
        const Sum centre = 16 - 2 * tap;                                                                               \
        SIMD_FOR(i, w * k) sums[i] = centre * row[i] + tap * (above[i] + below[i]);                                    \
        for (int c = 0; c < k; c++) sums[c - k] = sums[c], sums[w * k + c] = sums[(w - 1) * k + c];                    \
        SIMD_FOR(i, w * k) out[i] = (Sum)(centre * sums[i] + tap * (sums[i - k] + sums[i + k]) + 128) >> 8;            \
    }
DEFINE_BLUR(blur_bytes, u8, uint16_t)
DEFINE_BLUR(blur_words, uint16_t, uint32_t)

enum { TILE_WIDTH = 320 }; /* Pixels. The maps' twelve rows of this width stay in the fastest cache. */

/* Corrects `count` pixels of one row in place, from column `left` on. `k` and `is_deep` are constants at each call, so
 * the compiler makes one loop for each kind of frame. */
INLINE void correct_pixels(void *row, idx left, idx count, const int k, const bool is_deep, Upsampler *const *gain,
                           Upsampler *const *offset, float weight, float row_gain, const float *column_gains,
                           Tone tone) {
    u8 *bytes = (u8 *)row + k * left;
    uint16_t *words = (uint16_t *)row + (is_deep ? k * left : 0);
    const bool is_packed = k == 3 && !is_deep;
    const float knee_offset = tone.knee * (1 - tone.highlight_slope);
    Pixel pixels[TILE_WIDTH];
    if (is_packed) unpack_pixels(bytes, count, pixels);
    SIMD_FOR(i, count) {
        const idx x = left + i;
        float values[3];
#pragma GCC unroll 3
        for (int c = 0; c < k; c++) {
            const float level = is_packed ? channel(pixels[i], c) : is_deep ? words[k * i + c] : bytes[i];
            const float value = level * (row_gain * column_gains[x]) * upsampled_at(gain[c], weight, x) +
                                upsampled_at(offset[c], weight, x);
            values[c] = minf(value, knee_offset + tone.highlight_slope * value);
            if (is_deep) words[k * i + c] = round_clamped(values[c], 65535);
        }
        if (is_packed) pixels[i] = make_pixel(values[0], values[1], values[2]);
        else if (!is_deep) bytes[i] = to_byte(values[0]);
    }
    if (is_packed) pack_pixels(pixels, count, bytes);
}

INLINE bool render_rows(const Job *job, idx first, idx end, const int k, const bool is_deep) {
    u8 *result = ARRAY(0);
    const float *row_gains = ARRAY(2), *column_gains = ARRAY(3), *gains = ARRAY(4), *offsets = ARRAY(5);
    const Tone tone = RECORD(Tone, 6);
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n'), row_bytes = w * k * (is_deep ? 2 : 1);
    const int tap = clampf(tone.blur_tap, 0, 4);
    COLUMN_TABLE(columns, n, w);
    UPSAMPLER(gain_0, columns, gains, m, w);
    UPSAMPLER(gain_1, columns, gains + 1 % k * m * n, m, w);
    UPSAMPLER(gain_2, columns, gains + 2 % k * m * n, m, w);
    UPSAMPLER(offset_0, columns, offsets, m, w);
    UPSAMPLER(offset_1, columns, offsets + 1 % k * m * n, m, w);
    UPSAMPLER(offset_2, columns, offsets + 2 % k * m * n, m, w);
    Upsampler *const gain[] = {&gain_0, &gain_1, &gain_2}, *const offset[] = {&offset_0, &offset_1, &offset_2};
    SCRATCH(uint32_t, sums, k * (w + 2));

    /* The rows between two rows of the maps are blurred into the result, and then corrected there tile by tile. */
    for (idx top = first, bottom = first; top < end; top = bottom) {
#pragma GCC unroll 3
        for (int c = 0; c < k; c++) seek_row(gain[c], top, h), seek_row(offset[c], top, h);
        for (; bottom < end && find_neighbours(bottom, h, m).before == gain_0.upper_row; bottom++) {
            void *row = result + bottom * row_bytes;
            if (is_deep) blur_words(ARRAY(1), h, w, k, bottom, tap, sums + k, row);
            else blur_bytes(ARRAY(1), h, w, k, bottom, tap, (uint16_t *)sums + k, row);
        }
        for (idx left = 0; left < w; left += TILE_WIDTH)
            for (idx y = top; y < bottom; y++)
                correct_pixels(result + y * row_bytes, left, min_index(TILE_WIDTH, w - left), k, is_deep, gain, offset,
                               find_neighbours(y, h, m).weight, row_gains[y], column_gains, tone);
    }
    return true;
}

#define MAPS                                                                                                           \
    "row_gains: float32[h]", "column_gains: float32[w]", "gains: float32[k,m,n]", "offsets: float32[k,m,n]",           \
        "tone: " FIELD_NAMES(TONE_FIELDS)

/* Both take k = 1 or 3. With another k they stay within the arrays, and fill only a part of the result. */
KERNEL(render_survey_8, 'h', "result: uint8[h,w,k]", "frame: uint8[h,w,k]", MAPS) {
    return SIZE('k') == 3 ? render_rows(job, first, end, 3, false) : render_rows(job, first, end, 1, false);
}

KERNEL(render_survey_16, 'h', "result: uint16[h,w,k]", "frame: uint16[h,w,k]", MAPS) {
    return SIZE('k') == 3 ? render_rows(job, first, end, 3, true) : render_rows(job, first, end, 1, true);
}
