"""Keeping an allocation through changes to the library and the clients, so that little is sent.

Only new files and new clients gain anything. Where a cache would then be over its budget, the
least wanted files go. Room that a removal frees stays free, for the next file that is added.
"""

from collections.abc import Container, Iterable, Sequence
from fractions import Fraction
from math import inf

from codedcast.demand.popular import budgets, counted_anew, plain_shares, ranking, ties_files
from codedcast.errors import InputError
from codedcast.planning.seating import reseat
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.linear import AnyScheme
from codedcast.scheme.model import Scheme

# A new file that is less wanted than a cache's others is kept only where this part is free.
_AMPLE_ROOM = Fraction(1, 10)


class _Cache:
    """One client's head, and the room that it has left, in units that keep every cost whole."""

    def __init__(self, budget: int, use: Fraction, plain: Fraction) -> None:
        self.unit = use.denominator * plain.denominator
        self.budget = budget
        # Bytes are whole, so a cost may pass the budget by less than one.
        self.room = (budget + 1) * self.unit - 1
        self.head: set[int] = set()
        self.use = int(use * self.unit)
        self._beyond_plain = int((1 - plain) * self.unit)

    def cost(self, in_head: bool, in_body: bool) -> int:
        """For each byte of a file."""
        if not in_body:
            return self.unit * in_head
        return self.use + self._beyond_plain * in_head


class _Caches:
    """A body and heads that change file by file."""

    def __init__(
        self, scheme: AnyScheme, rooms: Sequence[int], sizes: Sequence[int], body: set[int]
    ) -> None:
        uses = scheme.cache_use if isinstance(scheme, Scheme) else scheme.caches
        self.all = [_Cache(*own) for own in zip(rooms, uses, plain_shares(scheme), strict=True)]
        self.sizes, self.body = sizes, set(body)
        body_bytes = sum(sizes[file] for file in body)
        for cache in self.all:
            cache.room -= cache.use * body_bytes

    def price(self, cache: _Cache, file: int) -> int:
        """Of keeping a file whole that is not in the head."""
        in_body = file in self.body
        return (cache.cost(True, in_body) - cache.cost(False, in_body)) * self.sizes[file]

    def keep(self, cache: _Cache, files: Iterable[int], *, if_it_fits: bool) -> None:
        for file in files:
            if (price := self.price(cache, file)) <= cache.room or not if_it_fits:
                cache.room -= price
                cache.head.add(file)

    def set_body(self, file: int, inside: bool) -> None:
        for cache in self.all:
            kept = file in cache.head
            change = cache.cost(kept, inside) - cache.cost(kept, not inside)
            cache.room -= change * self.sizes[file]
        (self.body.add if inside else self.body.remove)(file)

    def make_room(self, ranked: Sequence[int], fixed_body: bool) -> bool:
        """Drop from the end of the ranking, then take back whatever a large file made room for."""
        dropped = []
        for file in reversed(ranked):
            if not (over := [cache for cache in self.all if cache.room < 0]):
                break
            keepers = self._drop(file, over)
            if (
                left := file in self.body
                and not fixed_body
                and any(c.use and c.room < 0 for c in over)
            ):
                # A head's body file is stored as its share and the rest, so it goes with the share.
                keepers += self._drop(file, [cache for cache in self.all if cache.use])
                self.set_body(file, inside=False)
            dropped.append((file, keepers, left))
        for file, keepers, left in reversed(dropped):
            if left:
                self.set_body(file, inside=True)
                if any(cache.room < 0 for cache in self.all):
                    self.set_body(file, inside=False)
                    keepers = [cache for cache in keepers if not cache.use]
            for cache in keepers:
                self.keep(cache, [file], if_it_fits=True)
        return all(cache.room >= 0 for cache in self.all)

    def _drop(self, file: int, caches: Iterable[_Cache]) -> list[_Cache]:
        keepers = [cache for cache in caches if file in cache.head]
        for cache in keepers:
            cache.head.remove(file)
            cache.room += self.price(cache, file)
        return keepers


def update_allocation(
    old: Allocation,
    seats: Sequence[int | None],
    origins: Sequence[int | None],
    shares: Sequence[Fraction],
    sizes: Sequence[int],
    weights: Sequence[float] | None,
    per_round: int = 1,
) -> Allocation | None:
    """The old scheme and all that still fits, or None if parities rule that out.

    `seats` has each client's old number, and `origins` each file's old place. A new one has None.
    """
    wanted = weights or [1.0] * len(sizes)
    ranked, rooms = ranking(weights, sizes), budgets(shares, sizes)
    known = [file for file in ranked if origins[file] is not None]
    added = [file for file in ranked if origins[file] is None]
    body = {file for file in known if old.in_body(origins[file] or 0)}
    heads = [None if seat is None else _moved(old.head(seat), known, origins) for seat in seats]
    same_clients = list(seats) == list(range(1, old.scheme.clients + 1))
    tied = ties_files(old.scheme)
    if not tied:
        edge = -inf if old.body is None else _edge(body, known, wanted) if body else inf
        body.update(file for file in added if wanted[file] > edge)
    body_sizes = [sizes[file] for file in sorted(body)]

    def with_scheme(scheme: AnyScheme) -> Allocation | None:
        caches = _Caches(scheme, rooms, sizes, body)
        for cache, head in zip(caches.all, heads, strict=True):
            if head is not None:
                fitting = (file for file in known if sizes[file] <= cache.budget)
                edge = _edge(head, fitting, wanted) if head or not body else inf
                new = (file for file in added if wanted[file] > edge)
                caches.keep(cache, [*head, *new], if_it_fits=False)
        if not caches.make_room(ranked, fixed_body=tied):
            return None
        for cache, head in zip(caches.all, heads, strict=True):
            if head is None:
                caches.keep(cache, ranked, if_it_fits=True)
            elif cache.room >= _AMPLE_ROOM * cache.budget * cache.unit:
                rest = [f for f in added if f not in cache.head and f not in caches.body]
                caches.keep(cache, rest, if_it_fits=True)
        return _allocation(scheme, caches, len(ranked), whole=old.body is None)

    if tied:
        if not same_clients or len(body) != old.scheme.files:
            return None
        try:
            return with_scheme(fit_scheme(old.scheme, body_sizes))
        except InputError:
            return None
    assert isinstance(old.scheme, Scheme)
    if same_clients:
        return with_scheme(old.scheme)
    schemes = _reseated(old.scheme, seats, rooms, sum(body_sizes))
    choices = [allocation for allocation in map(with_scheme, schemes) if allocation]
    if len(choices) == 1:
        return choices[0]
    from codedcast.demand.forecast import forecast

    return min(choices, key=lambda a: forecast(a, shares, sizes, weights, per_round).mean_bytes)


def _moved(files: Container[int], known: Iterable[int], origins: Sequence[int | None]) -> set[int]:
    return {file for file in known if origins[file] in files}


def _edge(kept: Container[int], ranked: Iterable[int], weights: Sequence[float]) -> float:
    """The weight at which the unbroken run of kept files ends. A new file must have more."""
    edge = inf
    for file in ranked:
        if file not in kept:
            return edge
        edge = weights[file]
    return -inf


def _reseated(
    scheme: Scheme, seats: Sequence[int | None], rooms: Sequence[int], body_bytes: int
) -> list[Scheme]:
    """Newcomers either keep whole files alone, or join the scheme with as much as they can."""

    def seated(joining: bool) -> Scheme:
        shares = [
            scheme.caches[seat - 1]
            if seat is not None
            else joining * min(Fraction(1), Fraction(2 * room + 1, 2 * max(1, body_bytes)))
            for seat, room in zip(seats, rooms, strict=True)
        ]
        return reseat(scheme, seats, shares)

    return [seated(False), seated(True)] if None in seats and body_bytes else [seated(False)]


def _allocation(scheme: AnyScheme, caches: _Caches, filled: int, whole: bool) -> Allocation:
    heads = tuple(frozenset(cache.head) for cache in caches.all)
    body = None if whole and len(caches.body) == filled else frozenset(caches.body)
    return counted_anew(Allocation(scheme, body, heads if any(heads) else ()), caches.sizes)
