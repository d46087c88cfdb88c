/* Two passes of the marine-snow filter. temporal/snow_filter.py has the NumPy fallbacks. */
#include "arithmetic.h"

enum { MOTION_BLOCK = 8 };

INLINE float interpolate(const float *upper, const float *lower, idx left, idx right, float x_part, float y_part) {
    const float above = upper[left] + x_part * (upper[right] - upper[left]);
    const float below = lower[left] + x_part * (lower[right] - lower[left]);
    return above + y_part * (below - above);
}

/* Fetches each block of 8 x 8 pixels from its offset. A pixel whose source is not in the plane comes from `outside`. */
KERNEL(move_plane, 'm', "result: float32[h,w]", "plane: float32[h,w]", "offsets: float32[m,n,2]",
       "outside: float32[h,w]") {
    float *result = ARRAY(0);
    const float *plane = ARRAY(1), *offsets = ARRAY(2), *outside = ARRAY(3);
    const idx h = SIZE('h'), w = SIZE('w'), n = SIZE('n');
    for (idx i = first; i < end; i++)
        for (idx j = 0; j < n; j++) {
            const float *offset = offsets + 2 * (i * n + j);
            const float whole_x = __builtin_floorf(offset[0]), whole_y = __builtin_floorf(offset[1]);
            const float x_part = offset[0] - whole_x, y_part = offset[1] - whole_y;
            const idx start = j * MOTION_BLOCK, count = min_index(MOTION_BLOCK, w - start);
            const idx left = start + (int32_t)whole_x;
            for (idx y = i * MOTION_BLOCK; y < min_index((i + 1) * MOTION_BLOCK, h); y++) {
                const idx top = y + (int32_t)whole_y, at = y * w + start;
                const float *upper = plane + w * clamp_index(top, h), *lower = plane + w * clamp_index(top + 1, h);
                const bool has_row = top >= 0 && top < h;
                if (has_row && count == MOTION_BLOCK && left >= 0 && left + MOTION_BLOCK < w) {
                    SIMD_FOR(x, MOTION_BLOCK)
                        result[at + x] = interpolate(upper, lower, left + x, left + x + 1, x_part, y_part);
                    continue;
                }
                for (idx x = 0, column = left; x < count; x++, column++)
                    result[at + x] = has_row && column >= 0 && column < w
                                         ? interpolate(upper, lower, column, min_index(column + 1, w - 1), x_part, y_part)
                                         : outside[at + x];
            }
        }
    return true;
}

/* Returns the minimum of the frame and of `ceiling`, which is upsampled to its size by nearest neighbour. */
KERNEL(limit_to_ceiling, 'h', "result: uint8[h,w,3]", "frame: uint8[h,w,3]", "ceiling: uint8[m,n,3]") {
    u8 *result = ARRAY(0);
    const u8 *frame = ARRAY(1), *ceiling = ARRAY(2);
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n');
    SCRATCH(uint32_t, sources, w);
    SCRATCH(u8, source_row, 3 * n + 1);
    SCRATCH(u8, line, 3 * w + 1);
    for (idx x = 0; x < w; x++) sources[x] = 3 * ((2 * x + 1) * n / (2 * w));
    for (idx y = first, upsampled_row = -1; y < end; y++) {
        const idx row = (2 * y + 1) * m / (2 * h);
        if (row != upsampled_row) {
            /* A pixel is copied as one word, whose fourth byte the next pixel overwrites. */
            memcpy(source_row, ceiling + 3 * n * row, 3 * n);
#pragma GCC unroll 4
            for (idx x = 0; x < w; x++) memcpy(line + 3 * x, source_row + sources[x], 4);
            upsampled_row = row;
        }
        SIMD_FOR(x, 3 * w) result[3 * w * y + x] = min_byte(frame[3 * w * y + x], line[x]);
    }
    return true;
}
