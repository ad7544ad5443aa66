"""The grid: dozens of clients in one set of signals, without a solver.

It carries the arrays of Yan, Cheng, Tang and Chen over to unequal caches. Each axis is cut into
cells whose widths add up to 1, and each client sits in one cell. For x, a cell on every axis:

    piece x     has the product of the widths as its size, and all who sit in x hold it
    signal x    has a track for each axis, with a lane for each client in x's cell on that axis:
                the pieces that differ from x on that axis alone, which the other cells of x hold

A folded grid has q equal cells on every axis. Only the x that add up to 0 modulo q are pieces,
and only the others are signals, so the same number of pieces buys one more axis.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import prod
from typing import NamedTuple

from codedcast.drafting.draft import Draft, DraftLane


class Cell(NamedTuple):
    width: Fraction
    clients: tuple[int, ...] = ()


@dataclass(frozen=True)
class Grid:
    axes: tuple[tuple[Cell, ...], ...]
    folded: bool = False

    @property
    def shares(self) -> dict[int, Fraction]:
        """What each client holds of every file: its cell's width."""
        return {k: cell.width for axis in self.axes for cell in axis for k in cell.clients}

    def load(self, lacking: Sequence[float] | None = None) -> float:
        """The signals' length when client k asks for `lacking[k - 1]`, or else for one file."""

        def pressure(cell: Cell) -> float:
            asked = sum(lacking[k - 1] for k in cell.clients) if lacking else len(cell.clients)
            return (1 / float(cell.width) - 1) * asked

        if self.folded:
            return folded_load([[pressure(cell) for cell in axis] for axis in self.axes])
        return load([[(pressure(cell), float(cell.width)) for cell in axis] for axis in self.axes])

    def draft(self) -> Draft:
        made, piece = Draft(len(self.shares)), {}
        points = list(product(*(range(len(axis)) for axis in self.axes)))
        q = len(self.axes[0])
        for x in points:
            if not self.folded or sum(x) % q == 0:
                cells = self._cells(x)
                size = Fraction(
                    prod(cell.width.numerator for cell in cells) * (q if self.folded else 1),
                    prod(cell.width.denominator for cell in cells),
                )
                piece[x] = made.plain_piece(size, (k for cell in cells for k in cell.clients))
        for x in points:
            if not self.folded or sum(x) % q:
                lanes = []
                for i, cell in enumerate(self._cells(x)):
                    others = [(x[i] - sum(x)) % q] if self.folded else range(len(self.axes[i]))
                    line = [piece[*x[:i], c, *x[i + 1 :]] for c in others if c != x[i]]
                    for seat, k in enumerate(cell.clients):
                        lanes.append(DraftLane(k, line, follows=seat > 0))
                made.signal(*lanes)
        return made

    def _cells(self, x: Sequence[int]) -> list[Cell]:
        return [axis[c] for axis, c in zip(self.axes, x, strict=True)]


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
