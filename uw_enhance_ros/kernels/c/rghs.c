#include "kernel.h"

/* CIELAB's curve, undone */
INLINE float tristimulus(float f) { return f > 6.0f / 29 ? f * f * f : (f - 4.0f / 29) * (108.0f / 841); }

/* sRGB's curve, to levels */
INLINE float encoded(float light) {
    const float own = clamp(light, 0, 1), root = exp2_negative(ln(most(own, 1e-3f)) * (LOG2_E / 2.4f));
    return own > 0.0031308f ? 255 * 1.055f * root - 255 * 0.055f : 255 * 12.92f * own;
}

KERNEL(stretched_colours, 'n', "f:n,3 f:3,n # #") {
    enum { RUN = 256 };
    const idx n = SIZE('n');
    const float gain = NUMBER(0), shift = NUMBER(1);
    float lights[3 * RUN];
    for (idx start = first; start < end; start += RUN) {
        const idx count = end - start < RUN ? end - start : RUN;
        const float *l = (const float *)job->array[1] + start, *a = l + n, *b = a + n;
        float *out = (float *)job->array[0] + 3 * start;
        EACH(i, count) {
            const float f = (clamp(l[i] * gain + shift, 0, 100) + 16) * (1.0f / 116), y = tristimulus(f);
            const float x = 0.950456f * tristimulus(f + a[i] * 0.002f), z = 1.088754f * tristimulus(f - b[i] * 0.005f);
            lights[3 * i] = 0.055648f * x - 0.204043f * y + 1.057311f * z;
            lights[3 * i + 1] = -0.969256f * x + 1.875991f * y + 0.041556f * z;
            lights[3 * i + 2] = 3.240479f * x - 1.53715f * y - 0.498535f * z;
        }
        EACH(i, 3 * count) out[i] = encoded(lights[i]);
    }
    return 1;
}
