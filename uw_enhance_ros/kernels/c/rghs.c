/* The kernel that fills the 3D lookup table of the method rghs. methods/rghs.py has the NumPy fallback.
 *
 * The numbers are those of CIELAB with the D65 white point, and of sRGB. */
#include "arithmetic.h"

/* The inverse of CIELAB's f(t). */
INLINE float inverse_lab_f(float f) { return f > 6.0f / 29 ? f * f * f : (f - 4.0f / 29) * (108.0f / 841); }

/* The sRGB transfer function, from linear light of 0..1 to levels. */
INLINE float srgb_level(float linear) {
    const float clipped = clampf(linear, 0, 1), power = fast_exp2(fast_ln(maxf(clipped, 1e-3f)) * (LOG2_E / 2.4f));
    return clipped > 0.0031308f ? 255 * 1.055f * power - 255 * 0.055f : 255 * 12.92f * clipped;
}

/* Converts n planar CIELAB colours to interleaved BGR levels, with L replaced by gain * L + offset. */
KERNEL(stretched_lab_to_bgr, 'n', "result: float32[n,3]", "lab: float32[3,n]", "gain: number", "offset: number") {
    enum { CHUNK = 256 };
    float *result = ARRAY(0);
    const float *lab = ARRAY(1), gain = NUMBER(2), offset = NUMBER(3);
    const idx n = SIZE('n');
    float linear_bgr[3 * CHUNK];
    for (idx start = first; start < end; start += CHUNK) {
        const idx count = min_index(end - start, CHUNK);
        const float *lightness = lab + start, *a = lightness + n, *b = a + n;
        SIMD_FOR(i, count) {
            const float fy = (clampf(lightness[i] * gain + offset, 0, 100) + 16) * (1.0f / 116);
            const float y = inverse_lab_f(fy);
            const float x = 0.950456f * inverse_lab_f(fy + a[i] * 0.002f);
            const float z = 1.088754f * inverse_lab_f(fy - b[i] * 0.005f);
            linear_bgr[3 * i] = 0.055648f * x - 0.204043f * y + 1.057311f * z;
            linear_bgr[3 * i + 1] = -0.969256f * x + 1.875991f * y + 0.041556f * z;
            linear_bgr[3 * i + 2] = 3.240479f * x - 1.53715f * y - 0.498535f * z;
        }
        SIMD_FOR(i, 3 * count) result[3 * start + i] = srgb_level(linear_bgr[i]);
    }
    return true;
}
