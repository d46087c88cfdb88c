/* Conversion between rows of interleaved BGR bytes and the layouts on which loops vectorise well. */
#pragma once

#include "arithmetic.h"

enum { BLUE, GREEN, RED };

/* The weights of the channels in luma, which ITU-R BT.601 fixes. */
#define LUMA_BLUE 0.114f
#define LUMA_GREEN 0.587f
#define LUMA_RED 0.299f

INLINE float luma_of(float blue, float green, float red) {
    return LUMA_BLUE * blue + LUMA_GREEN * green + LUMA_RED * red;
}

/* For integer arithmetic: splits a row of w pixels into three consecutive rows of w bytes. */
INLINE void split_channels(const u8 *bgr, idx w, u8 *planes) {
    SIMD_FOR(x, w) {
        planes[x] = bgr[3 * x];
        planes[w + x] = bgr[3 * x + 1];
        planes[2 * w + x] = bgr[3 * x + 2];
    }
}

/* For float arithmetic: B, G and R in the three low bytes of a word, which is as wide as a float and so fills a SIMD
 * lane. The top byte is arbitrary. */
typedef uint32_t Pixel;

INLINE float channel(Pixel pixel, int c) { return (int32_t)(pixel >> 8 * c & 255); }

/* Rounds and saturates three levels. The bits of the rounding bias end up in the top byte, or beyond it. */
INLINE Pixel make_pixel(float blue, float green, float red) {
    return (round_biased(blue, 255) & 255) | round_biased(green, 255) << 8 | round_biased(red, 255) << 16;
}

typedef u8 Bytes16 __attribute__((vector_size(16)));
#ifdef __clang__
#define SHUFFLE(bytes, ...) __builtin_shufflevector(bytes, bytes, __VA_ARGS__)
#else
#define SHUFFLE(bytes, ...) __builtin_shuffle(bytes, (Bytes16){__VA_ARGS__})
#endif

/* Both conversions move four pixels at a time, for as long as 16 bytes lie within the row. */
INLINE void unpack_pixels(const u8 *bgr, idx count, Pixel *pixels) {
    idx x = 0;
#pragma GCC unroll 4
    for (Bytes16 bytes; x < count - 5; x += 4) {
        memcpy(&bytes, bgr + 3 * x, 16);
        bytes = SHUFFLE(bytes, 0, 1, 2, 2, 3, 4, 5, 5, 6, 7, 8, 8, 9, 10, 11, 11);
        memcpy(pixels + x, &bytes, 16);
    }
    for (; x < count; x++) pixels[x] = bgr[3 * x] | bgr[3 * x + 1] << 8 | bgr[3 * x + 2] << 16;
}

INLINE void pack_pixels(const Pixel *pixels, idx count, u8 *bgr) {
    idx x = 0;
#pragma GCC unroll 4
    for (Bytes16 bytes; x < count - 5; x += 4) {
        memcpy(&bytes, pixels + x, 16);
        bytes = SHUFFLE(bytes, 0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 0, 0, 0, 0);
        memcpy(bgr + 3 * x, &bytes, 16);
    }
    for (; x < count; x++) memcpy(bgr + 3 * x, pixels + x, 3);
}
