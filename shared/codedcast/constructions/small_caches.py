"""The paper's Theorem 2: any number of clients whose caches are small."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations, pairwise
from math import comb

from codedcast.drafting.draft import Counts, Draft, DraftLane


def layers(m: Sequence[Fraction], n: Fraction) -> dict[int, Fraction]:
    """s_i = N(m_i − m_{i−1})/(N − i + 1), for each i at which the sorted caches grow."""
    steps = enumerate(pairwise([Fraction(0), *m]), 1)
    return {i: n * (high - low) / (n - i + 1) for i, (low, high) in steps if high > low}


def uncached(m: Sequence[Fraction], n: Fraction) -> Fraction:
    """The size of ∅. The scheme exists where it is not negative."""
    return Fraction(1) - sum((len(m) - i + 1) * size for i, size in layers(m, n).items())


def uncoded_load(m: Sequence[Fraction]) -> Fraction:
    """The best load with uncoded placement, where the caches add up to at most 1."""
    return Fraction(len(m)) - sum((len(m) - i + 1) * share for i, share in enumerate(m, 1))


def load(m: Sequence[Fraction], n: Fraction) -> Fraction:
    gain = sum((i - 1) * comb(len(m) - i + 2, 2) * size / n for i, size in layers(m, n).items())
    return uncoded_load(m) - gain


def counts(m: Sequence[Fraction], n: Fraction) -> Counts:
    clients, grown = len(m), layers(m, n)
    pieces = sum(clients - i + 1 for i in grown)
    pairs = comb(clients - min(grown) + 1, 2) if grown else 0
    rest = int(uncached(m, n) > 0)
    unicasts = clients if rest else max(grown) - 1
    return Counts(pieces + rest, pairs + unicasts, pieces * (clients - 1) + rest * clients)


def draft(m: Sequence[Fraction], n: Fraction) -> Draft:
    made, s = Draft(len(m)), layers(m, n)
    clients = range(1, len(m) + 1)
    nobody = made.piece(uncached(m, n), {})
    piece = {
        (k, i): made.piece(s[i], {k: i - 1}, f"({{}},{i})") for k in clients for i in s if i <= k
    }
    for k in clients:
        made.signal(DraftLane(k, [nobody, *(piece[j, i] for j, i in piece if k < i)]))
    for k, j in combinations(clients, 2):
        made.signal(
            DraftLane(k, [piece[j, i] for i in s if i <= k]),
            DraftLane(j, [piece[k, i] for i in s if i <= k]),
        )
    return made
