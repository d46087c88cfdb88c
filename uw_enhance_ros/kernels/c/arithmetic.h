/* Arithmetic for the kernels, in forms that vectorise: limits, border indices, rounding, exp2 and ln. */
#pragma once

#include "kernel.h"

/* Vectors of floats at any address. Loops over these overrun their end, for which their buffers leave room. */
typedef float Floats4 __attribute__((vector_size(16), aligned(4), may_alias));
typedef float Floats8 __attribute__((vector_size(32), aligned(4), may_alias));
#define FLOATS4_AT(pointer) (*(Floats4 *)(pointer))
#define FLOATS8_AT(pointer) (*(Floats8 *)(pointer))

INLINE float minf(float a, float b) { return a < b ? a : b; }
INLINE float maxf(float a, float b) { return a > b ? a : b; }
INLINE float clampf(float value, float low, float high) { return minf(maxf(value, low), high); }
INLINE u8 min_byte(u8 a, u8 b) { return a < b ? a : b; }
INLINE u8 max_byte(u8 a, u8 b) { return a > b ? a : b; }
INLINE idx min_index(idx a, idx b) { return a < b ? a : b; }
INLINE idx max_index(idx a, idx b) { return a > b ? a : b; }

/* A soft threshold: 0 up to `start`, 1 from `end` on, and linear in between. */
INLINE float ramp(float value, float start, float end) { return clampf((value - start) * (1 / (end - start)), 0, 1); }

/* The index within `count` elements for a replicated border, like cv2.BORDER_REPLICATE: aaa|abc|ccc. */
INLINE idx clamp_index(idx i, idx count) { return i < 0 ? 0 : i < count ? i : count - 1; }

/* The index within `count` elements for a mirrored border, like cv2.BORDER_REFLECT: cba|abc|cba. */
INLINE idx mirror_index(idx i, idx count) {
    while (i < 0 || i >= count) i = i < 0 ? -1 - i : 2 * count - 1 - i;
    return i;
}

/* Where block i starts, when `length` pixels are split into nearly equal `blocks`. */
INLINE idx block_edge(idx i, idx length, idx blocks) { return (i * length + blocks / 2) / blocks; }

INLINE uint32_t float_to_bits(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

INLINE float bits_to_float(uint32_t bits) {
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* This is 1.5 * 2^23. Floats near it are whole numbers, so adding it to a small float leaves the nearest integer in the
 * low bits of the mantissa. */
#define ROUNDING_BIAS 12582912.0f

/* The bits of ROUNDING_BIAS plus `value` rounded into 0..highest. The limits are applied to the integer, so that not
 * even NaN gets past them, and the result is safe as an index. */
INLINE uint32_t round_biased(float value, int32_t highest) {
    const int32_t zero = (int32_t)float_to_bits(ROUNDING_BIAS);
    int32_t bits = (int32_t)float_to_bits(value + ROUNDING_BIAS);
    bits = bits > zero ? bits : zero;
    return bits < zero + highest ? bits : zero + highest;
}

/* The integer in 0..highest that is nearest to `value`. */
INLINE int32_t round_clamped(float value, int32_t highest) {
    return round_biased(value, highest) - float_to_bits(ROUNDING_BIAS);
}

INLINE u8 to_byte(float value) { return (u8)round_clamped(value, 255); }

/* Fixed-point multiplication by `factor` / 65536, rounded down. Each is one SIMD instruction on 16-bit lanes. */
INLINE uint16_t multiply_high(uint16_t value, uint16_t factor) { return (uint32_t)value * factor >> 16; }
INLINE int16_t multiply_high_signed(int16_t value, int16_t factor) { return (int32_t)value * factor >> 16; }

/* Hides where a value came from. Without this, the compiler widens a loop's constant `factor` to 32-bit lanes. */
INLINE uint16_t opaque(uint16_t value) {
    volatile uint16_t stored = value;
    return stored;
}

#define LOG2_E 1.44269504f

/* 2^x for x <= 0, to 1 part in 10000: a cubic for the fractional part, and the whole part added to the exponent. */
INLINE float fast_exp2(float x) {
    x = maxf(x, -40);
    const float biased = x + ROUNDING_BIAS;
    const float fraction = x - (biased - ROUNDING_BIAS);
    const float power = 0.99992807f + fraction * (0.69326099f + fraction * (0.24261112f + fraction * 0.05517167f));
    return bits_to_float(float_to_bits(power) + (float_to_bits(biased) << 23));
}

/* ln x for x > 0. With x = m 2^e and m between sqrt(1/2) and sqrt(2), that is e ln 2 + 2 atanh((m - 1) / (m + 1)), of
 * whose series three terms are taken. */
INLINE float fast_ln(float x) {
    const uint32_t sqrt_half_bits = 0x3f3504f3u;
    const int32_t exponent = (int32_t)(float_to_bits(x) - sqrt_half_bits) >> 23;
    const float mantissa = bits_to_float(float_to_bits(x) - ((uint32_t)exponent << 23));
    const float z = (mantissa - 1) / (mantissa + 1);
    return exponent * 0.69314718f + z * (2 + z * z * (2.0f / 3 + z * z * 0.4f));
}
