"""The form of a list of steps, and the rules that every path enforces."""

import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from array import array

    if sys.version_info >= (3, 12):
        from collections.abc import Buffer
    else:
        from typing_extensions import Buffer

Steps: TypeAlias = "array[int]"
Buffers: TypeAlias = "Sequence[Buffer]"

# Positions in a file, each with the buffer to fill from there.
Ranges: TypeAlias = Sequence[tuple[int, memoryview]]

SET = 0
ADD = 1
STEP_FIELDS = 7


def each_step(steps: Steps) -> Iterator[tuple[int, ...]]:
    """(mode, dst, dst offset, src, src offset, length, weight) for each step."""
    return zip(*[iter(steps)] * STEP_FIELDS, strict=True)
