"""A set of bytes of one file, as ranges."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator

from codedcast.stream.wants import Range


class RangeSet:
    __slots__ = ("_edges",)

    def __init__(self, ranges: Iterable[Range] = ()) -> None:
        # Starts and ends in turn, rising.
        self._edges: list[int] = []
        for start, end in ranges:
            if start < end and (not self._edges or self._edges[-1] < start):
                self._edges += start, end
            elif start < end:
                self.add(start, end)

    def __bool__(self) -> bool:
        return bool(self._edges)

    def __iter__(self) -> Iterator[Range]:
        return zip(self._edges[::2], self._edges[1::2], strict=True)

    def add(self, start: int, end: int) -> int:
        """Return how many of the bytes are new."""
        return max(end - start, 0) - self._replace(start, end, inside=True)

    def remove(self, start: int, end: int) -> int:
        """Return how many of the bytes were there."""
        return self._replace(start, end, inside=False)

    def meets(self, start: int, end: int) -> bool:
        """Whether it has any of these bytes."""
        edges, place = self._edges, bisect_right(self._edges, start)
        return start < end and (place % 2 == 1 or (place < len(edges) and edges[place] < end))

    def within(self, start: int, end: int) -> list[Range]:
        edges = self._edges_within(start, end) if start < end else []
        return list(zip(edges[::2], edges[1::2], strict=True))

    def first_from(self, position: int) -> Range | None:
        """The first bytes at or after a position, as far as they go without a gap."""
        edges, place = self._edges, bisect_right(self._edges, position)
        if place % 2:
            return position, edges[place]
        return (edges[place], edges[place + 1]) if place < len(edges) else None

    def _replace(self, start: int, end: int, inside: bool) -> int:
        if start >= end:
            return 0
        edges = self._edges_within(start, end)
        low, high = bisect_left(self._edges, start), bisect_right(self._edges, end)
        self._edges[low:high] = [start] * (low % 2 != inside) + [end] * (high % 2 != inside)
        return sum(edges[1::2]) - sum(edges[::2])

    def _edges_within(self, start: int, end: int) -> list[int]:
        low, high = bisect_right(self._edges, start), bisect_left(self._edges, end)
        return [start] * (low % 2) + self._edges[low:high] + [end] * (high % 2)
