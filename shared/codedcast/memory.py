"""Where memory comes from and when it goes: the garbage collector, the heap, and pages apart."""

import gc
import mmap
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_M_ARENA_MAX = -8


@contextmanager
def uncollected(for_good: bool = False) -> Iterator[None]:
    """For work that makes many objects and no garbage in cycles, such as imports or a scheme.

    With `for_good`, all that is there afterwards is never searched, not even when the program ends.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if for_good:
            gc.freeze()
        if was_on:
            gc.enable()


def use_one_heap() -> None:
    """glibc gives each thread a heap, and each in time grows to the largest job's size.

    Under the GIL they gain no speed. Call it before the first thread starts.
    """
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_M_ARENA_MAX, 1)


def untouched_buffer(size: int) -> memoryview:
    """Zeros outside the heap: a page takes memory once it is written, and all are given back."""
    return memoryview(mmap.mmap(-1, max(size, 1), access=mmap.ACCESS_COPY))[:size]
