"""A placement: who holds what of which library."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from codedcast.coding.blobs import CachePlan
from codedcast.coding.layout import Layout
from codedcast.coding.listing import Source
from codedcast.demand.popular import Parts, parts, plain_bytes
from codedcast.stream.catalogue_sync import by_bucket
from codedcast.stream.files import File
from codedcast_server.model.library import Library
from codedcast_server.model.plan import Plan


@dataclass(frozen=True, eq=False)
class Placement:
    """`caches` has each client's cache size as it stated it, in the order of the scheme.

    `asked` is the name under which the scheme was ordered, or None for a scheme file.
    """

    id: int
    caches: dict[str, str]
    library: Library
    plan: Plan
    notes: tuple[str, ...]
    asked: str | None

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.plan.allocation, self.library.striping)

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each client's number in the scheme."""
        return {name: number for number, name in enumerate(self.caches, 1)}

    @cached_property
    def file_bytes(self) -> int:
        return max(self.library.striping.sizes)

    @cached_property
    def library_bytes(self) -> int:
        return sum(self.library.striping.sizes)

    @cached_property
    def no_cache_load(self) -> float:
        """Like the plan's loads, it counts every asked file as the largest."""
        return min(len(self.caches), self.plan.scheme.files) if self.file_bytes else 0

    @cached_property
    def head_bytes(self) -> dict[str, int]:
        """Of the files that each client keeps whole."""
        size, head = self.library.striping.sizes.__getitem__, self.plan.allocation.head
        return {name: sum(map(size, head(number))) for name, number in self.numbers.items()}

    @cached_property
    def parts(self) -> Parts:
        return parts(self.plan.allocation, self.library.striping.sizes)

    @cached_property
    def buckets(self) -> list[list[int]]:
        """The files in each bucket of a gateway's catalogue."""
        return by_bucket(self.library.names)

    def prepare(self) -> None:
        """Work out in a thread what would take long on the event loop."""
        _ = self.layout, self.head_bytes, self.parts

    def popular_bytes(self, requested: Sequence[Iterable[int]]) -> int | None:
        """What `popular` would send for each client's files, if there is a popularity."""
        if not (kept := self.plan.popular):
            return None
        strangers = (frozenset[int](),) * (len(requested) - len(kept))
        return plain_bytes(self.library.striping.sizes, requested, kept + strangers)

    def unkept_bytes(self, client: str, names: Iterable[str]) -> int:
        """The size of those of these files that the client does not keep whole."""
        number, library = self.numbers.get(client), self.library
        head = self.plan.allocation.head(number) if number else ()
        files = (library.index[name] for name in names)
        return sum(library.striping.sizes[file] for file in files if file not in head)

    def source(self, file: int, wanted: bool, cache: CachePlan | None) -> Source:
        """A client with no `cache` is one that the placement leaves out."""
        if cache is not None:
            return cache.source(file, wanted)
        return Source(self.library.striping.sizes[file], self.plan.allocation.in_body(file))

    def describe(self, file: int, cache: CachePlan | None) -> File:
        entry, striping = self.library.entries[file], self.library.striping
        return File(
            name=entry.name,
            digests=entry.digests,
            source=self.source(file, True, cache),
            common=striping.common,
            stripe_bytes=striping.stripe_bytes,
            field_bits=striping.field_bits,
            mode=entry.mode,
            mtime=divmod(entry.mtime_ns, 10**9),
        )

    def cache_plan(self, client: str) -> CachePlan:
        return CachePlan(
            self.layout, self.numbers[client], self.library.names, self.library.digests
        )
