"""The scheme of Maddah-Ali and Niesen, which treats every cache as the smallest."""

from collections.abc import Mapping
from fractions import Fraction
from itertools import combinations
from math import comb

from codedcast.drafting.draft import Counts, Draft, DraftLane
from codedcast.drafting.offer import Offer, Progress
from codedcast.scheme.system import System


def man(system: System, progress: Progress) -> Offer:
    clients = system.clients
    t = clients * system.sorted_caches[0]
    return Offer(
        f"Maddah-Ali–Niesen, t = {float(t):.6g}",
        load(clients, t, system.files),
        lambda: [draft(clients, t)],
        counts(clients, t),
    )


def load(clients: int, t: Fraction, files: int) -> Fraction:
    """Signals that hold no leader, one asker of each file, follow from the others."""
    followers = max(0, clients - files)
    return sum(
        (
            share * (comb(clients, i + 1) - comb(followers, i + 1)) / comb(clients, i)
            for i, share in _shares(t).items()
        ),
        Fraction(0),
    )


def counts(clients: int, t: Fraction) -> Counts:
    levels = _shares(t)
    return Counts(
        sum(comb(clients, i) for i in levels),
        sum(comb(clients, i + 1) for i in levels),
        sum(comb(clients, i + 1) * (i + 1) for i in levels),
    )


def draft(clients: int, t: Fraction) -> Draft:
    made, everyone = Draft(clients), range(1, clients + 1)
    for i, share in _shares(t).items():
        size = share / comb(clients, i)
        piece = {holders: made.plain_piece(size, holders) for holders in combinations(everyone, i)}
        for g in combinations(everyone, i + 1):
            made.signal(*(DraftLane(k, [piece[g[:at] + g[at + 1 :]]]) for at, k in enumerate(g)))
    return made


def _shares(t: Fraction) -> Mapping[int, Fraction]:
    """A fractional t divides each file between its two whole neighbours."""
    low, part = divmod(t, 1)
    return {low: 1 - part, low + 1: part} if part else {low: Fraction(1)}
