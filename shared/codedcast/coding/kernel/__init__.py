"""Bulk arithmetic in GF(2^8) and GF(2^16): one call runs a whole list of steps.

A step is seven integers in an `array("q")`:

    mode, dst buffer, dst offset, src buffer, src offset, length in bytes, weight

SET stores weight·src in dst, and ADD adds it. With weight 0 the source is ignored. Symbols of 16
bits are little-endian at any alignment, and only weights 0 and 1 allow them an odd length.

A path is one implementation: an instruction set of the C extension, or numpy.
"""

import os
from functools import cache
from typing import TYPE_CHECKING

from codedcast.coding.kernel.steps import ADD, SET, STEP_FIELDS, Buffers, Ranges, Steps
from codedcast.errors import InputError

try:
    import codedcast.coding.kernel._native as _native
except ImportError:
    _NATIVE_PATHS: tuple[str, ...] = ()
else:
    _NATIVE_PATHS = _native.paths()

if TYPE_CHECKING:
    from codedcast.coding.kernel.wants_fallback import BlockWants

__all__ = [
    "ADD",
    "SET",
    "STEP_FIELDS",
    "Buffers",
    "Steps",
    "available",
    "execute",
    "name",
    "read",
    "wants_type",
]

_VARIABLE = "CODEDCAST_KERNEL"


def available() -> list[str]:
    """The paths that this installation can run on this processor, fastest first."""
    return [*_NATIVE_PATHS, "numpy"]


@cache
def name() -> str:
    """The path in use: the fastest, unless CODEDCAST_KERNEL names another."""
    forced = os.environ.get(_VARIABLE)
    return _runnable(forced, _VARIABLE) if forced else available()[0]


def execute(steps: Steps, buffers: Buffers, bits: int, path: str | None = None) -> None:
    """Runs the steps in order. If any is faulty, raises ValueError before a byte is written."""
    path = name() if path is None else _runnable(path, "the path")
    if path == "numpy":
        from codedcast.coding.kernel import fallback

        fallback.execute(steps, buffers, bits)
    else:
        _native.execute(steps, buffers, bits, path)


def read(descriptor: int, ranges: Ranges, origin: int = 0, length: int = 2**62) -> bool:
    """Fill each view from `origin` plus its position. False if the file or `length` ends first."""
    if name() != "numpy":
        return _native.read(descriptor, ranges, origin, length)
    return all(
        at + len(view) <= length and os.preadv(descriptor, (view,), origin + at) == len(view)
        for at, view in ranges
    )


def wants_type(path: str | None = None) -> "type[BlockWants]":
    """The kernel's other job, the search for cliques. All paths of the extension share one."""
    from codedcast.coding.kernel.wants_fallback import BlockWants

    path = name() if path is None else _runnable(path, "the path")
    return BlockWants if path == "numpy" else _native.BlockWants


def _runnable(path: str, origin: str) -> str:
    if path not in available():
        choices = ", ".join(available())
        raise InputError(f"{origin} is {path!r}, but the kernels that run here are: {choices}")
    return path
