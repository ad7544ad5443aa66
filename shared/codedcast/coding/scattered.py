"""Which blocks a client holds under `scatter`, and where its cache has them.

A file has one blob, whose blocks lie in the rising order of the client's draws. So a larger share
appends to it, a smaller one cuts it short, and a block is held exactly if the blob reaches over it.
"""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from operator import itemgetter

import numpy as np
from blake3 import blake3
from numpy.typing import NDArray

from codedcast.coding.digest import DIGEST_BYTES, digest
from codedcast.coding.program import Buffer, Reader
from codedcast.coding.striping import LONGEST_STRIPE
from codedcast.scheme.scatter import LONGEST_BLOCK, ROWS, WHOLE, Scatter

Integers = NDArray[np.int64]

_KEY_BYTES = DIGEST_BYTES // 2
_PART_BYTES = 1 << 20


def first_row(key: bytes) -> int:
    """Of a file's first block. Its other blocks take the rows that follow, round and round."""
    return int.from_bytes(key[:2], "little") % ROWS


def first_rows(keys: Iterable[bytes]) -> Integers:
    return np.frombuffer(b"".join([key[:2] for key in keys]), "<u2").astype(np.int64) % ROWS


def draws(scatter: Scatter, client: int) -> NDArray[np.int32]:
    """A client's draw in each row."""
    column = scatter.columns[client]
    if column < scatter.strata:
        dealt: NDArray[np.int32] = _dealt(scatter.seed, scatter.strata)[column]
        return dealt
    return (_random(f"{scatter.seed} column {column}", ROWS) % WHOLE).astype(np.int32)


@lru_cache(maxsize=1)
def _dealt(seed: int, strata: int) -> NDArray[np.int32]:
    """Each row deals the strata to the columns in a random order, with a draw inside each."""
    table, span = np.empty((strata, ROWS), np.int32), 1 << strata.bit_length()
    for first in range(0, ROWS, 256):
        numbers = _random(f"{seed} rows {first}", 2 * 256 * strata).reshape(2, 256, strata)
        # With its stratum in the low bits, no two lots are equal, so every sort agrees.
        order = np.sort(numbers[0] * span + np.arange(strata)) % span
        table[:, first : first + 256] = ((order * WHOLE + numbers[1] % WHOLE) // strata).T
    return table


def _random(label: str, count: int) -> Integers:
    """numpy does not promise the same numbers in every version, and a hash does."""
    return np.frombuffer(blake3(label.encode()).digest(4 * count), "<u4").astype(np.int64)


class Column:
    """All that a client is told: the length of a block, and the rank of its draw in each row."""

    def __init__(self, packed: bytes) -> None:
        if len(packed) != 1 + 2 * ROWS or 1 << packed[0] > LONGEST_BLOCK:
            raise ValueError("a column has a block's length and a rank for each row")
        self.packed = packed
        self.block_bytes = 1 << packed[0]
        self._ranks = np.frombuffer(packed, "<u2", offset=1)
        if not np.array_equal(np.sort(self._ranks), np.arange(ROWS)):
            raise ValueError("a column has each rank once")
        self._name = digest(packed)[: DIGEST_BYTES - _KEY_BYTES]

    @classmethod
    def of(cls, own: NDArray[np.int32], block_bytes: int) -> "Column":
        ranks = np.argsort(np.argsort(own, kind="stable")).astype("<u2")
        return cls(bytes([block_bytes.bit_length() - 1]) + ranks.tobytes())

    def blob(self, key: bytes) -> bytes:
        return key[:_KEY_BYTES] + self._name

    def positions(self, key: bytes, size: int, blocks: Integers | list[int]) -> Integers:
        """Where these blocks of a file lie in its blob, if that is long enough to have them."""
        turns, rows = np.divmod(np.asarray(blocks), ROWS)
        found: Integers = np.asarray(self.row_starts(key, size))[rows] + turns * self.block_bytes
        return found

    def row_starts(self, key: bytes, size: int) -> "array[int]":
        """The position of each of a file's first blocks. The later ones of its row follow it."""
        return _row_starts(self, key[:2], size)


@lru_cache(maxsize=512)
def _row_starts(column: Column, key: bytes, size: int) -> "array[int]":
    full, rest = divmod(size, column.block_bytes)
    rows = np.arange(min(full + bool(rest), ROWS), dtype=np.int64)
    lengths = (full - rows + ROWS - 1) // ROWS * column.block_bytes + (rows == full % ROWS) * rest
    order = np.argsort(column._ranks[(first_row(key) + rows) % ROWS], kind="stable")
    starts = np.empty_like(rows)
    starts[order] = np.cumsum(lengths[order]) - lengths[order]
    return array("q", starts.tobytes())


class HeldBlocks:
    """What one client, counted from 0, holds of a library. `digests` are end to end."""

    def __init__(self, scatter: Scatter, client: int, sizes: Sequence[int], digests: bytes) -> None:
        self._scatter = scatter
        self._client = client
        self._sizes = sizes
        self._digests = digests
        self._draws = draws(scatter, client)
        self.column = Column.of(self._draws, scatter.block_bytes)

    @cached_property
    def lengths(self) -> Integers:
        """The bytes that it holds of each file."""
        scatter, block = self._scatter, self._scatter.block_bytes
        grades, kinds = np.unique(np.frombuffer(scatter.grades, np.uint8), return_inverse=True)
        shares = scatter.levels[self._client] + scatter.step * grades.astype(np.int64)
        before = np.zeros((len(grades), ROWS + 1), np.int16)
        np.cumsum(self._draws < shares[:, None], axis=1, dtype=np.int16, out=before[:, 1:])

        def held_before(row: Integers) -> Integers:
            count: Integers = row // ROWS * before[kinds, ROWS] + before[kinds, row % ROWS]
            return count

        first = np.frombuffer(self._digests, "<u2")[:: DIGEST_BYTES // 2].astype(np.int64) % ROWS
        full, rest = np.divmod(np.array(self._sizes, np.int64), block)
        start, last, end = (held_before(first + blocks) for blocks in (0, full, full + 1))
        lengths: Integers = (last - start) * block + (end - last) * rest
        return lengths

    def key(self, file: int) -> bytes:
        return self._digests[file * DIGEST_BYTES : file * DIGEST_BYTES + _KEY_BYTES]

    def blob(self, file: int) -> "ScatteredBlob":
        return ScatteredBlob(self, file, self._sizes[file])

    def holds(self, file: int, blocks: Integers) -> NDArray[np.bool_]:
        own = self._draws[(first_row(self.key(file)) + blocks) % ROWS]
        return own < self._scatter.share(self._client, file)

    def lacking(self, file: int, within: tuple[int, int]) -> list[tuple[int, int]]:
        """The runs of blocks there that it does not hold, in bytes."""
        block, size = self.column.block_bytes, self._sizes[file]
        first, end = within[0] // block, -(-min(within[1], size) // block)
        lacks = np.zeros(max(end - first, 0) + 2, bool)
        lacks[1:-1] = ~self.holds(file, np.arange(first, end))
        edges = np.minimum((np.flatnonzero(lacks[1:] != lacks[:-1]) + first) * block, size)
        return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


class ScatteredBlob:
    """The blocks that a client holds of one file. Those of a stripe lie apart in it."""

    is_rest = False

    def __init__(self, holdings: HeldBlocks, file: int, size: int) -> None:
        self.id = holdings.column.blob(holdings.key(file))
        self.files = (file,)
        self.length = int(holdings.lengths[file])
        self._holdings = holdings
        self._size = size
        self._block = holdings.column.block_bytes

    def spans(self, stripe: int, file: int) -> list[tuple[int, int]]:
        return [(at, self._length(block)) for block, at in self._of_stripe(stripe)]

    def records(
        self, read: Reader, stripe: int, files: Iterable[int]
    ) -> Iterator[tuple[int, Buffer]]:
        for _ in files:
            for block, position in self._of_stripe(stripe):
                yield position, self._read(read, [block])

    def stream(self, read: Reader, position: int) -> Iterator[tuple[int, Buffer]]:
        count, each = -(-self._size // self._block), _PART_BYTES // self._block
        starts = self._positions(np.arange(min(count, ROWS)))
        rows = np.argsort(starts)
        rows = rows[starts[rows] < self.length]
        # Blocks are listed a few rows at a time, since a large file has many in each.
        turns = np.arange(0, count, ROWS)
        batch = max(1, each // max(len(turns), 1))
        first = max(0, int(np.searchsorted(starts[rows], position, "right")) - 1)
        for low in range(first, len(rows) if position < self.length else 0, batch):
            blocks = (rows[low : low + batch, None] + turns).ravel()
            listed, at = blocks[blocks < count].tolist(), int(starts[rows[low]])
            for part in range(0, len(listed), each):
                data = self._read(read, listed[part : part + each])
                if at + len(data) > position:
                    yield max(at, position), data[max(0, position - at) :]
                at += len(data)

    def _of_stripe(self, stripe: int) -> Iterator[tuple[int, int]]:
        """Its held blocks, each with its position."""
        end = -(-min((stripe + 1) * LONGEST_STRIPE, self._size) // self._block)
        blocks = np.arange(stripe * LONGEST_STRIPE // self._block, end)
        blocks = blocks[self._holdings.holds(self.files[0], blocks)]
        return zip(blocks.tolist(), self._positions(blocks).tolist(), strict=True)

    def _positions(self, blocks: Integers) -> Integers:
        return self._holdings.column.positions(self.id, self._size, blocks)

    def _length(self, block: int) -> int:
        return min(self._block, self._size - block * self._block)

    def _read(self, read: Reader, blocks: list[int]) -> memoryview:
        data, at, ranges = memoryview(bytearray(len(blocks) * self._block)), 0, []
        for block in blocks:
            ranges.append((block * self._block, data[at : (at := at + self._length(block))]))
        # A disk or a bucket reads ahead, so it is asked in the file's order.
        read(self.files[0], sorted(ranges, key=itemgetter(0)))
        return data[:at]
