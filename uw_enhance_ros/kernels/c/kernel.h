/* What a pixel loop is given, and the row helpers that the loops share.
 *
 * Each loop has a NumPy twin of the same name, which defines what it computes. The loops are plain
 * C, arranged as passes over rows that stay in the cache, which compilers vectorise. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The loops assume a little-endian machine. The package works without them."
#endif

typedef uint8_t u8;
typedef ptrdiff_t idx;

enum { MOST_ARRAYS = 7, MOST_NUMBERS = 4 };

typedef struct {
    void *array[MOST_ARRAYS]; /* The result, then the twin's array arguments. */
    double number[MOST_NUMBERS];
    idx size[26]; /* The sizes that the signature names by letter. */
} Job;

#define SIZE(letter) (job->size[(letter) - 'a'])
#define NUMBER(i) ((float)job->number[i])

/* Fills rows first..end of the result. Returns 0 if memory ran out. */
typedef int Loop(const Job *job, idx first, idx end);

typedef struct {
    const char *name;
    /* A word for each argument, the result first. An array is a struct format letter and its
     * shape; a number is # and its range. A letter stands for the same size wherever it recurs. */
    const char *signature;
    char rows; /* The size that is split across threads, or WHOLE. */
    Loop *portable, *avx2;
} Kernel;

#define WHOLE 'z' /* For a loop that is too short to split. It ignores `first` and `end`. */

/* pool.c. run_rows returns 0 if memory ran out. */
void prepare_pool(void);
int run_rows(Loop *loop, const Job *job, idx rows, idx threads);

#define INLINE static inline __attribute__((always_inline))

#ifdef __x86_64__
#define AVX2 __attribute__((target("avx2,fma")))
#else
#define AVX2
#endif

/* Defines a kernel, and compiles the body that follows once for each instruction set. */
#define KERNEL(name, rows, signature)                                                              \
    INLINE int name(const Job *job, idx first, idx end);                                           \
    static int name##_portable(const Job *j, idx a, idx b) { return name(j, a, b); }               \
    AVX2 static int name##_avx2(const Job *j, idx a, idx b) { return name(j, a, b); }              \
    const Kernel name##_kernel = {#name, signature, rows, name##_portable, name##_avx2};           \
    INLINE int name(const Job *job, idx first, idx end)

/* A loop whose turns do not depend on each other. */
#ifdef __clang__
#define EACH(i, count) _Pragma("clang loop vectorize(assume_safety)") for (idx i = 0; i < (count); i++)
#else
#define EACH(i, count) _Pragma("GCC ivdep") for (idx i = 0; i < (count); i++)
#endif

INLINE void release(void *pointer) { free(*(void **)pointer); }

/* Working memory on a cache line's edge, freed at the end of the block. SCRATCH is zeroed. */
#define UNSET(type, name, count)                                                                   \
    type *name __attribute__((cleanup(release))) = aligned_alloc(64, ((count) * sizeof(type) + 63) / 64 * 64); \
    if (!name) return 0
#define SCRATCH(type, name, count)                                                                 \
    UNSET(type, name, count);                                                                      \
    memset(name, 0, (count) * sizeof(type))

INLINE float least(float a, float b) { return a < b ? a : b; }
INLINE float most(float a, float b) { return a > b ? a : b; }
INLINE float clamp(float v, float low, float high) { return least(most(v, low), high); }
INLINE u8 least_byte(u8 a, u8 b) { return a < b ? a : b; }
INLINE u8 most_byte(u8 a, u8 b) { return a > b ? a : b; }
INLINE idx within(idx i, idx count) { return i < 0 ? 0 : i < count ? i : count - 1; }

/* cba|abc|cba */
INLINE idx mirror(idx i, idx count) {
    while (i < 0 || i >= count) i = i < 0 ? -1 - i : 2 * count - 1 - i;
    return i;
}

/* Mirrors a row into the `reach` places on both its sides. */
INLINE void pad(float *row, idx w, idx reach) {
    for (idx i = 1; i <= reach; i++) {
        row[-i] = row[mirror(-i, w)];
        row[w - 1 + i] = row[mirror(w - 1 + i, w)];
    }
}

INLINE uint32_t bits_of(float v) { uint32_t bits; memcpy(&bits, &v, 4); return bits; }
INLINE float float_of(uint32_t bits) { float v; memcpy(&v, &bits, 4); return v; }

/* Adding this to a float leaves its nearest integer in the low bits. */
#define ROUNDER 12582912.0f

/* The nearest of 0..highest, in the low bits. Limited as an integer, so that not even NaN gets outside. */
INLINE uint32_t rounded_bits(float v, int32_t highest) {
    const int32_t zero = (int32_t)bits_of(ROUNDER);
    int32_t bits = (int32_t)bits_of(v + ROUNDER);
    bits = bits > zero ? bits : zero;
    return bits < zero + highest ? bits : zero + highest;
}

INLINE int32_t rounded(float v, int32_t highest) { return rounded_bits(v, highest) - bits_of(ROUNDER); }

INLINE u8 to_byte(float v) { return (u8)rounded(v, 255); }

/* Times a factor in 65536ths. One that is the same throughout a loop has to be `opaque`: a compiler that knows where
 * it came from multiplies in 32 bits. */
INLINE uint16_t times(uint16_t value, uint16_t factor) { return (uint32_t)value * factor >> 16; }
INLINE int16_t signed_times(int16_t value, int16_t factor) { return (int32_t)value * factor >> 16; }
INLINE uint16_t opaque(uint16_t value) { volatile uint16_t stored = value; return stored; }

#define LOG2_E 1.44269504f

/* 2 ** x for x <= 0, to 1 part in 10000. */
INLINE float exp2_negative(float x) {
    x = most(x, -40);
    float shifted = x + ROUNDER, f = x - (shifted - ROUNDER);
    float power = 0.99992807f + f * (0.69326099f + f * (0.24261112f + f * 0.05517167f));
    return float_of(bits_of(power) + (bits_of(shifted) << 23));
}

/* ln x for x > 0: the exponent, plus the atanh series of a mantissa near 1. */
INLINE float ln(float x) {
    int32_t exponent = (int32_t)(bits_of(x) - 0x3f3504f3u) >> 23;
    float m = float_of(bits_of(x) - ((uint32_t)exponent << 23)), z = (m - 1) / (m + 1);
    return exponent * 0.69314718f + z * (2 + z * z * (2.0f / 3 + z * z * 0.4f));
}

/* One BGR row as three rows of bytes, for integer work. */
INLINE void split_bytes(const u8 *bgr, idx w, u8 *planes) {
    EACH(x, w) {
        planes[x] = bgr[3 * x];
        planes[w + x] = bgr[3 * x + 1];
        planes[2 * w + x] = bgr[3 * x + 2];
    }
}

/* For float work, a pixel is a word: then all values in a loop are equally wide, and fill their lanes. */
typedef uint32_t Pixel;

INLINE float channel(Pixel p, int c) { return (int32_t)(p >> 8 * c & 255); }
INLINE Pixel pixel(float b, float g, float r) {
    /* ROUNDER's own bits end up in the top byte, or beyond it. */
    return (rounded_bits(b, 255) & 255) | rounded_bits(g, 255) << 8 | rounded_bits(r, 255) << 16;
}

typedef u8 Bytes __attribute__((vector_size(16)));
#ifdef __clang__
#define SHUFFLE(v, ...) __builtin_shufflevector(v, v, __VA_ARGS__)
#else
#define SHUFFLE(v, ...) __builtin_shuffle(v, (Bytes){__VA_ARGS__})
#endif

/* Four pixels at a time, for as long as 16 bytes lie within the row. The top byte is arbitrary. */
INLINE void unpack(const u8 *bgr, idx w, Pixel *pixels) {
    idx x = 0;
#pragma GCC unroll 4
    for (Bytes v; x < w - 5; x += 4) {
        memcpy(&v, bgr + 3 * x, 16);
        v = SHUFFLE(v, 0, 1, 2, 2, 3, 4, 5, 5, 6, 7, 8, 8, 9, 10, 11, 11);
        memcpy(pixels + x, &v, 16);
    }
    for (; x < w; x++) pixels[x] = bgr[3 * x] | bgr[3 * x + 1] << 8 | bgr[3 * x + 2] << 16;
}

INLINE void pack(const Pixel *pixels, idx w, u8 *bgr) {
    idx x = 0;
#pragma GCC unroll 4
    for (Bytes v; x < w - 5; x += 4) {
        memcpy(&v, pixels + x, 16);
        v = SHUFFLE(v, 0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 0, 0, 0, 0);
        memcpy(bgr + 3 * x, &v, 16);
    }
    for (; x < w; x++) memcpy(bgr + 3 * x, pixels + x, 3);
}

/* Row y of the first argument, and of the result, where those are BGR frames. */
INLINE void load_row(const Job *job, idx y, Pixel *pixels) { unpack((const u8 *)job->array[1] + y * SIZE('w') * 3, SIZE('w'), pixels); }
INLINE void store_row(const Job *job, idx y, const Pixel *pixels) { pack(pixels, SIZE('w'), (u8 *)job->array[0] + y * SIZE('w') * 3); }

/* Where row y of h falls among m coarser rows that span the same height. */
typedef struct { idx upper, lower; float share; } Between;

INLINE Between between(idx y, idx h, idx m) {
    double position = (y + 0.5) * m / h - 0.5;
    idx upper = within((idx)position, m);
    return (Between){upper, within(upper + 1, m), position > 0 ? (float)(position - upper) : 0};
}

/* Row y of one plane of a at_least_two_pixels map, as cv2.resize would enlarge it. */
typedef struct { const float *upper, *lower; float share; } MapRow;

INLINE MapRow map_row(const Job *job, int array, int plane, idx y) {
    Between at = between(y, SIZE('h'), SIZE('m'));
    const float *map = (const float *)job->array[array] + plane * SIZE('m') * SIZE('w');
    return (MapRow){map + at.upper * SIZE('w'), map + at.lower * SIZE('w'), at.share};
}

INLINE float map_at(MapRow row, idx x) { return row.upper[x] + (row.lower[x] - row.upper[x]) * row.share; }
