"""Uncoded placement in which no piece has two holders, so each signal serves a pair.

This is the uncoded programme's optimum for that shape, and needs only one piece a client.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, combinations
from typing import TypeVar

from codedcast.drafting.draft import Draft, DraftLane

_Share = TypeVar("_Share", Fraction, float)


def shares(m: Sequence[_Share]) -> list[_Share]:
    """The sorted caches, with the largest levelled off so that they add up to at most 1."""
    level = max((1 - below) / (len(m) - place) for place, below in enumerate(_before(m)))
    return [min(share, level) for share in m]


def _before(m: Sequence[_Share]) -> list[_Share]:
    return [pooled - share for pooled, share in zip(accumulate(m), m, strict=True)]


def load(m: Sequence[float]) -> float:
    return len(m) - sum((len(m) - place) * share for place, share in enumerate(shares(m)))


def draft(m: Sequence[Fraction]) -> Draft:
    made, sizes = Draft(len(m)), shares(m)
    nobody = made.piece(Fraction(1) - sum(sizes), {})
    piece = {k: made.plain_piece(size, [k]) for k, size in enumerate(sizes, 1)}
    for k in piece:
        made.signal(DraftLane(k, [nobody]))
    for k, j in combinations(piece, 2):
        made.signal(DraftLane(k, [piece[j]]), DraftLane(j, [piece[k]]))
    return made
