"""Where a client's cache has the plain bytes of a file, under a scheme or under `scatter`."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from codedcast.coding.compiler import CacheView
from codedcast.coding.listing import Guide
from codedcast.stream.files import File
from codedcast.stream.spans import Span
from codedcast.stream.wants import Range

if TYPE_CHECKING:
    from codedcast.coding.scattered import Column

_KEPT_STRIPES = 256


class Held(NamedTuple):
    """A file's bytes from `start` to `end` lie in a blob from `position` on."""

    start: int
    end: int
    blob: bytes
    position: int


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
        planned = self._planned(file, file.stripe_at(start)[0])
        held = []
        for place in range(bisect_right(planned, start, key=lambda run: run.end), len(planned)):
            low, high, blob, position = run = planned[place]
            if low >= end:
                break
            if position + high - low <= self._length_of(blob):
                if low < start or high > end:
                    skip = max(start - low, 0)
                    run = Held(low + skip, min(high, end), blob, position + skip)
                held.append(run)
        return held

    def locate(self, blocks: Sequence[Span]) -> list[tuple[bytes, int] | None]:
        """The blob and the position of each block that is held."""
        found: list[tuple[bytes, int] | None] = [None] * len(blocks)
        if (column := self.column) is None:
            return found
        of_file: dict[tuple[bytes, int], list[int]] = defaultdict(list)
        for place, block in enumerate(blocks):
            of_file[block.key, block.size].append(place)
        for (key, size), places in of_file.items():
            if length := self._length_of(blob := column.blob(key)):
                numbers = [blocks[place].start // column.block_bytes for place in places]
                positions = column.positions(key, size, numbers).tolist()
                for place, position in zip(places, positions, strict=True):
                    if position + blocks[place].end - blocks[place].start <= length:
                        found[place] = blob, position
        return found

    def _lay_out(self, file: File, stripe: int) -> list[Held]:
        """All that the placement could put into the cache of one stripe."""
        origin, length = file.striping.extent(0, stripe)
        if (column := self.column) is not None:
            key, step, end = file.key, column.block_bytes, origin + length
            starts, blob = range(origin, end, step), column.blob(key)
            positions = column.positions(
                key, file.size, [start // step for start in starts]
            ).tolist()
            pairs = zip(starts, positions, strict=True)
            return [Held(start, min(start + step, end), blob, at) for start, at in pairs]
        source, runs = file.source, list[Held]()
        view = self.view(Guide([source], (), file.common, file.stripe_bytes, file.field_bits))
        if source.held and source.in_body:
            edges, record = view.cut.edges(0, stripe), source.base + stripe * source.stride
            offsets = view.offsets(0, stripe, source.rank)[0]
            for piece in view.plain:
                if (low := origin + edges[piece]) < (high := origin + edges[piece + 1]):
                    runs.append(Held(low, high, source.held, record + offsets[piece]))
        if source.rest:
            position = stripe * view.rest(0).length(0, 0)
            for low, high in view.rest(0).ranges(0, stripe):
                runs.append(Held(origin + low, origin + high, source.rest, position))
                position += high - low
        return sorted(runs)
