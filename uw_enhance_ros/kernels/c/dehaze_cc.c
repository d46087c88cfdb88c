/* The kernels of the method dehaze_cc. methods/dehaze_cc.py has the NumPy fallbacks, and cites the paper.
 *
 * The transmission is t = a * luma + b. The map `coefficients` holds the planes a and b, at the frame's width. */
#include <float.h>

#include "pixels.h"
#include "upsampling.h"

/* Returns `count` values, each the maximum of the `window` values that start there. Each pass takes the maximum of four
 * overlapping windows, which makes the window up to four times as long. The result is in `values` or in `spare`, and
 * both are overwritten. Passes work on whole vectors, up to 32 values past the end. */
INLINE const u8 *sliding_maxima(u8 *values, u8 *spare, idx count, idx window) {
    for (idx covered = 1; covered < window;) {
        const idx missing = window - covered;
        const idx second = min_index(covered, missing), third = min_index(2 * covered, missing);
        const idx fourth = min_index(3 * covered, missing);
        covered += fourth;
        SIMD_FOR(x, round_up(count + window - covered, 32)) {
            const u8 of_first_two = max_byte(values[x], values[x + second]);
            spare[x] = max_byte(of_first_two, max_byte(values[x + third], values[x + fourth]));
        }
        u8 *previous = values;
        values = spare;
        spare = previous;
    }
    return values;
}

/* Eq. 3: the maximum of red minus the maximum of green and blue, over a square patch.
 *
 * The vertical maxima use van Herk's algorithm. The rows are split into blocks as tall as the patch, so each patch
 * consists of a suffix of one block and a prefix of the next. */
KERNEL(red_difference, 'h', "result: int16[h,w]", "frame: uint8[h,w,3]", "radius: number 0..100000") {
    int16_t *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const idx h = SIZE('h'), w = SIZE('w'), row_bytes = 3 * w;
    const idx y_radius = clamp_index(INTEGER(2), h), x_radius = clamp_index(INTEGER(2), w);
    const idx patch_height = 2 * y_radius + 1, patch_width = 2 * x_radius + 1;
    const idx line_length = round_up(w + 2 * x_radius + 32, CACHE_LINE);
    SCRATCH(u8, suffix_maxima, (patch_height + 1) * row_bytes);
    SCRATCH(u8, prefix_maxima, 2 * row_bytes);
    SCRATCH(u8, lines, 4 * line_length); /* Each of `red` and `others` is followed by its spare line. */
    u8 *column_maxima = prefix_maxima + row_bytes, *red = lines, *others = lines + 2 * line_length;

    for (idx y = first; y < end; y++) {
        const idx row_in_block = (y - first) % patch_height;
        if (row_in_block == 0) {
            for (idx i = patch_height - 1; i >= 0; i--) {
                const u8 *row = frame + clamp_index(y - y_radius + i, h) * row_bytes;
                u8 *suffix = suffix_maxima + i * row_bytes;
                SIMD_FOR(x, row_bytes) suffix[x] = max_byte(suffix[row_bytes + x], row[x]);
            }
            memset(prefix_maxima, 0, row_bytes);
        }
        const u8 *bottom_row = frame + clamp_index(y + y_radius, h) * row_bytes;
        const u8 *suffix = suffix_maxima + row_in_block * row_bytes;
        SIMD_FOR(x, row_bytes) {
            prefix_maxima[x] = max_byte(prefix_maxima[x], bottom_row[x]);
            column_maxima[x] = max_byte(prefix_maxima[x], suffix[x]);
        }

        for (u8 *line = red; line <= others; line += 2 * line_length) { /* A border of 0 never wins a maximum. */
            memset(line, 0, x_radius);
            memset(line + x_radius + w, 0, x_radius);
        }
        SIMD_FOR(x, w) {
            red[x_radius + x] = column_maxima[3 * x + RED];
            others[x_radius + x] = max_byte(column_maxima[3 * x + BLUE], column_maxima[3 * x + GREEN]);
        }
        const u8 *max_red = sliding_maxima(red, red + line_length, w, patch_width);
        const u8 *max_others = sliding_maxima(others, others + line_length, w, patch_width);
        SIMD_FOR(x, w) result[y * w + x] = max_red[x] - max_others[x];
    }
    return true;
}

/* Returns the lowest transmission in each row, from the column `left` up to but not including `right`. */
KERNEL(row_min_transmission, 'h', "result: float32[h]", "luma: uint8[h,w]", "coefficients: float32[2,m,w]",
       "left: number 0..1000000000", "right: number 0..1000000000") {
    float *result = ARRAY(0);
    const u8 *luma = ARRAY(1);
    const float *coefficients = ARRAY(2);
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m');
    const idx left = clamp_index(INTEGER(3), w), right = min_index(max_index(INTEGER(4), left + 1), w);
    for (idx y = first; y < end; y++) {
        const MapRow a = map_row(coefficients, m, w, y, h), b = map_row(coefficients + m * w, m, w, y, h);
        float lowest = FLT_MAX;
        for (idx x = left; x < right; x++) lowest = minf(lowest, map_at(a, x) * luma[y * w + x] + map_at(b, x));
        result[y] = lowest;
    }
    return true;
}

/* Eq. 5 and 7: J = (I - light) / (alpha max(t, floor)) + light. Each channel of J then goes through its lookup table,
 * whose first entry is for `min_level`. */
KERNEL(dehaze_and_apply_luts, 'h', "result: uint8[h,w,3]", "frame: uint8[h,w,3]", "luma: uint8[h,w]",
       "coefficients: float32[2,m,w]", "light: float32[3]", "luts: uint8[3,1024]", "floor: number", "alpha: number",
       "min_level: number") {
    enum { LUT_SIZE = 1024, CHUNK = 256 };
    u8 *result = ARRAY(0);
    const u8 *frame = ARRAY(1), *luma = ARRAY(2), *luts = ARRAY(5);
    const float *coefficients = ARRAY(3), floor = NUMBER(6), inverse_alpha = 1 / NUMBER(7), min_level = NUMBER(8);
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m');
    float light[3];
    memcpy(light, ARRAY(4), sizeof light);
    _Alignas(CACHE_LINE) Pixel pixels[CHUNK];
    _Alignas(CACHE_LINE) Pixel shifted_luts[3][LUT_SIZE]; /* Each entry is already in its channel's byte. */
    _Alignas(CACHE_LINE) float gain[CHUNK];
    _Alignas(CACHE_LINE) uint32_t indices[3][CHUNK];
    u8 last_chunk[3 * CHUNK + 1];
    for (int c = 0; c < 3; c++) SIMD_FOR(v, LUT_SIZE) shifted_luts[c][v] = (Pixel)luts[c * LUT_SIZE + v] << 8 * c;

    for (idx y = first; y < end; y++) {
        const MapRow a = map_row(coefficients, m, w, y, h), b = map_row(coefficients + m * w, m, w, y, h);
        for (idx left = 0; left < w; left += CHUNK) {
            const idx count = min_index(w - left, CHUNK), start = y * w + left;
            SIMD_FOR(x, count)
                gain[x] = inverse_alpha / maxf(map_at(a, left + x) * luma[start + x] + map_at(b, left + x), floor);
            unpack_pixels(frame + 3 * start, count, pixels);
            SIMD_FOR(x, count) {
                for (int c = 0; c < 3; c++) {
                    const float index = (channel(pixels[x], c) - light[c]) * gain[x] + (light[c] - min_level);
                    indices[c][x] = round_clamped(index, LUT_SIZE - 1);
                }
            }
            /* Pixels are stored as words, whose fourth byte the next pixel overwrites. After this call's last pixel,
             * that byte belongs to another thread, so the last chunk goes through a buffer. */
            const bool is_last = start + count == end * w;
            u8 *out = is_last ? last_chunk : result + 3 * start;
#pragma GCC unroll 4
            for (idx x = 0; x < count; x++) {
                const Pixel pixel = shifted_luts[BLUE][indices[BLUE][x]] | shifted_luts[GREEN][indices[GREEN][x]] |
                                    shifted_luts[RED][indices[RED][x]];
                memcpy(out + 3 * x, &pixel, sizeof pixel);
            }
            if (is_last) memcpy(result + 3 * start, last_chunk, 3 * count);
        }
    }
    return true;
}
