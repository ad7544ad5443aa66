/* The Python type around wants.c. It checks every number that is used as an index. */
#include <Python.h>
#include <stdlib.h>

#include "wants.h"

enum { MARGINS, TERMS, FIRST_ROWS, SIZES, DOUBTED, ARRAYS };

struct object {
    PyObject_HEAD
    struct wants *wants;
    Py_buffer arrays[ARRAYS];
    Py_ssize_t files;
};

static void destroy(struct object *self)
{
    PyTypeObject *type = Py_TYPE((PyObject *)self);
    if (self->wants)
        wants_free(self->wants);
    for (int i = 0; i < ARRAYS; i++)
        PyBuffer_Release(&self->arrays[i]);
    PyObject_Free(self);
    Py_DECREF(type);
}

static PyObject *create(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    struct object *self = (struct object *)PyType_GenericAlloc(type, 0);
    int block_bytes, searched;
    if (!self)
        return NULL;
    Py_buffer *a = self->arrays;
    if (PyArg_ParseTuple(args, "y*y*y*y*y*ii:BlockWants", &a[MARGINS], &a[TERMS], &a[FIRST_ROWS],
                         &a[SIZES], &a[DOUBTED], &block_bytes, &searched)) {
        Py_ssize_t clients = a[MARGINS].len / (4 * ROWS), words = (clients + 63) / 64;
        Py_ssize_t files = self->files = a[SIZES].len / 8;
        struct placement placement = {a[MARGINS].buf, a[TERMS].buf, a[FIRST_ROWS].buf,
                                      a[SIZES].buf,   a[DOUBTED].buf, block_bytes,
                                      clients,        words,          searched};
        if (clients < 1 || clients > MOST_CLIENTS || block_bytes < 1 || searched < 0 ||
            searched > UINT16_MAX || a[TERMS].len != 4 * files || a[FIRST_ROWS].len != 4 * files ||
            a[DOUBTED].len != 8 * words * files)
            PyErr_SetString(PyExc_ValueError, "the arrays do not describe a placement");
        else if ((self->wants = wants_new(&placement)))
            return (PyObject *)self;
        else
            PyErr_NoMemory();
    }
    Py_DECREF(self);
    return NULL;
}

static bool within(long long value, long long low, long long end, const char *what)
{
    if (!PyErr_Occurred() && (value < low || value >= end))
        PyErr_Format(PyExc_ValueError, "there is no %s %lld", what, value);
    return !PyErr_Occurred();
}

/* Not Py_RETURN_NONE: see module.c. */
static PyObject *none_unless_failed(void)
{
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *add(struct object *self, PyObject *args)
{
    int client, file, urgency, unless_held;
    PyObject *ranges, *range;
    if (!PyArg_ParseTuple(args, "iiOip:add", &client, &file, &ranges, &urgency, &unless_held) ||
        !within(client, 0, MOST_CLIENTS, "client") || !within(file, 0, self->files, "file") ||
        !within(urgency, 0, URGENCIES, "urgency") || !(ranges = PyObject_GetIter(ranges)))
        return NULL;
    while (!PyErr_Occurred() && (range = PyIter_Next(ranges))) {
        long long low, high;
        if (PyArg_Parse(range, "(LL)", &low, &high) && within(low, 0, LLONG_MAX, "byte") &&
            !wants_add(self->wants, client, file, low, high, urgency, unless_held))
            PyErr_NoMemory();
        Py_DECREF(range);
    }
    Py_DECREF(ranges);
    return none_unless_failed();
}

static PyObject *move(struct object *self, PyObject *args)
{
    int client, file, urgency;
    long long low, high;
    if (PyArg_ParseTuple(args, "ii(LL)i:move", &client, &file, &low, &high, &urgency) &&
        within(client, 0, MOST_CLIENTS, "client") && within(file, ANY_FILE, self->files, "file") &&
        within(urgency, 0, DROPPED + 1, "urgency") && within(low, 0, LLONG_MAX, "byte") &&
        !wants_move(self->wants, client, file, low, high, urgency))
        PyErr_NoMemory();
    return none_unless_failed();
}

static PyObject *wanted_bytes(struct object *self, PyObject *args)
{
    int client, urgency;
    if (!PyArg_ParseTuple(args, "ii:wanted_bytes", &client, &urgency) ||
        !within(client, 0, MOST_CLIENTS, "client") || !within(urgency, 0, URGENCIES, "urgency"))
        return NULL;
    return PyLong_FromLongLong(wants_bytes(self->wants, client, urgency));
}

static PyObject *review(struct object *self, PyObject *number)
{
    long client = PyLong_AsLong(number);
    if (within(client, 0, MOST_CLIENTS, "client"))
        wants_review(self->wants, client);
    return none_unless_failed();
}

static bool read_clients(PyObject *clients, uint64_t *mask)
{
    PyObject *iterator = PyObject_GetIter(clients), *number;
    while (!PyErr_Occurred() && (number = PyIter_Next(iterator))) {
        long client = PyLong_AsLong(number);
        if (within(client, 0, MOST_CLIENTS, "client"))
            mask[client / 64] |= UINT64_C(1) << client % 64;
        Py_DECREF(number);
    }
    Py_XDECREF(iterator);
    return !PyErr_Occurred();
}

static PyObject *list_of(const int64_t *items, size_t count)
{
    PyObject *list = PyList_New(count);
    for (size_t i = 0; list && i < count; i++) {
        PyObject *item = PyLong_FromLongLong(items[i]);
        if (!item || PyList_SetItem(list, i, item) < 0)
            Py_CLEAR(list);
    }
    return list;
}

static PyObject *take(struct object *self, PyObject *args)
{
    int urgency;
    long long most_bytes;
    PyObject *absent, *result = NULL;
    uint64_t mask[MOST_WORDS] = {0};
    if (!PyArg_ParseTuple(args, "iLO:take", &urgency, &most_bytes, &absent) ||
        !within(urgency, 0, URGENCIES, "urgency") || !read_clients(absent, mask))
        return NULL;
    struct signals out = {0};
    int64_t members[MOST_CLIENTS];
    struct numbers clients = {members, 0, MOST_CLIENTS};
    struct numbers *all[] = {&out.lengths, &out.counts, &out.files,
                             &out.starts,  &out.served, &clients};
    result = wants_take(self->wants, urgency, most_bytes, mask, &out) ? PyTuple_New(6)
                                                                      : PyErr_NoMemory();
    for (int word = 0; word < MOST_WORDS; word++)
        for (uint64_t bits = out.clients[word]; bits; bits &= bits - 1)
            members[clients.count++] = 64 * word + __builtin_ctzll(bits);
    for (int i = 0; i < 6; i++) {
        PyObject *list = result ? list_of(all[i]->items, all[i]->count) : NULL;
        if (!list || PyTuple_SetItem(result, i, list) < 0)
            Py_CLEAR(result);
        if (all[i] != &clients)
            free(all[i]->items);
    }
    return result;
}

static PyMethodDef methods[] = {
    {"add", (PyCFunction)add, METH_VARARGS, NULL},
    {"move", (PyCFunction)move, METH_VARARGS, NULL},
    {"wanted_bytes", (PyCFunction)wanted_bytes, METH_VARARGS, NULL},
    {"review", (PyCFunction)review, METH_O, NULL},
    {"take", (PyCFunction)take, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyType_Slot slots[] = {
    {Py_tp_new, create},
    {Py_tp_dealloc, destroy},
    {Py_tp_methods, methods},
    {0, NULL},
};

PyType_Spec wants_spec = {
    .name = "codedcast.coding.kernel._native.BlockWants",
    .basicsize = sizeof(struct object),
    .flags = Py_TPFLAGS_DEFAULT,
    .slots = slots,
};
