/* The interface between the kernels, the Python module (module.c) and the thread pool (pool.c).
 *
 * A kernel is a C loop that replaces the Python function of the same name. That function, its NumPy fallback, defines
 * what is computed, and passes in every constant that is a matter of tuning. The loops are plain C with GNU extensions.
 * They are arranged as short passes over rows that stay in the cache, which compilers vectorise.
 *
 *     KERNEL(scale, 'h', "result: float32[h,w]", "image: uint8[h,w]", "gain: number") {
 *         float *result = ARRAY(0);
 *         const u8 *image = ARRAY(1);
 *         for (idx i = first * SIZE('w'); i < end * SIZE('w'); i++) result[i] = NUMBER(2) * image[i];
 *         return true;
 *     }
 *
 * The second argument names the axis that is split across threads, of which one call fills `first` up to `end`. The
 * strings are the signature: the result, and then the Python function's parameters. Each has one of these forms:
 *
 *     "name: uint8[h,w,3]"    A contiguous array. A letter stands for the same size wherever it occurs.
 *     "name: number"          Any number.
 *     "name: number 0..7"     A number in this range. Numbers that become sizes or indices need one.
 *     "name: {a, b}"          A named tuple of numbers with these fields.
 *
 * module.c checks every call against the signature, so a kernel can rely on it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The loops assume a little-endian machine. The package works without them."
#endif

typedef uint8_t u8;
typedef ptrdiff_t idx; /* A size or an index. It is signed, because neighbourhoods reach past the borders. */

enum { MAX_ARGUMENTS = 12, MAX_RECORD_FIELDS = 16, CACHE_LINE = 64 };

/* The checked arguments of one call. */
typedef struct {
    union {
        void *array;
        double number;
        float fields[MAX_RECORD_FIELDS];
    } argument[MAX_ARGUMENTS];
    idx size[26]; /* The sizes that the signature names, by letter. */
} Job;

/* These read an argument inside a kernel, by its position in the signature. */
#define ARRAY(position) (job->argument[position].array)
#define NUMBER(position) ((float)job->argument[position].number)
#define DOUBLE(position) (job->argument[position].number)
#define INTEGER(position) ((idx)job->argument[position].number)
#define RECORD(type, position) ({ type copy; memcpy(&copy, job->argument[position].fields, sizeof copy); copy; })
#define SIZE(letter) (job->size[(letter) - 'a'])

/* A record's field names are listed once, in a macro, which gives both the struct and its part of the signature:
 *
 *     #define RANGE_FIELDS low, high
 *     typedef struct { float RANGE_FIELDS; } Range;
 *     KERNEL(..., "range: " FIELD_NAMES(RANGE_FIELDS)) */
#define FIELD_NAMES(...) "{" STRINGIFY(__VA_ARGS__) "}"
#define STRINGIFY(...) #__VA_ARGS__

/* Fills the rows from `first` up to `end` of the result. Returns false if memory ran out. */
typedef bool Loop(const Job *job, idx first, idx end);

typedef struct {
    const char *name;
    const char *signature[MAX_ARGUMENTS + 1]; /* It ends with NULL. */
    char split_axis;
    Loop *portable;
    Loop *avx2;
} Kernel;

/* The split axis of a kernel that is too short to split. Such a kernel ignores `first` and `end`. No signature uses
 * this letter, so its size is 0. */
#define SINGLE_THREAD 'z'

/* These are defined in pool.c. */
void prepare_pool(void);
bool run_rows(Loop *loop, const Job *job, idx rows, idx threads);

/* Helpers must be inlined, so that they are compiled for the instruction set of the kernel that calls them. */
#define INLINE static inline __attribute__((always_inline))

#ifdef __x86_64__
#define TARGET_AVX2 __attribute__((target("avx2,fma")))
#else
#define TARGET_AVX2
#endif

/* Defines a kernel, and compiles the body that follows once for each instruction set. */
#define KERNEL(name, split_axis, ...)                                                                                  \
    INLINE bool name(const Job *job, idx first, idx end);                                                              \
    static bool name##_portable(const Job *job, idx first, idx end) { return name(job, first, end); }                  \
    TARGET_AVX2 static bool name##_avx2(const Job *job, idx first, idx end) { return name(job, first, end); }          \
    const Kernel name##_kernel = {#name, {__VA_ARGS__}, split_axis, name##_portable, name##_avx2};                     \
    INLINE bool name(const Job *job, idx first, idx end)

/* A loop from 0 up to `count`, with a promise to the compiler that its iterations are independent. */
#ifdef __clang__
#define SIMD_FOR(i, count) _Pragma("clang loop vectorize(assume_safety)") for (idx i = 0; i < (count); i++)
#else
#define SIMD_FOR(i, count) _Pragma("GCC ivdep") for (idx i = 0; i < (count); i++)
#endif

INLINE idx round_up(idx value, idx multiple) { return (value + multiple - 1) / multiple * multiple; }

INLINE void free_scratch(void *pointer) { free(*(void **)pointer); }

/* These declare `name` as working memory for `count` values, aligned to a cache line and freed at the end of the block.
 * If memory runs out, they return false from the function. SCRATCH is filled with zeros. */
#define UNINITIALISED_SCRATCH(type, name, count)                                                                       \
    type *name __attribute__((cleanup(free_scratch))) =                                                                \
        aligned_alloc(CACHE_LINE, round_up((count) * sizeof(type), CACHE_LINE));                                       \
    if (!name) return false
#define SCRATCH(type, name, count)                                                                                     \
    UNINITIALISED_SCRATCH(type, name, count);                                                                          \
    memset(name, 0, (count) * sizeof(type))
