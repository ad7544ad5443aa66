"""A placement: who holds what of which library."""

from dataclasses import dataclass
from functools import cached_property

from codedcast.coding.cache import CacheMap
from codedcast.coding.layout import Layout
from codedcast.wire.messages import Share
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
        striping = self.library.striping
        return Layout(self.plan.scheme, striping.sizes, striping.stripes)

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

    def cache_map(self, client: str) -> CacheMap:
        number = self.numbers[client]
        return CacheMap(self.layout.group_of(number).cut, self.layout.holdings(number))

    def share(self, cache: CacheMap) -> Share:
        library = self.library
        return Share(
            names=list(library.names),
            sizes=list(library.striping.sizes),
            digests=library.digests,
            stripes=library.striping.stripes,
            pieces=[str(size) for size in cache.cut.sizes],
            holdings=list(cache.holdings.items()),
        )
