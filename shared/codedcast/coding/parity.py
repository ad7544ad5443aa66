"""The code behind a holding with holes. Files go by rank: the first h are the pivots.

File n's parity is P_n = W_n + Q_n, where Q_n = Σ_t c[n,t]·W_t over the pivots t. A pivot has no
parity, and its Q is its own piece. With c[n,t] = n/(n + t), a Cauchy matrix whose first column is
all ones, each Q_n is a fixed multiple of f(n) for one polynomial f of degree below h. So any h of
them give any other by interpolation, and no matrix is inverted.
"""

from collections.abc import Sequence

from codedcast.scheme.field import Field


def parity_weights(field: Field, rank: int, holes: int) -> list[int]:
    """The row c[rank, ·] of a file that is not a pivot."""
    return [field.ratio([rank], [rank ^ pivot]) for pivot in range(holes)]


class Recovery:
    """The weights that give any file's Q from the Qs of the `known` ranks, one for each hole."""

    def __init__(self, field: Field, known: Sequence[int]) -> None:
        self._field = field
        self._known = known
        self._scales = [
            field.ratio([self._scale(rank)], (rank ^ other for other in known if other != rank))
            for rank in known
        ]

    def weights(self, target: int) -> list[int]:
        """For a `target` that is not among the known."""
        field = self._field
        common = field.ratio((target ^ rank for rank in self._known), [self._scale(target)])
        return [
            field.ratio([common, scale], [target ^ rank])
            for rank, scale in zip(self._known, self._scales, strict=True)
        ]

    def _scale(self, rank: int) -> int:
        """f(rank) / Q_rank."""
        holes = len(self._known)
        gaps = (rank ^ pivot for pivot in range(holes) if pivot != rank)
        return self._field.ratio(gaps, [rank] if rank >= holes else [])
