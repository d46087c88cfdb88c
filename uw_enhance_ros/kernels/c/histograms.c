/* Per-channel histograms and extremes of a whole frame. imaging/histograms.py has the NumPy fallbacks. */
#include "arithmetic.h"

/* Splits the frame into m bands of rows, and counts the levels of each band and channel. */
KERNEL(band_histograms, 'm', "result: uint32[m,3,256]", "frame: uint8[h,w,3]", "bands: number") {
    uint32_t *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m');
    for (idx band = first; band < end; band++) {
        /* Neighbours often share a level, so four consecutive pixels count in histograms of their own, where they do
         * not wait for each other. The padding keeps those from competing for the same cache sets. */
        uint32_t partial[4 * 3][256 + 8] = {{0}};
        const u8 *at = frame + block_edge(band, h, m) * w * 3, *stop = frame + block_edge(band + 1, h, m) * w * 3;
        for (; stop - at >= 12; at += 12)
            for (int i = 0; i < 12; i++) partial[i][at[i]]++;
        for (int i = 0; at < stop; i++) partial[i][*at++]++;
        for (int c = 0; c < 3; c++) {
            uint32_t *counts = result + (band * 3 + c) * 256;
            SIMD_FOR(v, 256) counts[v] = partial[c][v] + partial[c + 3][v] + partial[c + 6][v] + partial[c + 9][v];
        }
    }
    return true;
}

/* Returns the minimum and then the maximum of each row and channel. */
KERNEL(row_extremes, 'h', "result: uint8[h,2,k]", "image: uint8[h,w,k]") {
    enum { LANES = 96 }; /* This is a whole number of vectors, and of pixels with up to four channels. */
    u8 *result = ARRAY(0);
    const u8 *image = ARRAY(1);
    const idx k = SIZE('k'), count = SIZE('w') * k, vector_count = LANES % k ? 0 : count / LANES * LANES;
    for (idx y = first; y < end; y++) {
        const u8 *row = image + y * count;
        u8 lane_minima[LANES], lane_maxima[LANES];
        memset(lane_minima, 255, LANES);
        memset(lane_maxima, 0, LANES);
        for (idx x = 0; x < vector_count; x += LANES)
            SIMD_FOR(i, LANES) {
                lane_minima[i] = min_byte(lane_minima[i], row[x + i]);
                lane_maxima[i] = max_byte(lane_maxima[i], row[x + i]);
            }
        for (idx c = 0; c < k; c++) {
            u8 minimum = 255, maximum = 0;
            for (idx i = c; i < LANES; i += k) {
                minimum = min_byte(minimum, lane_minima[i]);
                maximum = max_byte(maximum, lane_maxima[i]);
            }
            for (idx x = vector_count + c; x < count; x += k) {
                minimum = min_byte(minimum, row[x]);
                maximum = max_byte(maximum, row[x]);
            }
            result[2 * y * k + c] = minimum;
            result[(2 * y + 1) * k + c] = maximum;
        }
    }
    return true;
}
