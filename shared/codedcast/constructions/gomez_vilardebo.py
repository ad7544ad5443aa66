"""The scheme of Gómez-Vilardebó (arXiv 1612.09071): XORs across files, for N ≤ K.

For 1 ≤ g ≤ N, file f has a packet (f, A, k) for each set A of g files with f in it, and each client
k. For each A, client k stores the sum of (f, A, k) over the f in A. With g = N it is Chen, Fan and
Letaief's scheme. Clients, files and packets are numbered from 0.

A cache holds N/(Kg) files, and the load is N − N(N + 1)/(K(g + 1)).
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from math import comb

from codedcast.constructions.corners import Corner, corner_offer
from codedcast.drafting.offer import Offer, Progress
from codedcast.scheme.linear_rows import Row
from codedcast.scheme.system import System

_FileSet = tuple[int, ...]
_Packet = tuple[int, int, int]


def gomez_vilardebo(system: System, progress: Progress) -> Offer:
    n, k = system.files, system.clients
    corners = (GomezVilardebo(n, k, g) for g in range(1, n + 1))
    return corner_offer("gomez-vilardebo", system, corners)


@dataclass(frozen=True)
class GomezVilardebo(Corner):
    g: int

    def __str__(self) -> str:
        return f"Gómez-Vilardebó, g = {self.g}"

    @property
    def point(self) -> tuple[Fraction, Fraction]:
        n, k, g = self.files, self.clients, self.g
        return Fraction(n, k * g), n - Fraction(n * (n + 1), k * (g + 1))

    @property
    def size(self) -> tuple[int, int]:
        n, k, g = self.files, self.clients, self.g
        return k * comb(n - 1, g - 1), g * comb(n, g)

    def cache(self, client: int, bits: int) -> Iterable[Row]:
        return [tuple(self._packet(f, a, client) for f in a) for a in self._sets]

    def delivery(self, demand: Sequence[int], bits: int) -> Iterator[Row]:
        packet, asked, d = self._packet, set(demand), list(enumerate(demand))
        for a in self._sets:
            for f in sorted(asked.intersection(a)):
                if asked.issuperset(a):
                    yield from ((packet(f, a, k),) for k, own in d if own in a and own != f)
                    yield from _chain([packet(f, a, k) for k, own in d if own == f])
                else:
                    yield from ((packet(f, a, k),) for k, _ in d)
        for v in combinations(sorted(asked), self.g + 1):
            chains = [
                [packet(f, _without(v, own), k) for k, own in d if own in v and own != f] for f in v
            ]
            for chain in chains:
                yield from _chain(chain)
            yield tuple(chain[0] for chain in chains)

    def _packet(self, f: int, a: _FileSet, k: int) -> _Packet:
        return f, self._places[f][a] * self.clients + k, 1

    @cached_property
    def _sets(self) -> list[_FileSet]:
        return list(combinations(range(self.files), self.g))

    @cached_property
    def _places(self) -> list[dict[_FileSet, int]]:
        """For each file, the place of each set among those that have it."""
        own = ([a for a in self._sets if f in a] for f in range(self.files))
        return [{a: place for place, a in enumerate(sets)} for sets in own]


def _chain(packets: Sequence[_Packet]) -> Iterator[Row]:
    """The first plus each of the others, so that any one of them gives all."""
    return ((packets[0], other) for other in packets[1:])


def _without(files: _FileSet, file: int) -> _FileSet:
    return tuple(f for f in files if f != file)
