"""The chain bound: clients decode one after another, each with the caches before it."""

from collections.abc import Sequence
from itertools import accumulate


def chain_bound(rooms: Sequence[float], files: int) -> float:
    """`rooms` are the caches in files, smallest first."""
    pooled = accumulate(rooms[:files])
    return sum(max(0.0, 1 - room / (files - known)) for known, room in enumerate(pooled))
