"""The scheme of Tian and Chen (arXiv 1604.08600): parities across packets, for N ≤ K.

A file has a packet for each set of t clients, as under Maddah-Ali and Niesen, but a client stores
only an MDS code's parities of the packets whose set has it. With t = 1 it is Chen, Fan and
Letaief's scheme. Clients, files and packets are numbered from 0.

For 1 ≤ t < K, a cache holds t((N − 1)t + K − N)/(K(K − 1)) files, and the load is N(K − t)/K.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import comb
from random import Random

from codedcast.constructions.corners import ManCorner, corner_offer
from codedcast.drafting.offer import Offer, Progress
from codedcast.errors import LimitError
from codedcast.scheme.field import field
from codedcast.scheme.linear import row_space
from codedcast.scheme.linear_rows import Row
from codedcast.scheme.system import System

_MOST_DRAWS = 100


def tian_chen(system: System, progress: Progress) -> Offer:
    n, k = system.files, system.clients
    return corner_offer("tian-chen", system, (TianChen(n, k, t) for t in range(1, k)))


@dataclass(frozen=True)
class TianChen(ManCorner):
    def __str__(self) -> str:
        return f"Tian–Chen, t = {self.t}"

    @property
    def point(self) -> tuple[Fraction, Fraction]:
        n, k, t = self.files, self.clients, self.t
        return Fraction(t * ((n - 1) * t + k - n), k * (k - 1)), Fraction(n * (k - t), k)

    @property
    def own(self) -> int:
        """P: the packets, of all files, whose set has a given client."""
        return self.files * comb(self.clients - 1, self.t - 1)

    @property
    def stored(self) -> int:
        return self.own - (self.files - 1) * comb(self.clients - 2, self.t - 1)

    @property
    def size(self) -> tuple[int, int]:
        return comb(self.clients, self.t), self.stored * (1 + self.own - self.stored)

    @property
    def field_bits(self) -> int:
        """Cauchy rows need an element for each packet, and with many clients draws often fail."""
        return 16 if self.clients >= 9 or self.own > 256 else 8

    def cache(self, client: int, bits: int) -> list[Row]:
        own = self.held(client)
        # A Cauchy code in systematic form, scaled so that the first row is a plain sum.
        ratio, rest = field(bits).ratio, list(enumerate(own))[self.stored :]
        return [
            ((*own[i], 1), *((*cell, ratio([j], [i ^ j])) for j, cell in rest))
            for i in range(self.stored)
        ]

    def delivery(self, demand: Sequence[int], bits: int) -> list[Row]:
        asked = sorted(set(demand))
        if len(asked) < self.point[1]:
            return [((n, p, 1),) for n in asked for p in self.packets.values()]
        for draw in range(_MOST_DRAWS):
            rows = self._with_stand_ins(demand, Random(f"{draw} {list(demand)}"), bits)
            if all(self._decodes(k, n, rows, bits) for k, n in enumerate(demand)):
                return rows
        raise LimitError(f"tian-chen found no weights for this demand in {_MOST_DRAWS} draws")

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
                # Random rows in systematic form space as much as dense ones, at far less cost.
                for first in packets[:rows]:
                    rest = ((file, p, random.randrange(1, 1 << bits)) for p in packets[rows:])
                    yield ((file, first, 1), *rest)

    def _decodes(self, client: int, file: int, rows: Sequence[Row], bits: int) -> bool:
        space = row_space([*self.cache(client, bits), *rows], self.files, bits)
        return all(space.has(p * self.files + file) for p in self.packets.values())
