"""The linear programme over the entropies of files, caches and the broadcasts for several demands.

The method is Tian's: "Symmetry, Outer Bounds, and Code Constructions", arXiv 1611.00024. Each set S
of those variables has an unknown H(S), and R is at least what these rules allow:

- H(any j files) = j, H(Z_k) ≤ M_k and H(X_d) ≤ R.
- A set with Z_k and X_d determines client k's file in d, and all files determine everything.
- H(S+a) + H(S+b) ≥ H(S+a+b) + H(S).
- Renaming the files changes no entropy, nor does renaming clients whose caches are equal.

Sets that the second and fourth rule make equal share one unknown. A programme may take its rows
from many small sets of demands, which those shared unknowns tie together. We solve its dual: a
weight for each row, such that all unknowns cancel in the sum. Those weights are the proof.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations, permutations
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codedcast.solving.highs import LinearProgramme

NO_FILE = -1
# Each client's file, from 0.
Demand = tuple[int, ...]
DemandSet = tuple[Demand, ...]
Integers = NDArray[np.int64]
# (a, b, c, d) says a + b ≥ c + d. Each is an unknown's number: 0 is the empty set's, LOAD is R, and
# those below it are M_1, M_2 and so on.
Row = tuple[int, ...]
SIGNS = (1, 1, -1, -1)
LOAD = -1

# Smaller weights are the solver's noise.
_NOISE = 1e-9


class Subset(NamedTuple):
    """Some variables: a bit for each file and then for each cache, and the broadcasts."""

    bits: int
    demands: DemandSet


class Naming(NamedTuple):
    """The clients in their new order, and the new number of each file that is asked for."""

    clients: tuple[int, ...]
    files: dict[int, int]


class Programme:
    """The unknowns and rows of one system. `rooms` are its caches, in files."""

    def __init__(self, files: int, rooms: Sequence[Fraction]) -> None:
        self.files, self.rooms = files, tuple(rooms)
        self.width = files + len(rooms)
        self.library = (1 << files) - 1
        self._orders = [
            order
            for order in permutations(range(len(rooms)))
            if all(rooms[k] == room for k, room in zip(order, rooms, strict=True))
        ]
        self._patterns: dict[DemandSet, int] = {(): 0}
        self._tables: dict[DemandSet, tuple[Integers, Integers]] = {}

    def pattern(self, demands: DemandSet) -> tuple[DemandSet, list[Naming]]:
        """The first in order of all renamings of these demands, and the ways to get it."""
        found = defaultdict(list)
        for clients in self._orders:
            for order in permutations(demands):
                new = {NO_FILE: NO_FILE}
                renamed = tuple(
                    tuple(new.setdefault(demand[k], len(new) - 1) for k in clients)
                    for demand in order
                )
                del new[NO_FILE]
                found[renamed].append(Naming(clients, new))
        return min(found.items())

    def _table(self, demands: DemandSet) -> tuple[Integers, Integers]:
        """For each set with just these broadcasts: its bits after decoding, and its unknown."""
        if demands not in self._tables:
            bits = np.arange(1 << self.width)
            for demand in demands:
                for k, file in enumerate(demand):
                    if file != NO_FILE:
                        bits |= (bits >> self.files + k & 1) << file
            pattern, namings = self.pattern(demands)
            least = np.min([self.renamed(bits, naming) for naming in namings], axis=0)
            unknowns = self._patterns.setdefault(pattern, len(self._patterns)) << self.width | least
            everything = bits & self.library == self.library
            self._tables[demands] = bits, np.where(everything, self.library, unknowns)
        return self._tables[demands]

    def renamed(self, bits: Integers, naming: Naming) -> Integers:
        """Of the files that nobody asks for, only the count matters."""
        asked = sum(1 << file for file in naming.files)
        others = np.bitwise_count(bits & self.library & ~asked).astype(np.int64)
        image: Integers = (1 << others) - 1 << len(naming.files)
        for old, new in naming.files.items():
            image |= (bits >> old & 1) << new
        for new, old in enumerate(naming.clients):
            image |= (bits >> self.files + old & 1) << self.files + new
        return image

    def sets(self, demands: DemandSet) -> tuple[Integers, Integers]:
        """Number a set by its bits, and then one for each demand. This gives, for every set, the
        set with all that it determines, and its unknown."""
        choices = range(1 << len(demands))
        tables = [self._table(self.subset(c << self.width, demands).demands) for c in choices]
        unknowns = np.concatenate([unknowns for _, unknowns in tables])
        closed = np.concatenate([c << self.width | tables[c][0] for c in choices])
        return np.where(unknowns == self.library, len(closed) - 1, closed), unknowns

    def unknown(self, subset: Subset) -> int:
        return int(self._table(subset.demands)[1][subset.bits])

    def subset(self, number: int, demands: DemandSet) -> Subset:
        chosen = (demand for i, demand in enumerate(demands) if number >> self.width + i & 1)
        return Subset(number & (1 << self.width) - 1, tuple(sorted(chosen)))

    def rows(self, demands: DemandSet) -> Integers:
        shannon = self.sets(demands)[1][self.elementary(demands)]
        return distinct(np.concatenate([shannon, self.size_rows(demands)]))[0]

    def elementary(self, demands: DemandSet) -> Integers:
        """Shannon's elementary inequalities, which imply his others, as four sets' numbers."""
        starts = np.unique(self.sets(demands)[0])
        everything = starts[-1]
        parts = [np.array([(everything, 0, everything ^ 1 << f, 0) for f in range(self.files)])]
        for a, b in combinations([1 << i for i in range(self.width + len(demands))], 2):
            s = starts[starts & (a | b) == 0]
            parts.append(np.stack([s | a, s | b, s | a | b, s], axis=1))
        return np.concatenate(parts)

    def size_rows(self, demands: DemandSet) -> Integers:
        _, unknowns = self.sets(demands)
        sizes = [LOAD - 1 - k for k in range(len(self.rooms))] + [LOAD] * len(demands)
        return np.array([(n, 0, unknowns[1 << i], 0) for i, n in enumerate(sizes, self.files)])

    def known(self, unknown: int) -> Fraction | int | None:
        """The value of a cache's size or of a set of files."""
        if unknown < LOAD:
            return self.rooms[LOAD - 1 - unknown]
        return unknown.bit_count() if 0 <= unknown <= self.library else None

    def weigh(
        self, rows: Integers, prices: Sequence[float] | None = None, seconds: float = inf
    ) -> dict[Row, Fraction] | None:
        """The exact weights of the rows that give the highest bound, less any price a weight.

        None if the solver's answer is too inexact to stand for any.
        """
        unknowns, places = np.unique(rows, return_inverse=True)
        values = [self.known(unknown) for unknown in unknowns.tolist()]
        costs = np.array([float(value or 0) for value in values])[places] @ SIGNS
        lp = LinearProgramme()
        for cost in (costs if prices is None else costs + prices).tolist():
            lp.variable(cost)
        listed = [tuple(row) for row in rows.tolist()]
        for unknown, terms in self._balances(listed).items():
            lp.row(terms.items(), low=unknown == LOAD, high=unknown == LOAD)
        found = zip(listed, lp.solve(seconds)[1], strict=True)
        return self._exactly([row for row, weight in found if weight > _NOISE])

    def bound(self, weights: dict[Row, Fraction]) -> Fraction:
        terms = (
            weight * sign * (self.known(unknown) or 0)
            for row, weight in weights.items()
            for sign, unknown in zip(SIGNS, row, strict=True)
        )
        return -sum(terms, Fraction())

    def _balances(self, rows: Sequence[Row]) -> dict[int, dict[int, int]]:
        """For R and each unknown that must cancel, how often each row has it."""
        balances: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        for index, row in enumerate(rows):
            for sign, unknown in zip(SIGNS, row, strict=True):
                balances[unknown][index] += sign
        return {n: terms for n, terms in balances.items() if self.known(n) is None}

    def _exactly(self, rows: Sequence[Row]) -> dict[Row, Fraction] | None:
        """The rows of a vertex are independent, so the balances leave their weights no choice."""
        one = len(rows)
        pending = [
            {i: Fraction(n) for i, n in (terms | {one: -(unknown == LOAD)}).items() if n}
            for unknown, terms in self._balances(rows).items()
        ]
        weights: dict[int, Fraction] = defaultdict(Fraction, {one: Fraction(1)})
        for pivot, equation in reversed(list(_eliminate(pending))):
            if pivot == one:
                return None
            weights[pivot] = -sum(n * weights[i] for i, n in equation.items()) / equation[pivot]
        if any(weight < 0 for weight in weights.values()):
            return None
        return {row: weights[i] for i, row in enumerate(rows) if weights[i]} or None


def distinct(rows: Integers) -> tuple[Integers, Integers]:
    """The rows that say something, each once, and where each first stood."""
    left, right = (np.sort(side, axis=1) for side in np.hsplit(rows, 2))
    rows = np.hstack([left, right])
    order = np.lexsort(rows.T)
    first = np.r_[True, np.diff(rows[order], axis=0).any(axis=1)]
    kept = order[first & (left != right).any(axis=1)[order]]
    return rows[kept], kept


def _eliminate(equations: list[dict[int, Fraction]]) -> Iterator[tuple[int, dict[int, Fraction]]]:
    """Gaussian elimination: each equation with its pivot. The shortest first keeps them sparse."""
    while equations := sorted(filter(None, equations), key=len, reverse=True):
        equation = equations.pop()
        pivot = min(equation)
        for other in equations:
            if factor := other.get(pivot, 0) / equation[pivot]:
                for index, number in equation.items():
                    other[index] = other.get(index, 0) - factor * number
                    if not other[index]:
                        del other[index]
        yield pivot, equation
