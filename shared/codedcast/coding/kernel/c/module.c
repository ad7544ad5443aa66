/* The Python module: it checks every step, then runs them all without the GIL.
 * It accepts and refuses exactly what fallback.py does. */
#include <Python.h>
#include <string.h>

#include "kernel.h"

enum { SET, ADD };

struct raw_step {
    int64_t mode, dst, dst_offset, src, src_offset, length, weight;
};

struct views {
    Py_buffer *items;
    Py_ssize_t count;
};

extern PyType_Spec wants_spec;
PyObject *read_ranges(PyObject *module, PyObject *args);

static const struct path *found[MAX_PATHS];
static size_t found_count;

static void release_views(struct views *views)
{
    for (Py_ssize_t i = 0; i < views->count; i++)
        PyBuffer_Release(&views->items[i]);
    PyMem_Free(views->items);
}

/* The caller releases the views whether or not this succeeds. */
static bool acquire_views(PyObject *buffers, struct views *views)
{
    PyObject *tuple = PySequence_Tuple(buffers);
    if (!tuple)
        return false;
    Py_ssize_t count = PyTuple_Size(tuple);
    views->items = PyMem_Calloc(count, sizeof(Py_buffer));
    bool ok = views->items || PyErr_NoMemory();
    for (Py_ssize_t i = 0; ok && i < count; i++) {
        ok = PyObject_GetBuffer(PyTuple_GetItem(tuple, i), &views->items[i], PyBUF_FULL_RO) == 0;
        views->count += ok;
        if (ok && !PyBuffer_IsContiguous(&views->items[i], 'C')) {
            PyErr_SetString(PyExc_ValueError, "buffers must be contiguous");
            ok = false;
        }
    }
    Py_DECREF(tuple);
    return ok;
}

static bool inside(const struct views *views, int64_t index, int64_t offset, int64_t length)
{
    return index >= 0 && index < views->count && offset >= 0 && length >= 0 &&
           length <= views->items[index].len - offset;
}

/* Fills in `step`, or says what is wrong. */
static const char *resolve(const struct raw_step *raw, const struct views *views, int bits,
                           struct step *step)
{
    if (raw->mode != SET && raw->mode != ADD)
        return "the mode is neither SET nor ADD";
    if (raw->weight < 0 || raw->weight >> bits)
        return "the weight is not in the field";
    if (!inside(views, raw->dst, raw->dst_offset, raw->length))
        return "the destination is out of bounds";
    if (views->items[raw->dst].readonly)
        return "the destination is read-only";
    *step = (struct step){(uint8_t *)views->items[raw->dst].buf + raw->dst_offset, NULL,
                          (size_t)raw->length, (uint16_t)raw->weight, raw->mode == ADD};
    if (raw->weight == 0)
        return NULL;
    if (!inside(views, raw->src, raw->src_offset, raw->length))
        return "the source is out of bounds";
    step->src = (const uint8_t *)views->items[raw->src].buf + raw->src_offset;
    uintptr_t to = (uintptr_t)step->dst, from = (uintptr_t)step->src;
    if ((to > from ? to - from : from - to) < step->length)
        return "the source overlaps the destination";
    if (bits == 16 && raw->weight > 1 && raw->length % 2)
        return "the length is not a whole number of symbols";
    return NULL;
}

/* The steps run from a checked copy, which neither another thread nor a step can change. */
static void run_list(const struct path *path, int bits, const Py_buffer *list,
                     const struct views *views)
{
    size_t count = (size_t)list->len / sizeof(struct raw_step);
    struct step *steps = PyMem_Malloc(count * sizeof *steps);
    if (!steps) {
        PyErr_NoMemory();
        return;
    }
    for (size_t i = 0; i < count; i++) {
        struct raw_step raw;
        memcpy(&raw, (const char *)list->buf + i * sizeof raw, sizeof raw);
        const char *fault = resolve(&raw, views, bits, &steps[i]);
        if (fault) {
            PyErr_Format(PyExc_ValueError, "step %zu: %s", i, fault);
            PyMem_Free(steps);
            return;
        }
    }
    Py_BEGIN_ALLOW_THREADS
    for (size_t i = 0; i < count; i++)
        run_step(path, bits, &steps[i]);
    Py_END_ALLOW_THREADS
    PyMem_Free(steps);
}

static PyObject *execute(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *steps, *buffers;
    int bits;
    const char *name;
    if (!PyArg_ParseTuple(args, "OOis:execute", &steps, &buffers, &bits, &name))
        return NULL;
    const struct path *path = NULL;
    for (size_t i = 0; i < found_count; i++)
        if (strcmp(found[i]->name, name) == 0)
            path = found[i];
    if (!path)
        return PyErr_Format(PyExc_ValueError, "the path %s does not run here", name);
    if (bits != 8 && bits != 16)
        return PyErr_Format(PyExc_ValueError, "bits is %d, but a symbol has 8 or 16", bits);

    Py_buffer list;
    struct views views = {NULL, 0};
    if (PyObject_GetBuffer(steps, &list, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0)
        return NULL;
    if (!list.format || strcmp(list.format, "q") || list.len % sizeof(struct raw_step))
        PyErr_SetString(PyExc_ValueError,
                        "steps must be an array('q') with 7 integers for each step");
    else if (acquire_views(buffers, &views))
        run_list(path, bits, &list, &views);
    release_views(&views);
    PyBuffer_Release(&list);
    /* Not Py_RETURN_NONE: newer headers omit its reference, which Python 3.11 still counts. */
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *paths(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args))
{
    PyObject *names = PyTuple_New((Py_ssize_t)found_count);
    for (size_t i = 0; names && i < found_count; i++) {
        PyObject *name = PyUnicode_FromString(found[i]->name);
        if (!name || PyTuple_SetItem(names, (Py_ssize_t)i, name) < 0)
            Py_CLEAR(names);
    }
    return names;
}

static PyMethodDef methods[] = {
    {"execute", execute, METH_VARARGS, "execute(steps, buffers, bits, path): run the steps."},
    {"read", read_ranges, METH_VARARGS, "read(descriptor, ranges, origin, length): fill them."},
    {"paths", paths, METH_NOARGS, "The paths that run on this processor, fastest first."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "_native",
    .m_size = -1,
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit__native(void)
{
    found_count = find_paths(found);
    PyObject *module = PyModule_Create(&definition);
    PyObject *wants = module ? PyType_FromSpec(&wants_spec) : NULL;
    if (!wants || PyModule_AddObjectRef(module, "BlockWants", wants) < 0)
        Py_CLEAR(module);
    Py_XDECREF(wants);
    return module;
}
