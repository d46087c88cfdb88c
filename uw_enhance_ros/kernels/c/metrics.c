/* The kernels of the quality scores that diagnostics and tables take of every frame: colour cast, UCIQE and UIQM.
 *
 * The NumPy fallbacks are in metrics/colour.py and metrics/underwater.py, which cite the definitions. */
#include <math.h>

#include "pixels.h"

/* CIELAB's f(t): the cube root, continued by its tangent below (6 / 29)^3.
 *
 * It computes t^(-1/3), whose Newton iteration needs no division. The first guess divides the exponent by -3. */
INLINE float lab_f(float t) {
    const float knee = 216.0f / 24389, above_knee = maxf(t, knee), third = above_knee * (1.0f / 3);
    float inverse_root = bits_to_float(0x54a2fa8c - (int32_t)((int32_t)float_to_bits(above_knee) * (1.0f / 3)));
    for (int step = 0; step < 3; step++)
        inverse_root *= 4.0f / 3 - third * inverse_root * (inverse_root * inverse_root);
    return above_knee * inverse_root * inverse_root + minf(t - knee, 0) * (841.0f / 108);
}

/* Converts a row of w BGR pixels to three consecutive rows: f(X), f(Y) and f(Z). `to_linear` is a table of 256 levels,
 * and the 3 x 3 matrix `to_xyz` takes linear BGR to XYZ relative to white. */
INLINE void lab_f_of_row(const u8 *bgr, idx w, const float *to_linear, const float *to_xyz, float *rows) {
    float matrix[3][3];
    memcpy(matrix, to_xyz, sizeof matrix);
    for (idx x = 0; x < w; x++)
        for (int c = 0; c < 3; c++) rows[c * w + x] = to_linear[bgr[3 * x + c]];
    SIMD_FOR(x, w) {
        const float blue = rows[x], green = rows[w + x], red = rows[2 * w + x];
        for (int c = 0; c < 3; c++) rows[c * w + x] = matrix[c][0] * blue + matrix[c][1] * green + matrix[c][2] * red;
    }
    SIMD_FOR(x, 3 * w) rows[x] = lab_f(rows[x]);
}

/* Writes the mean of each of `count` consecutive rows. The compiler may not reorder a sum of floats, so the partial
 * sums that vectorise are spelt out. */
INLINE void row_means(const float *rows, idx count, idx w, float *means) {
    for (idx i = 0; i < count; i++) {
        const float *row = rows + i * w;
        float partial[16] = {0};
        double sum = 0;
        idx x = 0;
        for (; x + 16 <= w; x += 16) SIMD_FOR(lane, 16) partial[lane] += row[x + lane];
        for (; x < w; x++) sum += row[x];
        for (int lane = 0; lane < 16; lane++) sum += partial[lane];
        means[i] = sum / w;
    }
}

/* Returns each row's means of a / 500 and b / 200, for CIELAB's a and b, and then the means of their squares. */
KERNEL(cast_moments, 'h', "result: float32[h,4]", "frame: uint8[h,w,3]", "to_linear: float32[256]",
       "to_xyz: float32[3,3]") {
    float *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const idx w = SIZE('w');
    SCRATCH(float, rows, 4 * w);
    for (idx y = first; y < end; y++) {
        lab_f_of_row(frame + y * w * 3, w, ARRAY(2), ARRAY(3), rows);
        SIMD_FOR(x, w) {
            const float a = rows[x] - rows[w + x], b = rows[w + x] - rows[2 * w + x];
            rows[x] = a;
            rows[w + x] = b;
            rows[2 * w + x] = a * a;
            rows[3 * w + x] = b * b;
        }
        row_means(rows, 4, w, result + 4 * y);
    }
    return true;
}

/* Converts to planar 8-bit CIELAB: 2.55 L, a + 128 and b + 128. */
KERNEL(lab_bytes, 'h', "result: uint8[3,h,w]", "frame: uint8[h,w,3]", "to_linear: float32[256]",
       "to_xyz: float32[3,3]") {
    u8 *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const idx h = SIZE('h'), w = SIZE('w');
    SCRATCH(float, rows, 3 * w);
    const float *fx = rows, *fy = rows + w, *fz = rows + 2 * w;
    for (idx y = first; y < end; y++) {
        u8 *lightness = result + y * w, *a = lightness + h * w, *b = a + h * w;
        lab_f_of_row(frame + y * w * 3, w, ARRAY(2), ARRAY(3), rows);
        SIMD_FOR(x, w) {
            lightness[x] = to_byte(2.55f * (116 * fy[x] - 16));
            a[x] = to_byte(500 * (fx[x] - fy[x]) + 128);
            b[x] = to_byte(200 * (fy[x] - fz[x]) + 128);
        }
    }
    return true;
}

/* Returns each row's means of the chroma C = sqrt(a^2 + b^2), of the saturation C / sqrt(C^2 + L^2), and of
 * |1 - (mean_chroma / C)^2|. */
KERNEL(chroma_means, 'h', "result: float32[h,3]", "lab: uint8[3,h,w]", "mean_chroma: number") {
    float *result = ARRAY(0);
    const u8 *lab = ARRAY(1);
    const float squared_mean = NUMBER(2) * NUMBER(2);
    const idx h = SIZE('h'), w = SIZE('w');
    SCRATCH(float, rows, 3 * w);
    for (idx y = first; y < end; y++) {
        const u8 *lightness = lab + y * w, *a = lightness + h * w, *b = a + h * w;
        SIMD_FOR(x, w) {
            const float squared_chroma = maxf(a[x] * a[x] + b[x] * b[x], 1);
            rows[x] = sqrtf(squared_chroma);
            rows[w + x] = sqrtf(squared_chroma / (squared_chroma + lightness[x] * lightness[x]));
            rows[2 * w + x] = fabsf(1 - squared_mean / squared_chroma);
        }
        row_means(rows, 3, w, result + 3 * y);
    }
    return true;
}

/* Returns the histograms of R - G and of (R + G) / 2 - B, in bins of half a level from -255 to 255. */
KERNEL(opponent_histograms, SINGLE_THREAD, "result: uint32[2,1021]", "frame: uint8[h,w,3]") {
    enum { BINS = 1021, ZERO_BIN = 510 };
    uint32_t *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const idx count = SIZE('h') * SIZE('w');
    /* Neighbours often share a value. With four partial histograms, their increments do not wait for each other. */
    uint32_t partial[4][2 * BINS] = {{0}};
    for (idx x = 0; x < count; x++) {
        const int blue = frame[3 * x], green = frame[3 * x + 1], red = frame[3 * x + 2];
        partial[x & 3][ZERO_BIN + 2 * (red - green)]++;
        partial[x & 3][BINS + ZERO_BIN + red + green - 2 * blue]++;
    }
    SIMD_FOR(bin, 2 * BINS) result[bin] = partial[0][bin] + partial[1][bin] + partial[2][bin] + partial[3][bin];
    return true;
}

INLINE int16_t min_int16(int16_t a, int16_t b) { return a < b ? a : b; }
INLINE int16_t max_int16(int16_t a, int16_t b) { return a > b ? a : b; }

/* For each row of square blocks and each channel, returns two means over the blocks:
 *
 * - of -q ln q, where q is the Michelson contrast (max - min) / (max + min) of the levels;
 * - of 2 ln(max / min) of the edges, which are the magnitudes of a diagonal gradient. */
KERNEL(block_contrasts, 'm', "result: float32[m,2,3]", "frame: uint8[h,w,3]", "block: number 1..1000000000") {
    float *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const idx h = SIZE('h'), row_bytes = 3 * SIZE('w'), side = INTEGER(2), blocks = SIZE('w') / side;
    const idx padded_bytes = row_bytes + 6;
    SCRATCH(u8, padded_rows, 3 * padded_bytes);
    /* Each of these four holds the values for the levels, and then those for the edges. */
    SCRATCH(int16_t, column_minima, 4 * row_bytes);
    SCRATCH(float, block_minima, 12 * blocks + 1);
    int16_t *column_maxima = column_minima + 2 * row_bytes;
    float *block_maxima = block_minima + 6 * blocks;

    for (idx i = first; i < end; i++) {
        SIMD_FOR(x, 2 * row_bytes) {
            column_minima[x] = INT16_MAX;
            column_maxima[x] = 0;
        }
        for (idx y = i * side; y < (i + 1) * side && y < h; y++) {
            for (idx dy = 0; dy < 3; dy++) { /* The rows around y, with replicated borders. */
                u8 *row = padded_rows + dy * padded_bytes + 3;
                memcpy(row, frame + clamp_index(y + dy - 1, h) * row_bytes, row_bytes);
                memcpy(row - 3, row, 3);
                memcpy(row + row_bytes, row + row_bytes - 3, 3);
            }
            const u8 *above = padded_rows + 3, *row = above + padded_bytes, *below = row + padded_bytes;
            SIMD_FOR(x, row_bytes) {
                const int16_t level = row[x];
                const int16_t gradient = above[x] + above[x + 3] + row[x + 3] - row[x - 3] - below[x - 3] - below[x];
                const int16_t edge = 2 * (gradient < 0 ? -gradient : gradient);
                column_minima[x] = min_int16(level, column_minima[x]);
                column_maxima[x] = max_int16(level, column_maxima[x]);
                column_minima[row_bytes + x] = min_int16(edge, column_minima[row_bytes + x]);
                column_maxima[row_bytes + x] = max_int16(edge, column_maxima[row_bytes + x]);
            }
        }

        for (idx plane = 0; plane < 6; plane++) /* The levels of the three channels, and then their edges. */
            for (idx j = 0; j < blocks; j++) {
                const idx start = plane / 3 * row_bytes + 3 * j * side + plane % 3;
                int16_t minimum = INT16_MAX, maximum = 0;
                for (idx x = start; x < start + 3 * side; x += 3) {
                    minimum = min_int16(column_minima[x], minimum);
                    maximum = max_int16(column_maxima[x], maximum);
                }
                block_minima[plane * blocks + j] = minimum;
                block_maxima[plane * blocks + j] = maximum;
            }

        float *scores = block_minima; /* Each score replaces the minimum that it was computed from. */
        SIMD_FOR(j, 3 * blocks) {
            const float low = block_minima[j], high = block_maxima[j];
            const float weakest = block_minima[3 * blocks + j], strongest = block_maxima[3 * blocks + j];
            const float contrast = maxf((high - low) / maxf(high + low, 1), 1e-20f);
            scores[j] = -contrast * fast_ln(contrast);
            scores[3 * blocks + j] = 2 * fast_ln(weakest > 0 ? strongest / maxf(weakest, 1) : 1);
        }
        row_means(scores, 6, blocks, result + 6 * i);
    }
    return true;
}
