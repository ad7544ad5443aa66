"""Keep Python's garbage collector from searching where it would find nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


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
