/* The Python module: checks each call against its kernel's signature. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernel.h"

#define KERNELS(X) \
    X(block_means) X(block_moments) X(count_levels) X(row_extremes) X(hsi_extremes) \
    X(bilateral) X(denoise) \
    X(take_pixels) X(through_tables) X(through_cube) X(blend_tiles) X(scale_hsi) X(render_retinex) \
    X(from_yuv) X(yuv_planes) \
    X(shrink) X(cast_moments) X(lab_bytes) X(chroma_means) X(count_opponents) X(block_contrasts) \
    X(bytes_left) \
    X(filtered) X(stretched_rows) X(surroundings) X(without_specks) \
    X(cell_means) X(cell_changes) X(change_of_lit) X(lagged) X(lagged_map) \
    X(illumination) X(local_map) X(restore) \
    X(mixed) X(block_tones) X(block_levels) X(detail_power) X(detail_gains) X(contrast_plan) X(local_contrast) \
    X(differential_histograms) X(adaptive_gray_world) \
    X(stretched_colours) \
    X(red_difference) X(least_transmission) X(dehaze_and_look_up) \
    X(sharpen_luminance) \
    X(brightest_channel) X(detail_layer) X(recombine)

#define DECLARE(name) extern const Kernel name##_kernel;
#define ADDRESS(name) &name##_kernel,
KERNELS(DECLARE)
static const Kernel *const kernels[] = {KERNELS(ADDRESS)};

enum { KERNEL_COUNT = sizeof kernels / sizeof *kernels, MOST_THREADS = 64, BYTES_PER_THREAD = 500000 };
static int use_avx2;

/* Whether a buffer fits a word such as "B:h,w,3". Notes the sizes that it is the first to name. */
static int fits(const Py_buffer *view, const char *word, Job *job) {
    if (view->format[0] != word[0] || view->format[1] || (uintptr_t)view->buf % view->itemsize) return 0;
    int axis = 0;
    for (char *at = (char *)word + 1; *at == ':' || *at == ','; axis++) {
        if (axis == view->ndim || view->shape[axis] < 1) return 0;
        idx wanted;
        if (*++at >= 'a') {
            idx *size = &job->size[*at++ - 'a'];
            wanted = *size = *size ? *size : view->shape[axis];
        } else {
            wanted = strtol(at, &at, 10);
        }
        if (view->shape[axis] != wanted) return 0;
    }
    return axis == view->ndim;
}

/* Whether a number fits a word such as "#0,7". A bare "#" takes any. */
static int in_range(double value, const char *word) {
    if (word[1] == ' ' || !word[1]) return 1;
    char *comma;
    if ((bits_of((float)value) & 0x7f800000) == 0x7f800000) return 0; /* The compiler is told to ignore NaN. */
    long low = strtol(word + 1, &comma, 10);
    return low <= value && value <= strtol(comma + 1, NULL, 10);
}

/* kernel(threads, result, *arguments) */
static PyObject *call(PyObject *number, PyObject *arguments) {
    const Kernel *kernel = kernels[PyLong_AsLong(number)];
    Job job = {0};
    Py_buffer views[MOST_ARRAYS];
    int arrays = 0, numbers = 0, done;
    idx given = PyTuple_GET_SIZE(arguments), at = 1, bytes = 0;
    PyObject *result = NULL;

    for (const char *word = kernel->signature; word; at++) {
        if (at >= given) goto mismatch;
        PyObject *argument = PyTuple_GET_ITEM(arguments, at);
        if (*word == '#') {
            job.number[numbers] = PyFloat_AsDouble(argument);
            if (PyErr_Occurred()) goto finish;
            if (!in_range(job.number[numbers++], word)) goto mismatch;
        } else {
            Py_buffer *view = &views[arrays];
            int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (arrays ? 0 : PyBUF_WRITABLE);
            if (PyObject_GetBuffer(argument, view, flags) < 0) goto finish;
            job.array[arrays++] = view->buf;
            bytes = view->len > bytes ? view->len : bytes;
            if (!fits(view, word, &job)) goto mismatch;
        }
        word = strchr(word, ' ');
        word = word ? word + 1 : NULL;
    }
    if (at != given) goto mismatch;
    idx threads = PyLong_AsSsize_t(PyTuple_GET_ITEM(arguments, 0)), rows = job.size[kernel->rows - 'a'];
    if (PyErr_Occurred()) goto finish;
    const idx bounds[] = {MOST_THREADS, rows, 1 + bytes / BYTES_PER_THREAD};
    for (int i = 0; i < 3; i++) threads = threads < 1 ? 1 : threads < bounds[i] ? threads : bounds[i];

    Py_BEGIN_ALLOW_THREADS
    done = run_rows(use_avx2 ? kernel->avx2 : kernel->portable, &job, rows, threads);
    Py_END_ALLOW_THREADS
    result = done ? Py_NewRef(Py_None) : PyErr_NoMemory();
    goto finish;

mismatch:
    PyErr_Format(PyExc_ValueError, "Argument %zd of %s does not fit: threads %s", at, kernel->name, kernel->signature);
finish:
    while (arrays) PyBuffer_Release(&views[--arrays]);
    return result;
}

PyMODINIT_FUNC PyInit__kernels(void) {
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_kernels", .m_size = -1};
    static PyMethodDef methods[KERNEL_COUNT];
    const char *instructions = "portable";
#if defined(__x86_64__)
    const char *choice = getenv("UW_ENHANCE_KERNELS");
    use_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && !(choice && !strcmp(choice, "portable"));
    if (use_avx2) instructions = "avx2";
#elif defined(__aarch64__)
    instructions = "neon";
#endif
    prepare_pool();
    PyObject *module = PyModule_Create(&definition);
    int failed = !module || PyModule_AddStringConstant(module, "INSTRUCTIONS", instructions) < 0;
    for (int i = 0; i < KERNEL_COUNT && !failed; i++) {
        methods[i] = (PyMethodDef){kernels[i]->name, call, METH_VARARGS, kernels[i]->signature};
        PyObject *number = PyLong_FromLong(i), *function = number ? PyCFunction_New(&methods[i], number) : NULL;
        failed = PyModule_AddObjectRef(module, kernels[i]->name, function) < 0;
        Py_XDECREF(number);
        Py_XDECREF(function);
    }
    if (failed) Py_CLEAR(module);
    return module;
}
