/* Loops over maps and thumbnails. */
#include "planes.h"

KERNEL(filtered, 'k', "f:k,m,n f:k,m,n f:a f:d") {
    const idx m = SIZE('m'), n = SIZE('n');
    const Taps across = {job->array[2], SIZE('a')}, down = {job->array[3], SIZE('d')};
    for (idx p = first; p < end; p++)
        if (!filter((const float *)job->array[1] + p * m * n, m, n, across, down, 1, (float *)job->array[0] + p * m * n)) return 0;
    return 1;
}

KERNEL(stretched_rows, 'm', "f:m,w f:m,n #") {
    const idx w = SIZE('w'), n = SIZE('n');
    WIDENING(by, n, w);
    SCRATCH(float, line, w + LANES);
    for (idx y = first; y < end; y++) {
        float *out = (float *)job->array[0] + y * w;
        const int fits = (y + 1) * w + 8 <= end * w;
        widen_row(by, (const float *)job->array[1] + y * n, fits ? out : line);
        if (!fits) memcpy(out, line, w * sizeof *out);
    }
    return 1;
}

MEDIAN(median_of_bytes, u8, least_byte, most_byte)

KERNEL(surroundings, WHOLE, "B:h,w,3 B:h,w,3") { return median_of_bytes(job->array[1], SIZE('h'), SIZE('w'), 3, job->array[0]); }

KERNEL(without_specks, WHOLE, "B:h,w,3 B:h,w,3 B:h,w,3 #0,255") {
    const u8 limit = (u8)job->number[0];
    const idx w = SIZE('w');
    SCRATCH(Pixel, pixels, 3 * w);
    Pixel *around = pixels + w, *apart = around + w;
    for (idx y = 0; y < SIZE('h'); y++) {
        load_row(job, y, pixels);
        unpack((const u8 *)job->array[2] + 3 * y * w, w, around);
        const u8 *a = (const u8 *)pixels, *b = (const u8 *)around;
        EACH(i, 4 * w) ((u8 *)apart)[i] = (u8)(most_byte(a[i], b[i]) - least_byte(a[i], b[i])) > limit;
        EACH(x, w) pixels[x] ^= (pixels[x] ^ around[x]) & -(Pixel)(apart[x] << 8 != 0);
        store_row(job, y, pixels);
    }
    return 1;
}
