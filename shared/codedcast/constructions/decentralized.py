"""The piece sizes that independent random caches would give, with a signal for each set."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, combinations, pairwise
from math import prod
from operator import mul

from codedcast.drafting.draft import Counts, Draft, DraftLane, assemble
from codedcast.drafting.offer import Offer, Progress
from codedcast.scheme.system import System


def decentralized(system: System, progress: Progress) -> Offer:
    m = system.sorted_caches
    offer = Offer(
        "the sizes that independent random caches would give",
        min(sum(accumulate((1 - share for share in m), mul), Fraction(0)), _plain_load(system)),
        lambda: [_draft(m)],
        _counts(m),
    )
    if system.files >= system.clients or offer.obstacle:
        return offer
    # The formula knows nothing of the signals that repeated demands save.
    load = assemble(system, [_draft(m)], "decentralized", offer.construction).load
    return Offer(offer.construction, load, offer.build, offer.counts)


def _plain_load(system: System) -> Fraction:
    """The load of sending each piece plain, once for each file that its non-holders can ask for."""
    # ways[i] / scale is the share of a file that exactly i clients lack.
    ways, scale = [1], 1
    for share in system.caches:
        held, whole = share.as_integer_ratio()
        ways = [same * held + fewer * (whole - held) for fewer, same in pairwise([0, *ways, 0])]
        scale *= whole
    return Fraction(sum(min(i, system.files) * part for i, part in enumerate(ways)), scale)


def _counts(m: Sequence[Fraction]) -> Counts:
    empty, partial = m.count(Fraction(0)), sum(0 < share < 1 for share in m)
    pieces = 1 << partial
    return Counts(pieces, pieces - 1 + empty * pieces, partial * pieces // 2 + empty * pieces)


def _draft(m: Sequence[Fraction]) -> Draft:
    made = Draft(len(m))
    share = dict(enumerate(m, 1))
    full = frozenset(k for k in share if share[k] == 1)
    partial = [k for k in share if 0 < share[k] < 1]
    lanes: dict[frozenset[int], list[DraftLane]] = {}
    for count in range(len(partial) + 1):
        for chosen in combinations(partial, count):
            holders = full.union(chosen)
            factors = [share[k] if k in holders else 1 - share[k] for k in partial]
            size = Fraction(
                prod(f.numerator for f in factors), prod(f.denominator for f in factors)
            )
            piece = made.plain_piece(size, holders)
            for k in share.keys() - holders:
                lanes.setdefault(holders | {k}, []).append(DraftLane(k, [piece]))
    for signal in lanes.values():
        made.signal(*sorted(signal))
    return made
