/* The Python extension module `_kernels`, which kernels/loader.py imports.
 *
 * It has one function for each kernel, called as `name(threads, result, *arguments)`. A call is checked against the
 * kernel's signature, whose form kernel.h describes, and then runs without the global interpreter lock. The module also
 * has INSTRUCTIONS, the instruction set in use, and SIGNATURES, a tuple of strings for each kernel's name. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "arithmetic.h"

/* Every kernel, with one line for each source file. */
#define ALL_KERNELS(X)                                                                                                 \
    X(differential_histograms) X(adaptive_gray_world)                                         /* agw_dhe.c */          \
    X(estimate_illumination) X(local_map)                                                     /* auto_light.c */       \
    X(render_auto)                                                                            /* auto_render.c */      \
    X(bilateral)                                                                              /* bilateral.c */        \
    X(indexed_means) X(block_changes) X(global_change)                                        /* change_detection.c */ \
    X(red_difference) X(row_min_transmission) X(dehaze_and_apply_luts)                        /* dehaze_cc.c */        \
    X(denoise)                                                                                /* denoise.c */          \
    X(band_histograms) X(row_extremes)                                                        /* histograms.c */       \
    X(hsi_row_extremes) X(scale_hsi)                                                          /* hsi.c */              \
    X(hsv_value) X(detail_layer) X(recombine)                                                 /* imsrcr.c */           \
    X(bytes_left)                                                                             /* jpeg.c */             \
    X(apply_byte_luts) X(apply_lut3d) X(interpolate_tile_luts) X(apply_word_lut)              /* luts.c */             \
    X(block_means) X(block_moments) X(separable_filter) X(resize_rows)                        /* maps.c */             \
    X(cast_moments) X(lab_bytes) X(chroma_means) X(opponent_histograms) X(block_contrasts)    /* metrics.c */          \
    X(move_blocks) X(block_residuals) X(blend_frames)                                         /* noise_filter.c */     \
    X(render_retinex)                                                                         /* retinex.c */          \
    X(stretched_lab_to_bgr)                                                                   /* rghs.c */             \
    X(sharpen_luma)                                                                           /* rypro.c */            \
    X(take_pixels) X(median_5x5) X(resize_by_area)                                            /* sampling.c */         \
    X(mix_channels) X(detail_power) X(detail_gains) X(contrast_coefficients) X(normalise_contrast) /* slam.c */        \
    X(area_moments) X(area_means)                                                             /* slam_areas.c */       \
    X(low_pass) X(low_pass_map)                                                               /* smoothing.c */        \
    X(move_plane) X(limit_to_ceiling)                                                         /* snow_filter.c */      \
    X(render_survey_8) X(render_survey_16)                                                    /* survey.c */           \
    X(from_yuv) X(blocks_to_i420)                                                             /* yuv.c */

#define DECLARE(name) extern const Kernel name##_kernel;
#define ADDRESS(name) &name##_kernel,
ALL_KERNELS(DECLARE)
static const Kernel *const kernels[] = {ALL_KERNELS(ADDRESS)};

enum {
    KERNEL_COUNT = sizeof kernels / sizeof *kernels,
    MAX_AXES = 4,
    MAX_THREADS = 64,
    BYTES_PER_THREAD = 500000, /* A call gets one more thread for each so many bytes of its largest array. */
};

/* NumPy's types, with their letters in the format strings of the buffer protocol. */
static const struct {
    const char *name;
    char format;
} ARRAY_TYPES[] = {
    {"uint8", 'B'}, {"int16", 'h'}, {"uint16", 'H'}, {"int32", 'i'}, {"uint32", 'I'},
    {"float32", 'f'}, {"float64", 'd'},
};

/* One string of a signature, parsed. */
typedef struct {
    enum { ARRAY_PARAMETER, NUMBER_PARAMETER, RECORD_PARAMETER } kind;
    char format; /* Of an array. */
    int axes;
    struct {
        char letter; /* It is 0 for an axis of a fixed length. */
        idx length;
    } shape[MAX_AXES];
    bool has_range; /* Of a number. */
    long low, high;
    int fields; /* Of a record. */
} Parameter;

static Parameter parameters[KERNEL_COUNT][MAX_ARGUMENTS];
static bool use_avx2;

/* Parses a type such as "uint8[h,w,3]". */
static bool parse_array(const char *type, Parameter *parameter) {
    const size_t name_length = strcspn(type, "[");
    for (size_t i = 0; i < sizeof ARRAY_TYPES / sizeof *ARRAY_TYPES; i++)
        if (strlen(ARRAY_TYPES[i].name) == name_length && !strncmp(type, ARRAY_TYPES[i].name, name_length))
            parameter->format = ARRAY_TYPES[i].format;
    char *at = (char *)type + name_length;
    for (; (*at == '[' || *at == ',') && parameter->axes < MAX_AXES; parameter->axes++) {
        at++;
        if (*at >= 'a' && *at < SINGLE_THREAD) parameter->shape[parameter->axes].letter = *at++;
        else parameter->shape[parameter->axes].length = strtol(at, &at, 10);
    }
    return parameter->format && *at == ']';
}

/* Parses one string of a signature. Returns false if it is malformed. */
static bool parse_parameter(const char *text, Parameter *parameter) {
    const char *type = strstr(text, ": ");
    if (!type) return false;
    type += 2;
    if (*type == '{') {
        parameter->kind = RECORD_PARAMETER;
        for (const char *at = type; at; at = strchr(at + 1, ',')) parameter->fields++;
        return parameter->fields <= MAX_RECORD_FIELDS;
    }
    if (!strncmp(type, "number", strlen("number"))) {
        parameter->kind = NUMBER_PARAMETER;
        parameter->has_range = sscanf(type, "number %ld..%ld", &parameter->low, &parameter->high) == 2;
        return parameter->has_range || !strcmp(type, "number");
    }
    parameter->kind = ARRAY_PARAMETER;
    return parse_array(type, parameter);
}

/* Tells whether a buffer has the parameter's type and shape. A letter that is seen for the first time gets its size. */
static bool array_fits(const Py_buffer *view, const Parameter *parameter, Job *job) {
    if (view->format[0] != parameter->format || view->format[1] || view->ndim != parameter->axes) return false;
    if ((uintptr_t)view->buf % view->itemsize) return false;
    for (int axis = 0; axis < parameter->axes; axis++) {
        const char letter = parameter->shape[axis].letter;
        const idx length = view->shape[axis];
        if (letter && !SIZE(letter)) SIZE(letter) = length;
        if (length < 1 || length != (letter ? SIZE(letter) : parameter->shape[axis].length)) return false;
    }
    return true;
}

static bool number_fits(double value, const Parameter *parameter) {
    if (!parameter->has_range) return true;
    /* The compiler is told that there is no NaN, so NaN and infinity have to be found by their exponent bits. */
    const uint32_t exponent_mask = 0x7f800000;
    const bool is_finite = (float_to_bits((float)value) & exponent_mask) != exponent_mask;
    return is_finite && parameter->low <= value && value <= parameter->high;
}

/* Copies a tuple of numbers to `fields`. If that fails, an exception may be set. */
static bool read_record(PyObject *tuple, const Parameter *parameter, float *fields) {
    if (!PyTuple_Check(tuple) || PyTuple_GET_SIZE(tuple) != parameter->fields) return false;
    for (int i = 0; i < parameter->fields; i++) {
        fields[i] = (float)PyFloat_AsDouble(PyTuple_GET_ITEM(tuple, i));
        if (PyErr_Occurred()) return false;
    }
    return true;
}

/* The buffers that a call has acquired, and has to release. */
typedef struct {
    Py_buffer views[MAX_ARGUMENTS];
    int count;
    idx largest_bytes;
} Buffers;

/* Checks the argument at `position` of the signature, and stores it in the job. If that fails, an exception may be set.
 */
static bool read_argument(PyObject *object, const Parameter *parameter, int position, Job *job, Buffers *buffers) {
    if (parameter->kind == RECORD_PARAMETER) return read_record(object, parameter, job->argument[position].fields);
    if (parameter->kind == NUMBER_PARAMETER) {
        DOUBLE(position) = PyFloat_AsDouble(object);
        return !PyErr_Occurred() && number_fits(DOUBLE(position), parameter);
    }
    Py_buffer *view = &buffers->views[buffers->count];
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (position == 0 ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(object, view, flags) < 0) return false;
    buffers->count++;
    buffers->largest_bytes = max_index(buffers->largest_bytes, view->len);
    ARRAY(position) = view->buf;
    return array_fits(view, parameter, job);
}

/* Checks the arguments and runs the kernel. Returns false with an exception set if either fails. */
static bool check_and_run(long number, PyObject *arguments, Buffers *buffers) {
    const Kernel *kernel = kernels[number];
    int count = 0;
    while (kernel->signature[count]) count++;
    if (PyTuple_GET_SIZE(arguments) != 1 + count) {
        PyErr_Format(PyExc_TypeError, "%s takes a number of threads and %d arguments.", kernel->name, count);
        return false;
    }
    idx threads = PyLong_AsSsize_t(PyTuple_GET_ITEM(arguments, 0));
    if (PyErr_Occurred()) return false;

    Job job;
    memset(job.size, 0, sizeof job.size);
    for (int i = 0; i < count; i++) {
        if (read_argument(PyTuple_GET_ITEM(arguments, 1 + i), &parameters[number][i], i, &job, buffers)) continue;
        if (!PyErr_Occurred()) PyErr_Format(PyExc_ValueError, "%s needs %s.", kernel->name, kernel->signature[i]);
        return false;
    }

    const idx rows = job.size[kernel->split_axis - 'a'];
    const idx useful_threads = min_index(min_index(rows, MAX_THREADS), 1 + buffers->largest_bytes / BYTES_PER_THREAD);
    threads = max_index(min_index(threads, useful_threads), 1);
    bool succeeded;
    Py_BEGIN_ALLOW_THREADS
    succeeded = run_rows(use_avx2 ? kernel->avx2 : kernel->portable, &job, rows, threads);
    Py_END_ALLOW_THREADS
    if (!succeeded) PyErr_NoMemory();
    return succeeded;
}

/* This implements every function of the module. `self` is the kernel's index in `kernels`. */
static PyObject *call_kernel(PyObject *self, PyObject *arguments) {
    Buffers buffers;
    buffers.count = 0;
    buffers.largest_bytes = 0;
    const bool succeeded = check_and_run(PyLong_AsLong(self), arguments, &buffers);
    for (int i = 0; i < buffers.count; i++) PyBuffer_Release(&buffers.views[i]);
    return succeeded ? Py_NewRef(Py_None) : NULL;
}

/* Parses a kernel's signature into `parameters`, and returns its strings as a tuple, or NULL with an exception set. */
static PyObject *load_signature(int number) {
    const Kernel *kernel = kernels[number];
    int count = 0;
    while (kernel->signature[count]) count++;
    PyObject *strings = PyTuple_New(count);
    for (int i = 0; strings && i < count; i++) {
        const char *text = kernel->signature[i];
        parameters[number][i] = (Parameter){0};
        PyObject *string = NULL;
        if (parse_parameter(text, &parameters[number][i])) string = PyUnicode_FromString(text);
        else PyErr_Format(PyExc_SystemError, "The signature of %s is malformed at '%s'.", kernel->name, text);
        if (string) PyTuple_SET_ITEM(strings, i, string);
        else Py_CLEAR(strings);
    }
    return strings;
}

/* Adds a kernel's function to the module, and its signature to the dictionary `signatures`. */
static bool add_kernel(PyObject *module, PyObject *signatures, int number) {
    static PyMethodDef methods[KERNEL_COUNT];
    const char *name = kernels[number]->name;
    methods[number] = (PyMethodDef){name, call_kernel, METH_VARARGS, NULL};
    PyObject *signature = load_signature(number);
    PyObject *self = signature ? PyLong_FromLong(number) : NULL;
    PyObject *function = self ? PyCFunction_New(&methods[number], self) : NULL;
    const bool succeeded = function && PyModule_AddObjectRef(module, name, function) == 0 &&
                           PyDict_SetItemString(signatures, name, signature) == 0;
    Py_XDECREF(signature);
    Py_XDECREF(self);
    Py_XDECREF(function);
    return succeeded;
}

/* Sets `use_avx2`, and returns the name of the instruction set that the kernels will run on. */
static const char *choose_instruction_set(void) {
#if defined(__x86_64__)
    const char *choice = getenv("UW_ENHANCE_KERNELS");
    const bool wants_portable = choice && !strcmp(choice, "portable");
    use_avx2 = !wants_portable && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    return use_avx2 ? "avx2" : "portable";
#elif defined(__aarch64__)
    return "neon"; /* Every such processor has it, so the portable build uses it. */
#else
    return "portable";
#endif
}

PyMODINIT_FUNC PyInit__kernels(void) {
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_kernels", .m_size = -1};
    prepare_pool();
    PyObject *module = PyModule_Create(&definition);
    PyObject *signatures = module ? PyDict_New() : NULL;
    bool succeeded = signatures && PyModule_AddObjectRef(module, "SIGNATURES", signatures) == 0 &&
                     PyModule_AddStringConstant(module, "INSTRUCTIONS", choose_instruction_set()) == 0;
    for (int number = 0; succeeded && number < KERNEL_COUNT; number++)
        succeeded = add_kernel(module, signatures, number);
    Py_XDECREF(signatures);
    if (!succeeded) Py_CLEAR(module);
    return module;
}
