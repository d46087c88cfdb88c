/* Conversion between BGR frames and the planar YUV of video codecs. imaging/yuv.py has the NumPy fallbacks.
 *
 * Each row of a (3, 4) conversion matrix multiplies the three input channels and a constant 1. The loops work on 16-bit
 * fixed-point levels, of which a SIMD register holds twice as many as of floats. Before it is rounded, a result is within
 * 0.05 levels of the exact one. */
#include "pixels.h"

typedef uint16_t AliasedUint16 __attribute__((may_alias)); /* It may view two bytes, or half of a Pixel. */

/* The fractional bits of a level. Each is the most with which no sum overflows. */
enum { BGR_BITS = 5, LUMA_BITS = 7, CHROMA_BITS = 6 };

INLINE int16_t to_int16(float value) { return round_clamped(value - INT16_MIN, UINT16_MAX) + INT16_MIN; }

/* Truncates and saturates a level that has `bits` fractional bits. */
INLINE u8 fixed_to_byte(int16_t value, int bits) {
    int16_t level = value >> bits;
    level = level > 0 ? level : 0;
    return level < 255 ? level : 255;
}

/* A matrix's constant in fixed point. Half a level is added so that `fixed_to_byte` rounds, and half a unit for each of
 * the `products`, which `multiply_high` rounds down. */
INLINE float fixed_offset(float constant, int bits, int products) {
    return (constant + 0.5f) * (1 << bits) + 0.5f * (products - 1);
}

/* Converts to BGR. Subsampled `u` and `v` are upsampled by repeating their samples. */
KERNEL(from_yuv, 'h', "result: uint8[h,w,3]", "y: uint8[h,w]", "u: uint8[m,n]", "v: uint8[m,n]",
       "matrix: float32[3,4]") {
    u8 *result = ARRAY(0);
    const u8 *y_plane = ARRAY(1), *u_plane = ARRAY(2), *v_plane = ARRAY(3);
    float matrix[3][4];
    memcpy(matrix, ARRAY(4), sizeof matrix);
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n');
    const idx row_factor = (h + m - 1) / m, column_factor = (w + n - 1) / n, stride = n * column_factor;
    const uint16_t luma_factor = opaque(to_int16(matrix[0][0] * (256 << BGR_BITS))); /* It is the same in each row. */
    SCRATCH(int16_t, terms, 3 * stride); /* For each channel and each pixel of a row: all that is added to the luma. */
    SCRATCH(int16_t, samples, n);
    SCRATCH(Pixel, pixels, w);

    for (idx row = first; row < end; row++) {
        for (int c = 0; c < 3 && (row == first || row % row_factor == 0); c++) {
            const u8 *u = u_plane + row / row_factor * n, *v = v_plane + row / row_factor * n;
            const float u_factor = matrix[c][1] * (1 << BGR_BITS), v_factor = matrix[c][2] * (1 << BGR_BITS);
            const float offset = fixed_offset(matrix[c][3], BGR_BITS, 1);
            int16_t *term = terms + c * stride;
            SIMD_FOR(x, n) samples[x] = float_to_bits(u_factor * u[x] + v_factor * v[x] + offset + ROUNDING_BIAS);
            if (column_factor == 2) { /* The usual case has a loop of its own, which vectorises. */
                SIMD_FOR(x, n) term[2 * x] = term[2 * x + 1] = samples[x];
            } else {
                for (idx i = 0; i < column_factor; i++) SIMD_FOR(x, n) term[column_factor * x + i] = samples[x];
            }
        }
        AliasedUint16 *halves = (AliasedUint16 *)pixels;
        SIMD_FOR(x, w) {
            const int16_t luma = multiply_high(y_plane[row * w + x] << 8, luma_factor);
            const uint16_t blue = fixed_to_byte(luma + terms[x], BGR_BITS);
            const uint16_t green = fixed_to_byte(luma + terms[stride + x], BGR_BITS);
            halves[2 * x] = blue | green << 8;
            halves[2 * x + 1] = fixed_to_byte(luma + terms[2 * stride + x], BGR_BITS);
        }
        pack_pixels(pixels, w, result + row * w * 3);
    }
    return true;
}

/* The sum of the 2 x 2 bytes of block x in two rows of w bytes, times 32, which still fits. */
INLINE int16_t scaled_block_sum(const u8 *rows, idx w, idx x) {
    const uint16_t upper = ((const AliasedUint16 *)rows)[x], lower = ((const AliasedUint16 *)(rows + w))[x];
    return ((upper & 255) + (upper >> 8) + (lower & 255) + (lower >> 8)) << 5;
}

/* Converts a frame of m x n blocks of 2 x 2 pixels to I420: the Y plane, then U and V of each block's mean colour. */
KERNEL(blocks_to_i420, 'm', "result: uint8[6,m,n]", "blocks: uint8[m,2,n,6]", "matrix: float32[3,4]") {
    const idx m = SIZE('m'), n = SIZE('n'), w = 2 * n;
    u8 *y_plane = ARRAY(0), *u_plane = y_plane + 4 * m * n, *v_plane = u_plane + m * n;
    const u8 *frame = ARRAY(1);
    const float(*matrix)[4] = ARRAY(2);
    int16_t fixed[3][4]; /* With these scales, a byte times 256 gives LUMA_BITS, and a scaled sum gives CHROMA_BITS. */
    for (int row = 0; row < 3; row++) {
        for (int c = 0; c < 3; c++) fixed[row][c] = opaque(to_int16(matrix[row][c] * (1 << 15)));
        fixed[row][3] = to_int16(fixed_offset(matrix[row][3], row ? CHROMA_BITS : LUMA_BITS, 3));
    }
    SCRATCH(u8, planes, 6 * w);
    const u8 *blue = planes, *green = planes + 2 * w, *red = planes + 4 * w; /* Each has two rows. */

    for (idx i = first; i < end; i++) {
        split_channels(frame + 2 * i * w * 3, 2 * w, planes);
        SIMD_FOR(x, 2 * w) {
            const uint16_t sum = multiply_high(blue[x] << 8, fixed[0][BLUE]) +
                                 multiply_high(green[x] << 8, fixed[0][GREEN]) +
                                 multiply_high(red[x] << 8, fixed[0][RED]) + fixed[0][3];
            y_plane[2 * i * w + x] = sum >> LUMA_BITS;
        }
        for (int row = 1; row < 3; row++) {
            u8 *chroma = (row == 1 ? u_plane : v_plane) + i * n;
            SIMD_FOR(x, n) {
                const int16_t sum = multiply_high_signed(scaled_block_sum(blue, w, x), fixed[row][BLUE]) +
                                    multiply_high_signed(scaled_block_sum(green, w, x), fixed[row][GREEN]) +
                                    multiply_high_signed(scaled_block_sum(red, w, x), fixed[row][RED]) + fixed[row][3];
                chroma[x] = fixed_to_byte(sum, CHROMA_BITS);
            }
        }
    }
    return true;
}
