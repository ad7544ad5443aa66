"""A placement: who holds what of which library."""

from dataclasses import dataclass
from functools import cached_property

from codedcast.coding.cache import CacheMap
from codedcast.coding.layout import Layout
from codedcast.scheme.model import Scheme
from codedcast.wire.messages import Share
from codedcast_server.placement.library import Library


@dataclass(frozen=True)
class Plan:
    """A scheme, and the loads that it is judged against."""

    scheme: Scheme
    uncoded_load: float
    lower_bound: float


@dataclass(frozen=True, eq=False)
class Placement:
    """`caches` has each client's cache size as it stated it, in the order of the scheme."""

    id: int
    caches: dict[str, str]
    library: Library
    plan: Plan
    notes: tuple[str, ...]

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
        largest = sorted(self.library.striping.sizes)[-len(self.caches) :]
        return sum(largest) / max(self.file_bytes, 1)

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
