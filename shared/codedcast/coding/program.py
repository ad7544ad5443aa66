"""Work that is planned once and replayed for every stripe: what to read, and what to add up."""

from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from codedcast.coding import kernel

Buffer = bytes | bytearray | memoryview
# Fills each view from the given position of one source, such as a file of the library.
Reader = Callable[[int, Sequence[tuple[int, memoryview]]], None]

# Reading this much too much is cheaper than another system call.
READ_GAP = 8192


class Run(NamedTuple):
    source: int
    start: int
    length: int
    at: int


class Gather:
    """Ranges (source, start, length), merged where they meet and packed into one buffer."""

    def __init__(self, ranges: Iterable[tuple[int, int, int]], gap: int = 0) -> None:
        merged: list[list[int]] = []
        for source, start, length in sorted(set(ranges)):
            if not length:
                continue
            if merged and merged[-1][0] == source and start <= merged[-1][2] + gap:
                merged[-1][2] = max(merged[-1][2], start + length)
            else:
                merged.append([source, start, start + length])
        self.runs: list[Run] = []
        self.size = 0
        for source, start, end in merged:
            self.runs.append(Run(source, start, end - start, self.size))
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
        self._steps: list[tuple[int, Place, Term]] = []

    def sum(self, target: Place, length: int, terms: Iterable[Term], onto: bool = False) -> None:
        """Set `length` bytes at `target` to the sum of the terms, padded with zeros.

        With `onto`, the bytes that are there already count as the first term.
        """
        written = length if onto else 0
        for term in terms:
            if term.length <= 0:
                continue
            if term.shift == written:
                self._steps.append((kernel.SET, target, term))
                written += term.length
                continue
            if term.shift + term.length > written:
                self._clear(target, written, length)
                written = length
            self._steps.append((kernel.ADD, target, term))
        self._clear(target, written, length)

    def _clear(self, target: Place, start: int, end: int) -> None:
        if start < end:
            self._steps.append((kernel.SET, target, Term(target, end - start, start, weight=0)))

    def gather(self, buffer: int, gap: int = 0) -> Gather:
        """All that the sums read from a buffer."""
        terms = (term for _, _, term in self._steps if term.place.buffer == buffer)
        return Gather(((t.place.source, t.place.offset, t.length) for t in terms), gap)

    def steps(self, gathers: dict[int, Gather]) -> "array[int]":
        flat = array("q")
        for mode, target, ((buffer, offset, source), length, shift, weight) in self._steps:
            if buffer in gathers:
                offset = gathers[buffer].at(source, offset)
            flat.extend(
                (mode, target.buffer, target.offset + shift, buffer, offset, length, weight)
            )
        return flat
