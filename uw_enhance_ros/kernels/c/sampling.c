/* The kernels that make and prepare small copies of a frame, from which statistics and scores are taken.
 *
 * The NumPy fallbacks are in imaging/sampling.py, except that of median_5x5, which is in imaging/thumbnail.py. */
#include "median.h"

/* Gathers the pixels that `index` names. An index past the end gives the last pixel. */
KERNEL(take_pixels, 'n', "result: uint8[n,k]", "pixels: uint8[p,k]", "index: uint32[n]") {
    enum { PREFETCH_DISTANCE = 24 };
    u8 *result = ARRAY(0);
    const u8 *pixels = ARRAY(1);
    const uint32_t *index = ARRAY(2);
    const idx channels = SIZE('k'), pixel_count = SIZE('p');
    idx i = first;
    /* A BGR pixel is copied as one word, for as long as that lies within the frame and the next pixel overwrites its
     * fourth byte. A prefetch may be given any address, so its index is not checked. */
    for (; channels == 3 && i + PREFETCH_DISTANCE < end && index[i] < pixel_count - 1; i++) {
        __builtin_prefetch((const void *)((uintptr_t)pixels + 3 * (uintptr_t)index[i + PREFETCH_DISTANCE]));
        memcpy(result + 3 * i, pixels + 3 * (idx)index[i], 4);
    }
    for (; i < end; i++) {
        if (i + PREFETCH_DISTANCE < end)
            __builtin_prefetch(pixels + clamp_index(index[i + PREFETCH_DISTANCE], pixel_count) * channels);
        const u8 *pixel = pixels + clamp_index(index[i], pixel_count) * channels;
        /* With a constant size, the copy needs no call. */
        if (channels == 3) memcpy(result + 3 * i, pixel, 3);
        else if (channels == 1) result[i] = *pixel;
        else memcpy(result + channels * i, pixel, channels);
    }
    return true;
}

/* Applies a 5 x 5 median filter to each channel. */
KERNEL(median_5x5, SINGLE_THREAD, "result: uint8[h,w,3]", "image: uint8[h,w,3]") {
    return median_5x5_of_bytes(ARRAY(1), SIZE('h'), SIZE('w'), 3, ARRAY(0));
}

/* The weight of input pixel i in output pixel j, when `length` pixels are averaged into `new_length`. */
INLINE float area_weight(idx i, idx j, idx length, idx new_length) {
    const idx start = max_index(i * new_length, j * length), stop = min_index((i + 1) * new_length, (j + 1) * length);
    return stop > start ? (float)(stop - start) / length : 0;
}

/* Downscales a frame to m x n by area averaging, like cv2.INTER_AREA: first vertically, then horizontally. */
KERNEL(resize_by_area, 'm', "result: uint8[m,n,3]", "frame: uint8[h,w,3]", "rows: number", "columns: number") {
    u8 *result = ARRAY(0);
    const u8 *frame = ARRAY(1);
    const idx h = SIZE('h'), w = SIZE('w'), m = SIZE('m'), n = SIZE('n');
    const idx taps = (w + n - 1) / n + (w % n ? 1 : 0); /* The most input columns that one output column overlaps. */
    SCRATCH(float, column_means, 3 * (w + taps) + 1);
    SCRATCH(float, weights, n * taps);
    SCRATCH(idx, starts, n);
    SCRATCH(float, means, 3 * n + 1);
    for (idx j = 0; j < n; j++) {
        starts[j] = j * w / n;
        for (idx t = 0; t < taps; t++) weights[j * taps + t] = area_weight(starts[j] + t, j, w, n);
    }
    for (idx i = first; i < end; i++) {
        SIMD_FOR(x, 3 * w) column_means[x] = 0;
        for (idx y = i * h / m; y * m < (i + 1) * h; y += 2) { /* Two rows at once. One past the area has no weight. */
            const u8 *upper = frame + y * w * 3, *lower = y + 1 < h ? upper + w * 3 : upper;
            const float upper_weight = area_weight(y, i, h, m), lower_weight = area_weight(y + 1, i, h, m);
            SIMD_FOR(x, 3 * w) column_means[x] += upper_weight * upper[x] + lower_weight * lower[x];
        }
        for (idx j = 0; j < n; j++) {
            Floats4 mean = {0}; /* B, G, R and an unused lane. */
            for (idx t = 0; t < taps; t++)
                mean += FLOATS4_AT(column_means + 3 * (starts[j] + t)) * weights[j * taps + t];
            FLOATS4_AT(means + 3 * j) = mean; /* The next pixel overwrites the fourth lane. */
        }
        SIMD_FOR(x, 3 * n) result[i * n * 3 + x] = to_byte(means[x]);
    }
    return true;
}
