"""Where a client's cache has the plain bytes of a file, under a scheme or under `scatter`."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from operator import itemgetter
from typing import TYPE_CHECKING

from codedcast.coding.compiler import CacheView
from codedcast.coding.listing import Guide
from codedcast.scheme.scatter import ROWS
from codedcast.stream.files import File
from codedcast.stream.spans import Span
from codedcast.stream.wants import Range

if TYPE_CHECKING:
    from codedcast.coding.scattered import Column

_KEPT_STRIPES = 256
# A file's bytes from a start to an end lie in a blob, from a position on.
Held = tuple[int, int, bytes, int]


class Holdings:
    """A client's part in a placement: the `sizes` of its pieces and its `holes`, or its `column`.

    `length_of` says how much of a blob the cache has now. Only that counts as held, so a cache
    can be read while it is being filled.
    """

    def __init__(
        self,
        length_of: Callable[[bytes], int],
        sizes: Sequence[Fraction] = (Fraction(1),),
        holes: Mapping[int, int] | None = None,
        column: "Column | None" = None,
    ) -> None:
        self._length_of = length_of
        self._sizes, self._holes, self.column = sizes, holes or {}, column
        self._planned = lru_cache(_KEPT_STRIPES)(self._lay_out)

    def view(self, guide: Guide) -> CacheView:
        return CacheView(self._sizes, self._holes, guide)

    def of(self, file: File, within: Range) -> list[Held]:
        """What is held of some bytes within one stripe, in their order."""
        start, end = within
        if self.column is not None:
            return self._blocks(self.column, file, start, end)
        planned, held = self._planned(file, file.stripe_at(start)[0]), []
        for place in range(bisect_right(planned, start, key=itemgetter(1)), len(planned)):
            low, high, blob, position = planned[place]
            if low >= end:
                break
            if position + high - low <= self._length_of(blob):
                skip = max(start - low, 0)
                held.append((low + skip, min(high, end), blob, position + skip))
        return held

    def locate(self, block: Span) -> tuple[bytes, int] | None:
        """Its blob and its position, if it is held."""
        key, size, start, end = block
        if (column := self.column) is None or not (length := self._length_of(column.blob(key))):
            return None
        turn, row = divmod(start // column.block_bytes, ROWS)
        position = column.row_starts(key, size)[row] + turn * column.block_bytes
        return (column.blob(key), position) if position + end - start <= length else None

    def _blocks(self, column: "Column", file: File, start: int, end: int) -> list[Held]:
        """Chunks and stripes are whole numbers of blocks."""
        if not (length := self._length_of(blob := column.blob(file.key))):
            return []
        step, starts, held = column.block_bytes, column.row_starts(file.key, file.size), []
        for number, low in enumerate(range(start, end, step), start // step):
            high = low + step if low + step < end else end
            position = starts[number % ROWS] + number // ROWS * step
            if position + high - low <= length:
                held.append((low, high, blob, position))
        return held

    def _lay_out(self, file: File, stripe: int) -> list[Held]:
        """All that a scheme could put into the cache of one stripe."""
        origin = file.striping.extent(0, stripe)[0]
        source, runs = file.source, list[Held]()
        view = self.view(Guide([source], (), file.common, file.stripe_bytes, file.field_bits))
        if source.held and source.in_body:
            edges, record = view.cut.edges(0, stripe), source.base + stripe * source.stride
            offsets = view.offsets(0, stripe, source.rank)[0]
            for piece in view.plain:
                if (low := origin + edges[piece]) < (high := origin + edges[piece + 1]):
                    runs.append((low, high, source.held, record + offsets[piece]))
        if source.rest:
            position = stripe * view.rest(0).length(0, 0)
            for low, high in view.rest(0).ranges(0, stripe):
                runs.append((origin + low, origin + high, source.rest, position))
                position += high - low
        return sorted(runs)
