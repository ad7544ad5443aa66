"""Uncoded placement in which no piece has two holders, so each signal serves a pair.

This is the uncoded programme's optimum for that shape, and needs only one piece a client.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, combinations
from operator import sub, truediv
from typing import TypeVar

from codedcast.drafting.draft import Draft, DraftLane

_Share = TypeVar("_Share", Fraction, float)


def shares(m: Sequence[_Share]) -> list[_Share]:
    """The sorted caches, with the largest levelled off so that they add up to at most 1."""
    rooms = accumulate(m, sub, initial=type(m[0])(1))
    level: _Share = max(map(truediv, rooms, range(len(m), 0, -1)))
    return [share if share < level else level for share in m]


def load(m: Sequence[float]) -> float:
    return len(m) - sum(accumulate(shares(m)), 0.0)


def draft(m: Sequence[Fraction]) -> Draft:
    made, sizes = Draft(len(m)), shares(m)
    nobody = made.piece(Fraction(1) - sum(sizes), {})
    piece = {k: made.plain_piece(size, [k]) for k, size in enumerate(sizes, 1)}
    for k in piece:
        made.signal(DraftLane(k, [nobody]))
    for k, j in combinations(piece, 2):
        made.signal(DraftLane(k, [piece[j]]), DraftLane(j, [piece[k]]))
    return made
