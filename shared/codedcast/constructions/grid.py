"""The grid: dozens of clients in one set of signals, without a solver.

It carries the arrays of Yan, Cheng, Tang and Chen over to unequal caches. Each axis is cut into
cells whose widths add up to 1, and each client sits in one cell. For x, a cell on every axis:

    piece x     has the product of the widths as its size, and all who sit in x hold it
    signal x    has a track for each axis, with a lane for each client in x's cell on that axis:
                the pieces that differ from x on that axis alone, which the other cells of x hold

A folded grid has q equal cells on every axis. Only the x that add up to 0 modulo q are pieces,
and only the others are signals, so the same number of pieces buys one more axis.
"""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import compress, product
from math import lcm, prod
from typing import NamedTuple

from codedcast.drafting.draft import Draft, DraftLane

# The clients that it serves in turn, and the pieces that each is sent.
GridTrack = tuple[tuple[int, ...], list[int]]


class GridCell(NamedTuple):
    width: Fraction
    clients: tuple[int, ...] = ()


@dataclass(frozen=True)
class Grid:
    axes: tuple[tuple[GridCell, ...], ...]
    folded: bool = False

    @property
    def shares(self) -> dict[int, Fraction]:
        """What each client holds of every file: its cell's width."""
        return {k: cell.width for axis in self.axes for cell in axis for k in cell.clients}

    @cached_property
    def sizes(self) -> tuple[list[int], int]:
        """The pieces' sizes over one denominator."""
        scales = [lcm(*(cell.width.denominator for cell in axis)) for axis in self.axes]
        widths = [
            [int(c.width * s) for c in axis] for axis, s in zip(self.axes, scales, strict=True)
        ]
        sizes = list(map(prod, compress(product(*widths), self._is_piece)))
        return sizes, sum(sizes)

    @cached_property
    def holders(self) -> list[tuple[int, ...]]:
        """Those of each piece."""
        seated = [[cell.clients for cell in axis] for axis in self.axes]
        return [sum(x, ()) for x in compress(product(*seated), self._is_piece)]

    @cached_property
    def signals(self) -> list[list[GridTrack]]:
        counts = [len(axis) for axis in self.axes]
        # Counted in order, the x that are one cell apart on axis i are steps[i] apart.
        steps = [prod(counts[i + 1 :]) for i in range(len(counts))]
        signals = []
        for at, x in enumerate(product(*map(range, counts))):
            if self.folded and self._is_piece[at]:
                continue
            tracks, total = [], sum(x)
            for axis, c, q, step in zip(self.axes, x, counts, steps, strict=True):
                first = at - c * step
                if self.folded:
                    # One x in every q is a piece.
                    pieces = [(first + (c - total) % q * step) // q]
                else:
                    pieces = [*range(first, at, step), *range(at + step, first + q * step, step)]
                tracks.append((axis[c].clients, pieces))
            signals.append(tracks)
        return signals

    @cached_property
    def _is_piece(self) -> list[bool]:
        points = product(*(range(len(axis)) for axis in self.axes))
        return [not self.folded or sum(x) % len(self.axes[0]) == 0 for x in points]

    def draft(self, further: Mapping[int, Set[int]] | None = None) -> Draft:
        """`further` has the pieces that each client holds beyond its cell's, and is not sent."""
        made, (sizes, scale) = Draft(len(self.shares)), self.sizes
        further = further or dict.fromkeys(self.shares, frozenset())
        holdings = [dict.fromkeys(holders, 0) for holders in self.holders]
        for k, own in further.items():
            for piece in own:
                holdings[piece][k] = 0
        for size, held in zip(sizes, holdings, strict=True):
            made.piece(Fraction(size, scale), held)
        for tracks in self.signals:
            lanes = []
            for clients, pieces in tracks:
                for k in clients:
                    own = further[k]
                    lane = pieces if own.isdisjoint(pieces) else [p for p in pieces if p not in own]
                    lanes.append(DraftLane(k, lane, False, k != clients[0]))
            made.signal(*lanes)
        return made


def load(axes: Sequence[Iterable[tuple[float, float]]]) -> float:
    """The mean of the highest pressure, if a (pressure, width) is drawn on each axis by width.

    A cell's pressure is (1 − width) / width for each file that its clients ask for.
    """
    cells = sorted((*cell, i) for i, axis in enumerate(axes) for cell in axis)
    # `chance` is that of drawing none of the cells passed so far, `left` the same for one axis.
    mean, chance, left = 0.0, 1.0, [1.0] * len(axes)
    for pressure, width, i in reversed(cells):
        if width >= left[i] - 1e-12:
            return mean + pressure * chance
        drawn = chance * width / left[i]
        mean, chance, left[i] = mean + pressure * drawn, chance - drawn, left[i] - width
    return mean


def folded_load(axes: Sequence[Sequence[float]]) -> float:
    """The mean of the highest pressure over the x that do not add up to 0."""
    q, mean, below = len(axes[0]), 0.0, 0
    for level in sorted({pressure for axis in axes for pressure in axis}):
        # By their sum modulo q, the number of x with no pressure above this level.
        ways = [1] + [0] * (q - 1)
        for axis in axes:
            cells = [c for c, pressure in enumerate(axis) if pressure <= level]
            ways = [sum(ways[total - c] for c in cells) for total in range(q)]
        mean, below = mean + level * (sum(ways[1:]) - below), sum(ways[1:])
    return mean / below
