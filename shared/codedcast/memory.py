"""Settings of Python's garbage collector, and of the C library's allocator."""

import gc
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
