/* Reading many ranges of a file, with the GIL let go once and not for each. */
#include <Python.h>
#include <errno.h>
#include <stdbool.h>
#include <unistd.h>

struct range {
    long long position;
    Py_buffer view;
};

/* 1 if all were read, 0 if the file or `length` ends too soon, and -1 with errno set. */
static int read_all(int file, const struct range *ranges, Py_ssize_t count, long long origin,
                    long long length)
{
    for (const struct range *each = ranges; each < ranges + count; each++) {
        if (each->position < 0 || each->position > length - each->view.len)
            return 0;
        for (Py_ssize_t done = 0; done < each->view.len;) {
            ssize_t got = pread(file, (char *)each->view.buf + done, each->view.len - done,
                                origin + each->position + done);
            if (got == 0 || (got < 0 && errno != EINTR))
                return (int)got;
            done += got > 0 ? got : 0;
        }
    }
    return 1;
}

static bool take_range(PyObject *pair, struct range *range)
{
    PyObject *position = PyTuple_GetItem(pair, 0);
    PyObject *view = position ? PyTuple_GetItem(pair, 1) : NULL;
    return view && ((range->position = PyLong_AsLongLong(position)) != -1 || !PyErr_Occurred()) &&
           PyObject_GetBuffer(view, &range->view, PyBUF_WRITABLE) == 0;
}

PyObject *read_ranges(PyObject *Py_UNUSED(module), PyObject *args)
{
    int file, result = 0;
    long long origin, length;
    PyObject *pairs;
    if (!PyArg_ParseTuple(args, "iOLL:read", &file, &pairs, &origin, &length))
        return NULL;
    if (origin < 0 || length < 0 || length > LLONG_MAX - origin)
        return PyErr_Format(PyExc_OverflowError, "no file has such positions");
    if (!(pairs = PySequence_Tuple(pairs)))
        return NULL;
    Py_ssize_t count = PyTuple_Size(pairs), taken = 0;
    struct range *ranges = PyMem_Malloc(count * sizeof *ranges);
    if (!ranges)
        PyErr_NoMemory();
    while (ranges && taken < count && take_range(PyTuple_GetItem(pairs, taken), &ranges[taken]))
        taken++;
    if (ranges && taken == count) {
        Py_BEGIN_ALLOW_THREADS
        result = read_all(file, ranges, count, origin, length);
        Py_END_ALLOW_THREADS
        if (result < 0)
            PyErr_SetFromErrno(PyExc_OSError);
    }
    while (taken)
        PyBuffer_Release(&ranges[--taken].view);
    PyMem_Free(ranges);
    Py_DECREF(pairs);
    return PyErr_Occurred() ? NULL : PyBool_FromLong(result);
}
