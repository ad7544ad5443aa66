"""Work that is planned once and replayed for every stripe: what to read, and what to add up."""

from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import compress, count, groupby
from typing import NamedTuple

from codedcast.coding import kernel

Buffer = bytes | bytearray | memoryview
# Fills each view from the given position of one source, such as a file of the library.
Reader = Callable[[int, Sequence[tuple[int, memoryview]]], None]

# Reading this much too much is cheaper than another system call.
READ_GAP = 8192


class Extent(NamedTuple):
    source: int
    start: int
    length: int
    at: int


class Gather:
    """Ranges (source, start, length), merged where they meet and packed into one buffer."""

    def __init__(self, ranges: Iterable[tuple[int, int, int]], gap: int = 0) -> None:
        # A large scheme has a million ranges, and a number takes far less room than a tuple.
        packed: dict[int, list[int]] = defaultdict(list)
        for source, start, length in ranges:
            if length:
                packed[source].append(start << 64 | length)
        self.runs: list[Extent] = []
        self.size = 0
        for source in sorted(packed):
            merged: list[list[int]] = []
            for both in sorted(packed.pop(source)):
                start, length = divmod(both, 1 << 64)
                if merged and start <= merged[-1][1] + gap:
                    merged[-1][1] = max(merged[-1][1], start + length)
                else:
                    merged.append([start, start + length])
            for start, end in merged:
                self.runs.append(Extent(source, start, end - start, self.size))
                self.size += end - start
        self._keys = [(run.source, run.start) for run in self.runs]

    def at(self, source: int, start: int) -> int:
        """Where a byte of one of the ranges lies in the buffer."""
        run = self.runs[bisect_right(self._keys, (source, start)) - 1]
        return run.at + start - run.start

    def fill(self, buffer: bytearray, read: Reader, base: Callable[[int], int]) -> None:
        """Read the ranges, which count from `base(source)`."""
        view = memoryview(buffer)
        for source, runs in groupby(self.runs, key=lambda run: run.source):
            origin = base(source)
            read(source, [(origin + run.start, view[run.at : run.at + run.length]) for run in runs])


class Place(NamedTuple):
    """A position in a buffer, or in one source of a buffer that is gathered."""

    buffer: int
    offset: int
    source: int = 0

    def plus(self, shift: int) -> "Place":
        return Place(self.buffer, self.offset + shift, self.source)


class Term(NamedTuple):
    """`length` bytes from `place`, times `weight`, added from `shift` on."""

    place: Place
    length: int
    shift: int = 0
    weight: int = 1


class ProgramBuilder:
    """Collects sums, then settles where gathered bytes lie and writes the kernel's steps."""

    def __init__(self) -> None:
        self._steps = array("q")
        self._sources = array("q")

    def sum(self, target: Place, length: int, terms: Iterable[Term], onto: bool = False) -> None:
        """Set `length` bytes at `target` to the sum of the terms, padded with zeros.

        With `onto`, the bytes that are there already count as the first term.
        """
        written = length if onto else 0
        for (buffer, offset, source), size, shift, weight in terms:
            if size <= 0:
                continue
            mode = kernel.SET if shift == written else kernel.ADD
            if mode == kernel.SET:
                written += size
            elif shift + size > written:
                self._clear(target, written, length)
                written = length
            step = (mode, target.buffer, target.offset + shift, buffer, offset, size, weight)
            self._steps.extend(step)
            self._sources.append(source)
        self._clear(target, written, length)

    def _clear(self, target: Place, start: int, end: int) -> None:
        if start < end:
            place = (target.buffer, target.offset + start)
            self._steps.extend((kernel.SET, *place, *place, end - start, 0))
            self._sources.append(0)

    def gather(self, buffer: int, gap: int = 0) -> Gather:
        """All that the sums read from a buffer."""
        buffers, offsets, lengths = (self._steps[i :: kernel.STEP_FIELDS] for i in (3, 4, 5))
        ranges = zip(self._sources, offsets, lengths, strict=True)
        return Gather(compress(ranges, map(buffer.__eq__, buffers)), gap)

    def steps(self, gathers: dict[int, Gather]) -> "array[int]":
        """This ends the building."""
        steps = self._steps
        for at, source in zip(count(3, kernel.STEP_FIELDS), self._sources):
            if steps[at] in gathers:
                steps[at + 1] = gathers[steps[at]].at(source, steps[at + 1])
        return steps
