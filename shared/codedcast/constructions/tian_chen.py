"""The scheme of Tian and Chen (arXiv 1604.08600), for no more files than clients.

With t = 1 it is Chen, Fan and Letaief's. Its corners and Maddah-Ali and Niesen's are points
(M, load); each file is shared between the two neighbours of M on their lower convex hull.
Clients, files and packets are numbered from 0 here.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, partial
from itertools import combinations, count, pairwise
from math import comb
from random import Random
from typing import cast

from codedcast.constructions import man
from codedcast.drafting.offer import Offer, Progress, silent
from codedcast.errors import LimitError, NotApplicableError
from codedcast.scheme import linear_rows
from codedcast.scheme.field import field
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.linear import LinearScheme, row_span
from codedcast.scheme.linear_rows import Row, StoredDelivery
from codedcast.scheme.system import System

NAME = "tian-chen"
_MOST_DRAWS = 100


@dataclass(frozen=True)
class Corner:
    """A packet for each set of t clients. Without `coded` it is Maddah-Ali and Niesen's."""

    files: int
    clients: int
    t: int
    coded: bool

    @property
    def memory(self) -> Fraction:
        """M, in files."""
        n, k, t = self.files, self.clients, self.t
        return (
            Fraction(t * ((n - 1) * t + k - n), k * (k - 1)) if self.coded else Fraction(n * t, k)
        )

    @property
    def load(self) -> Fraction:
        n, k, t = self.files, self.clients, self.t
        return Fraction(n * (k - t), k) if self.coded else man.load(k, Fraction(t), n)

    @property
    def own(self) -> int:
        """P: the packets, of all files, whose set has a given client."""
        return self.files * comb(self.clients - 1, self.t - 1) if self.t else 0

    @property
    def stored(self) -> int:
        return self.own - self.coded * (self.files - 1) * comb(
            max(self.clients - 2, 0), max(self.t - 1, 0)
        )

    @property
    def field_bits(self) -> int:
        """Cauchy rows need an element for each packet, and with many clients draws often fail."""
        return 16 if self.coded and (self.clients >= 9 or self.own > 256) else 8

    @cached_property
    def packets(self) -> dict[tuple[int, ...], int]:
        return dict(zip(combinations(range(self.clients), self.t), count()))

    def cache(self, client: int, bits: int) -> list[Row]:
        own = [(n, p) for s, p in self.packets.items() if client in s for n in range(self.files)]
        # A Cauchy code in systematic form, scaled so that the first row is a plain sum.
        ratio, rest = field(bits).ratio, list(enumerate(own))[self.stored :]
        return [
            ((*own[i], 1), *((*cell, ratio([j], [i ^ j])) for j, cell in rest))
            for i in range(self.stored)
        ]

    def delivery(self, demand: Sequence[int], bits: int) -> list[Row]:
        if not self.coded:
            return list(self._signals_with_a_leader(demand))
        asked = sorted(set(demand))
        if len(asked) < self.load:
            return [((n, p, 1),) for n in asked for p in self.packets.values()]
        for draw in range(_MOST_DRAWS):
            rows = self._with_stand_ins(demand, Random(f"{draw} {list(demand)}"), bits)
            if all(self._decodes(k, n, rows, bits) for k, n in enumerate(demand)):
                return rows
        raise LimitError(f"{NAME} found no weights for this demand in {_MOST_DRAWS} draws")

    def _signals_with_a_leader(self, demand: Sequence[int]) -> Iterator[Row]:
        """The others follow from these, as Yu, Maddah-Ali and Avestimehr showed."""
        leaders = {demand.index(file) for file in demand}
        for g in combinations(range(self.clients), self.t + 1):
            if not leaders.isdisjoint(g):
                yield tuple(
                    (demand[k], self.packets[g[:at] + g[at + 1 :]], 1) for at, k in enumerate(g)
                )

    def _with_stand_ins(self, demand: Sequence[int], random: Random, bits: int) -> list[Row]:
        """A client that shares its file stands in as the asker of one that nobody wants."""
        enhanced, stand_ins = list(demand), []
        for unasked in sorted(set(range(self.files)) - set(demand)):
            client = next(k for k, file in enumerate(enhanced) if enhanced.count(file) > 1)
            stand_ins.append(client)
            enhanced[client] = unasked
        exchanged: dict[tuple[int, int], int] = {}
        for s, packet in self.packets.items():
            for client in stand_ins:
                if client not in s and (demand[client], packet) not in exchanged:
                    exchanged[demand[client], packet] = enhanced[client]
                    exchanged[enhanced[client], packet] = demand[client]
        return [
            tuple((exchanged.get((n, p), n), p, weight) for n, p, weight in row)
            for row in self._when_all_are_asked(enhanced, random, bits)
        ]

    def _when_all_are_asked(self, demand: list[int], random: Random, bits: int) -> Iterator[Row]:
        for file in range(self.files):
            askers = {k for k, asked in enumerate(demand) if asked == file}
            classes = defaultdict(list)
            for s, packet in self.packets.items():
                classes[tuple(k for k in s if k not in askers)].append(packet)
            for others, packets in classes.items():
                rows = comb(len(askers) - 1, self.t - len(others))
                # Random rows in systematic form span as much as dense ones, at far less cost.
                for first in packets[:rows]:
                    rest = ((file, p, random.randrange(1, 1 << bits)) for p in packets[rows:])
                    yield ((file, first, 1), *rest)

    def _decodes(self, client: int, file: int, rows: Sequence[Row], bits: int) -> bool:
        span = row_span([*self.cache(client, bits), *rows], self.files, bits)
        return all(span.has(p * self.files + file) for p in self.packets.values())


@cache
def hull(files: int, clients: int) -> tuple[Corner, ...]:
    """The corners that no sharing between others beats, from the smallest cache."""
    plain = [Corner(files, clients, t, False) for t in range(clients + 1)]
    coded = [Corner(files, clients, t, True) for t in range(1, clients)]
    points = sorted((c.memory, c.load, c.coded, i) for i, c in enumerate(plain + coded))
    kept: list[tuple[Fraction, Fraction, bool, int]] = []
    for point in points:
        if kept and kept[-1][0] == point[0]:
            continue
        while len(kept) > 1:
            (m0, r0, *_), (m1, r1, *_) = kept[-2:]
            if (r1 - r0) * (point[0] - m0) <= (point[1] - r0) * (m1 - m0):
                break
            kept.pop()
        kept.append(point)
    return tuple((plain + coded)[point[3]] for point in kept)


def sharing(files: int, clients: int, share: Fraction) -> dict[Corner, Fraction]:
    """The part of each file that goes to each of one or two corners."""
    memory = share * files
    low, high = next(pair for pair in pairwise(hull(files, clients)) if memory <= pair[1].memory)
    part = (memory - low.memory) / (high.memory - low.memory)
    return {corner: size for corner, size in ((low, 1 - part), (high, part)) if size}


def _limit(system: System, corners: Iterable[Corner]) -> str | None:
    packets = system.files * sum(comb(system.clients, corner.t) for corner in corners)
    terms = sum(c.stored * (1 + c.own - c.stored) for c in corners)
    for number, limit, what in (
        (packets, linear_rows.MAX_PACKETS, "packets in all the files"),
        (terms, linear_rows.MAX_TERMS, "terms in a cache"),
        (terms * system.clients, linear_rows.MAX_ALL_TERMS, "terms in the caches"),
    ):
        if number > limit:
            return f"it needs more than the limit of {limit:,} {what}"
    return None


@dataclass(frozen=True)
class TianChenDelivery(StoredDelivery):
    """All that a scheme file needs to store: the rows follow from these three."""

    files: int
    clients: int
    share: Fraction

    @cached_property
    def parts(self) -> dict[Corner, Fraction]:
        return sharing(self.files, self.clients, self.share)

    @property
    def field_bits(self) -> int:
        return max(corner.field_bits for corner in self.parts)

    def rows(self, demand: tuple[int, ...]) -> tuple[Row, ...]:
        return self._end_to_end([c.delivery(demand, self.field_bits) for c in self.parts])

    def cache(self, client: int) -> tuple[Row, ...]:
        return self._end_to_end([c.cache(client, self.field_bits) for c in self.parts])

    def _end_to_end(self, rows: Sequence[list[Row]]) -> tuple[Row, ...]:
        """The second corner's packets follow the first's."""
        first = len(next(iter(self.parts)).packets)
        later = (tuple((n, first + p, w) for n, p, w in row) for own in rows[1:] for row in own)
        return (*rows[0], *later)


def tian_chen(system: System, progress: Progress = silent) -> Offer:
    """Every cache is treated as the smallest. The load is that for equal files."""
    if system.files > system.clients:
        raise NotApplicableError(
            f"the scheme {NAME!r} is for no more files than clients, but there are "
            f"{system.files} files and {system.clients} clients"
        )
    delivery = TianChenDelivery(system.files, system.clients, min(system.caches))
    parts = delivery.parts
    construction = " with ".join(
        f"{'Tian–Chen' if c.coded else 'Maddah-Ali–Niesen'}, t = {c.t}" for c in parts
    )
    load = sum((size * corner.load for corner, size in parts.items()), Fraction(0))
    made = partial(_scheme, system, delivery, construction, load)
    return Offer(construction, load, made, limit=_limit(system, parts))


def build(system: System) -> LinearScheme:
    offer = tian_chen(system)
    if offer.obstacle:
        raise LimitError(f"the scheme {NAME!r} cannot be run here, as {offer.obstacle}")
    return cast(LinearScheme, offer.build())


def _scheme(
    system: System, delivery: TianChenDelivery, construction: str, load: Fraction
) -> LinearScheme:
    parts = delivery.parts
    scheme = LinearScheme(
        name=NAME,
        construction=construction,
        files=system.files,
        caches=system.caches,
        packets=[size / len(c.packets) for c, size in parts.items() for _ in c.packets],
        placement=[
            [[(n + 1, p + 1, w) for n, p, w in row] for row in delivery.cache(client)]
            for client in range(system.clients)
        ],
        delivery=delivery,
        field_bits=delivery.field_bits,
        load=load,
    )
    return fit_scheme(scheme, system.sizes) if system.sizes and any(system.sizes) else scheme
