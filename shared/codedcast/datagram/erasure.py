"""The code that repairs lost datagrams.

A generation is a table of 256 rows, its shards, and each column is a polynomial over GF(2^8) whose
value at i is in row i. The first k rows are the data and the rest parities, and any k rows give
any other by interpolation. The weights form a scaled Cauchy matrix, so none is inverted.
"""

import struct
from array import array
from collections.abc import Iterable, Iterator
from functools import cache

from codedcast.coding import kernel
from codedcast.scheme.field import field

ROWS = 256
ALL_ROWS = (1 << ROWS) - 1
_LANES = struct.Struct(f"<{ROWS}H")


def row_mask(first: int, count: int) -> int:
    return ((1 << count) - 1) << first


def rows_in(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def interpolate(table: memoryview, known: int, targets: Iterable[int]) -> None:
    """Fill the rows `targets` from those in the mask `known`, which are as many as the data's."""
    gf, width = field(8), len(table) // ROWS
    log, exp = gf.log, gf.exp
    # The product of (i + j) over all j ≠ i is 1, so Lagrange's products over the known rows are
    # the inverses of those over the unknown ones. Those are the parities, but for a few.
    shards = known.bit_count()
    lost, spare = row_mask(0, shards) & ~known, known >> shards << shards
    total = _parity_gaps(shards) + sum(map(_log_gaps, rows_in(lost)))
    total -= sum(map(_log_gaps, rows_in(spare)))
    gaps = _LANES.unpack(total.to_bytes(2 * ROWS, "little"))
    sources = [row for row in range(known.bit_length()) if known >> row & 1]
    steps = array("q", (kernel.ADD, 0, 0, 1, 0, width, 0)) * len(sources)
    steps[0] = kernel.SET
    steps[4 :: kernel.STEP_FIELDS] = array("q", [row * width for row in sources])
    for target in targets:
        own = gaps[target]
        weights = [exp[(gaps[row] - own - log[row ^ target]) % 255] for row in sources]
        steps[6 :: kernel.STEP_FIELDS] = array("q", weights)
        kernel.execute(steps, (table[target * width : (target + 1) * width], table), 8)


@cache
def _parity_gaps(shards: int) -> int:
    return sum(map(_log_gaps, range(shards, ROWS)))


@cache
def _log_gaps(row: int) -> int:
    """log(i + row) for every i, and 0 for i = row, in 16 bits each so that they add up at once."""
    log = field(8).log
    return int.from_bytes(_LANES.pack(*(log[i ^ row] for i in range(ROWS))), "little")
