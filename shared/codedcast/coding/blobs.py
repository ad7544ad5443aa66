"""A cache is a set of blobs, each named after what it holds.

So a blob that is planned again is never sent again, whatever else has changed. A file that stands
alone has a blob of its held pieces, and tied files share one. A file in the client's head has one
more, with the rest of it. The kinds of blob are in `records`, `tied` and `scattered`.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import msgspec

from codedcast.coding.digest import digest, nth_digest, stand_in_digests
from codedcast.coding.layout import Layout
from codedcast.coding.listing import Guide, Source
from codedcast.coding.program import Reader
from codedcast.coding.records import FileBlob, HeldPieces, Parts, RecordBlob
from codedcast.coding.rounds import Round, guide_to
from codedcast.coding.tied import RowBlob, TiedBlob

if TYPE_CHECKING:
    from codedcast.coding.scattered import HeldBlocks, ScatteredBlob


class Blob(Protocol):
    id: bytes
    length: int
    is_rest: bool

    @property
    def files(self) -> Sequence[int]:
        """Those that have records in it."""

    def spans(self, stripe: int, file: int) -> list[tuple[int, int]]:
        """The start and length of each part that it has of a stripe. None is empty."""

    def records(self, read: Reader, stripe: int, files: Iterable[int]) -> Parts:
        """The bytes of the `spans` of these files, which all have some."""

    def stream(self, read: Reader, position: int) -> Parts:
        """All from `position` on, in bounded parts."""


class CachePlan:
    """What one client is to store. `digests` has each file's hash, end to end."""

    def __init__(self, layout: Layout, client: int, names: Sequence[str], digests: bytes) -> None:
        self.layout = layout
        self.client = client
        self.cut = layout.group_of(client).cut
        self.holdings = layout.holdings(client)
        self._names = names
        self._digests = digests
        self._selected = HeldPieces(self.cut, self.holdings)
        self._sizes, plain = [str(size) for size in self.cut.sizes], self._selected.plain
        self._pieces = _hash(self._sizes, plain, layout.striping.field_bits) if plain else b""

    @classmethod
    def unnamed(cls, layout: Layout, client: int) -> "CachePlan":
        """For files that are not at hand, and are taken to differ."""
        return cls(layout, client, (), b"".join(stand_in_digests(len(layout.striping.sizes))))

    @cached_property
    def _scattered(self) -> "HeldBlocks | None":
        if (scatter := self.layout.allocation.scatter) is None:
            return None
        # It needs numpy, which takes longer to import than a small plan takes.
        from codedcast.coding.scattered import HeldBlocks

        return HeldBlocks(scatter, self.client - 1, self.layout.striping.sizes, self._digests)

    @property
    def column(self) -> bytes:
        """Under `scatter`, what the client needs to find its blocks. Otherwise it is empty."""
        return self._scattered.column.packed if self._scattered else b""

    def lacking(self, file: int, within: tuple[int, int]) -> list[tuple[int, int]]:
        """Under `scatter`, the runs of blocks among these bytes that the client does not hold."""
        assert self._scattered is not None
        return self._scattered.lacking(file, within)

    @cached_property
    def tied(self) -> RecordBlob | None:
        """The blob that the body's files share, if they are tied."""
        striping, scheme = self.layout.striping, self.layout.scheme
        if striping.common is None:
            return None
        # Stored caches are named by exactly this.
        facts: list[object] = [self._names, striping.sizes, self._digests, striping.common]
        facts += [self._sizes, list(self.holdings.items())]
        if striping.body is not None:
            facts.append(sorted(striping.body))
        if scheme.linear:
            rows = scheme.cache_rows(self.client)
            return RowBlob(_hash(*facts, rows, scheme.field_bits), self.cut, rows)
        return TiedBlob(_hash(*facts), self._selected)

    def held(self, file: int) -> "RecordBlob | ScatteredBlob | None":
        """The blob with what the scheme holds of a file."""
        return self._scattered.blob(file) if self._scattered else self._held_pieces(file)

    def _held_pieces(self, file: int) -> RecordBlob | None:
        if not self.layout.allocation.in_body(file):
            return None
        if self.tied is not None or not self._pieces:
            return self.tied
        return FileBlob(self._name(file, b"held", self._pieces), file, self._selected.held)

    def rest(self, file: int) -> FileBlob | None:
        """The blob with all else of a file that is kept whole."""
        if file not in self.layout.allocation.head(self.client):
            return None
        pieces = self._pieces if self.layout.allocation.in_body(file) else b""
        return FileBlob(self._name(file, b"rest", pieces), file, self._selected.rest(file))

    def of_file(self, file: int) -> list[Blob]:
        """The blobs that have something of this file."""
        return [blob for blob in (self.held(file), self.rest(file)) if blob and blob.length]

    def blobs(self) -> Iterator[Blob]:
        """All that are not empty. Files with the same content give the same blob again."""
        if self._scattered:
            yield from map(self._scattered.blob, self._scattered.lengths.nonzero()[0].tolist())
        if self.tied is not None and self.tied.length:
            yield self.tied
        alone = self.layout.striping.filled if self._pieces and self.tied is None else ()
        for file in sorted({*self.layout.allocation.head(self.client), *alone}):
            yield from (blob for blob in self.of_file(file) if blob is not self.tied)

    def lengths(self) -> dict[bytes, int]:
        return {blob.id: blob.length for blob in self.blobs()}

    def guide(self, round_: Round, files: Sequence[int]) -> tuple[Guide, list[int]]:
        """The client's part in a round, and the file of each source. `files` are the first."""
        return guide_to(round_, self.client, self.layout.striping, files, self.source)

    def source(self, file: int, wanted: bool = True) -> Source:
        """Where the cache has a file. Its `rest` matters only if it is `wanted`."""
        striping, held = self.layout.striping, self._held_pieces(file)
        rest = self.rest(file) if wanted else None
        return Source(
            size=striping.sizes[file],
            in_body=self.layout.allocation.in_body(file),
            rank=striping.rank.get(file, 0) if striping.common else 0,
            held=held.id if held else b"",
            base=held.record(0, file)[0] if held else 0,
            stride=held.stride if held else 0,
            rest=rest.id if rest else b"",
        )

    def _name(self, file: int, kind: bytes, pieces: bytes) -> bytes:
        """A file's hash is that of its stripes' hashes, so it says where they end too."""
        return digest(nth_digest(self._digests, file) + kind + pieces)


def _hash(*facts: object) -> bytes:
    return digest(msgspec.msgpack.encode(facts))
