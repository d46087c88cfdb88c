/* Conversion between BGR frames and the planar YUV of video codecs. imaging/yuv.py has the NumPy fallbacks.
 *
 * Each row of a (3, 4) conversion matrix multiplies the three input channels and a constant 1. */
#include "pixels.h"

INLINE float affine(const float row[4], float a, float b, float c) {
    return row[0] * a + row[1] * b + row[2] * c + row[3];
}

/* Converts to BGR. Subsampled `u` and `v` are upsampled by repeating their samples. */
KERNEL(from_yuv, 'h', "result: uint8[h,w,3]", "y: uint8[h,w]", "u: uint8[m,n]", "v: uint8[m,n]",
       "matrix: float32[3,4]") {
    u8 *result = ARRAY(0);
    const u8 *y_plane = ARRAY(1), *u_plane = ARRAY(2), *v_plane = ARRAY(3);
    float matrix[3][4];
    memcpy(matrix, ARRAY(4), sizeof matrix);
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n');
    const idx row_factor = (h + m - 1) / m, column_factor = (w + n - 1) / n;
    SCRATCH(Pixel, pixels, w);
    SCRATCH(Pixel, chroma, n * column_factor); /* U and V in the two low bytes, for each pixel of a row. */

    for (idx row = first; row < end; row++) {
        if (row == first || row % row_factor == 0) {
            const u8 *u = u_plane + row / row_factor * n, *v = v_plane + row / row_factor * n;
            if (column_factor == 2) { /* The usual case has a loop of its own, which vectorises. */
                SIMD_FOR(x, n) chroma[2 * x] = chroma[2 * x + 1] = u[x] | v[x] << 8;
            } else {
                for (idx i = 0; i < column_factor; i++) SIMD_FOR(x, n) chroma[column_factor * x + i] = u[x] | v[x] << 8;
            }
        }
        SIMD_FOR(x, w) pixels[x] = y_plane[row * w + x];
        SIMD_FOR(x, w) {
            const float y = (int32_t)pixels[x], u = channel(chroma[x], 0), v = channel(chroma[x], 1);
            pixels[x] = make_pixel(affine(matrix[BLUE], y, u, v), affine(matrix[GREEN], y, u, v),
                                   affine(matrix[RED], y, u, v));
        }
        pack_pixels(pixels, w, result + row * w * 3);
    }
    return true;
}

/* The sum of the 2 x 2 pixels of block x, with each pixel masked first. */
INLINE int32_t masked_block_sum(const Pixel *upper, const Pixel *lower, idx x, Pixel mask) {
    return (upper[2 * x] & mask) + (upper[2 * x + 1] & mask) + (lower[2 * x] & mask) + (lower[2 * x + 1] & mask);
}

/* Converts a frame of m x n blocks of 2 x 2 pixels to I420: the Y plane, then U and V of each block's mean colour. */
KERNEL(blocks_to_i420, 'm', "result: uint8[6,m,n]", "blocks: uint8[m,2,n,6]", "matrix: float32[3,4]") {
    const idx m = SIZE('m'), n = SIZE('n'), w = 2 * n;
    u8 *y_plane = ARRAY(0), *u_plane = y_plane + 4 * m * n, *v_plane = u_plane + m * n;
    const u8 *frame = ARRAY(1);
    float matrix[3][4];
    memcpy(matrix, ARRAY(2), sizeof matrix);
    SCRATCH(Pixel, pixels, 3 * w); /* Two rows of the frame, and then `chroma`. */
    Pixel *chroma = pixels + 2 * w;

    for (idx i = first; i < end; i++) {
        unpack_pixels(frame + 2 * i * w * 3, 2 * w, pixels);
        SIMD_FOR(x, 2 * w) {
            const float blue = channel(pixels[x], BLUE), green = channel(pixels[x], GREEN);
            const float red = channel(pixels[x], RED);
            y_plane[2 * i * w + x] = to_byte(affine(matrix[0], blue, green, red));
        }
        SIMD_FOR(x, n) {
            /* Blue and red are far enough apart to be added up in one word. */
            const int32_t blue_and_red = masked_block_sum(pixels, pixels + w, x, 0xff00ff);
            const int32_t shifted_green = masked_block_sum(pixels, pixels + w, x, 0xff00);
            const float blue = 0.25f * (blue_and_red & 0xffff), green = 0.25f * (shifted_green >> 8);
            const float red = 0.25f * (blue_and_red >> 16);
            chroma[x] = round_clamped(affine(matrix[1], blue, green, red), 255) |
                        round_clamped(affine(matrix[2], blue, green, red), 255) << 8;
        }
        SIMD_FOR(x, n) {
            u_plane[i * n + x] = chroma[x];
            v_plane[i * n + x] = chroma[x] >> 8;
        }
    }
    return true;
}
