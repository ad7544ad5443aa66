"""Choosing the groups and their shapes.

A shortest path through the sorted clients picks among all options. The programmes on that path are
solved, and a second path then uses only loads that are known, so a poor guess is never kept.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import partial
from math import inf

from codedcast import limits
from codedcast.drafting.offer import Offer, Progress
from codedcast.planning.groups.options import Option, closed_forms, grid_options, programmes
from codedcast.planning.groups.shapes import Group, Shape, build_group
from codedcast.scheme.system import System
from codedcast.solving.threads import together

# On a tie, fewer groups win, and a closed form wins over a programme.
_PRICE_OF_A_GROUP = 1e-11
_PRICE_OF_SOLVING = 1e-9
_PRICE_OF_A_PIECE = 1e-13


def choose_groups(
    system: System,
    progress: Progress,
    *,
    coded: bool,
    most_variables: int,
    known: Sequence[Option] = (),
    rounding: float = 0.0,
) -> list[Option]:
    """The best groups found, which are no worse than any path through the `known` ones.

    `rounding` is the load that each piece adds for each client, through the tail that it leaves.
    """
    sure = [*closed_forms(system), *grid_options(system), *known]
    hoped = _shortest(system, [*sure, *programmes(system, coded, most_variables)], rounding)
    wanted = [option for option in hoped if option.shape.needs_solver]

    def report(done: int) -> None:
        if done < len(wanted):
            placement = "coded" if coded else "uncoded"
            progress(f"Planning {placement} placement: group {done + 1} of {len(wanted)}")

    report(0)
    built = together([partial(build_group, system, *option[:3]) for option in wanted], report)
    sure += (
        option._replace(load=float(group.load), pieces=len(group.draft().pieces))
        for option, group in zip(wanted, built, strict=True)
        if limits.within_share(group.clients, system.clients, *group.draft().counts())
    )
    return _shortest(system, sure, rounding)


def choose_grids(system: System, rounding: float = 0.0) -> list[Option]:
    """The best split into grids. A client that gains from none is served alone."""
    alone = (
        Option(k, k + 1, Shape("local"), 1 - float(share), 2)
        for k, share in enumerate(system.sorted_caches)
    )
    return _shortest(system, [*grid_options(system), *alone], rounding)


def grouped_offer(system: System, chosen: Sequence[Option]) -> Offer:
    groups = [build_group(system, *option[:3]) for option in chosen]
    # A broadcast never holds more than every file once.
    load = min(Fraction(system.files), sum((group.load for group in groups), Fraction(0)))
    return Offer(_describe(groups), load, lambda: [group.draft() for group in groups])


def _shortest(system: System, options: Iterable[Option], rounding: float) -> list[Option]:
    cost = [0.0] + [inf] * system.clients
    last: dict[int, Option] = {}
    for option in sorted(options, key=lambda option: option.end):
        tails = min(option.end - option.start, system.files) * min(1, rounding * option.pieces)
        price = _PRICE_OF_SOLVING if option.shape.needs_solver else _PRICE_OF_A_GROUP
        total = cost[option.start] + option.load + tails + price + _PRICE_OF_A_PIECE * option.pieces
        if total < cost[option.end] - _PRICE_OF_A_GROUP / 2:
            cost[option.end], last[option.end] = total, option
    path = [last[system.clients]]
    while path[-1].start:
        path.append(last[path[-1].start])
    return path[::-1]


def _describe(groups: Sequence[Group]) -> str:
    kinds = [group.shape.describe(group.clients) for group in groups]
    if len(groups) == 1:
        return kinds[0]
    parts = []
    for kind, count in Counter(kinds).items():
        sizes = [g.clients for g, own in zip(groups, kinds, strict=True) if own == kind]
        span = f"{min(sizes)} to {max(sizes)}" if min(sizes) < max(sizes) else sizes[0]
        parts.append(f"{count} × {kind} ({span} client{'s' * (max(sizes) > 1)})")
    return f"{len(groups)} groups: {', '.join(parts)}"
