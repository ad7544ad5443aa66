"""Sharing a budget among the caches, for the shortest delivery time."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from math import comb, floor

from codedcast.drafting.offer import Progress
from codedcast.planning.programme import formulation
from codedcast.planning.rates import fits_one_programme, plan_for_rates, quickest
from codedcast.scheme.cost import check_rates
from codedcast.scheme.model import Scheme
from codedcast.scheme.system import System

_Caches = tuple[Fraction, ...]

_LARGEST_DENOMINATOR = 10**5
_GRID = 10**10


def plan_for_budget(
    system: System,
    budget: Fraction,
    rates: Sequence[Fraction],
    name: str = "auto",
    progress: Progress | None = None,
) -> Scheme:
    """The system's caches are ceilings, and the scheme has the chosen ones.

    An equal split is taken unless another is quicker.
    """
    check_rates(rates, system.clients)
    if fits_one_programme(system, parities=False):
        parities = name != "uncoded" and fits_one_programme(system, parities=True)
        splits = [_solved(system, budget, rates, parities)]
    else:
        # A band's load goes as 1 / cache, and the sum of load / rate is then least for these.
        roots = [Fraction(round(1000 * float(min(rates) / rate) ** 0.5) or 1) for rate in rates]
        splits = [_to_the_slowest(system, budget, rates), _split(system.caches, budget, roots)]
    if name == "local":
        splits = [_one_by_one(system, budget, rates)]
    splits.insert(0, equal_split(system.caches, budget))
    systems = (replace(system, caches=caches) for caches in dict.fromkeys(splits))
    return quickest(system, [plan_for_rates(each, rates, name, progress) for each in systems])


def equal_split(ceilings: Sequence[Fraction], budget: Fraction) -> _Caches:
    return _split(ceilings, budget, [Fraction(1)] * len(ceilings))


def _split(ceilings: Sequence[Fraction], budget: Fraction, weights: Sequence[Fraction]) -> _Caches:
    """In proportion to the weights. What passes a ceiling goes to the others."""
    caches, left = [Fraction(0)] * len(ceilings), sum(weights)
    for k in sorted(
        filter(weights.__getitem__, range(len(caches))), key=lambda k: ceilings[k] / weights[k]
    ):
        caches[k] = min(ceilings[k], budget * weights[k] / left)
        budget, left = budget - caches[k], left - weights[k]
    return tuple(caches)


def _solved(system: System, budget: Fraction, rates: Sequence[Fraction], parities: bool) -> _Caches:
    problem = formulation.Problem(
        [float(ceiling) for ceiling in system.caches],
        float(system.effective_files) if parities else None,
        system.clients,
        [float(rate) for rate in rates],
        float(min(budget, Fraction(system.clients))),
    )
    sizes = formulation.solve(problem).m
    found = [Fraction(sizes.get(k, 0)) for k in range(system.clients)]
    caches = [size.limit_denominator(_LARGEST_DENOMINATOR) for size in found]
    if sum(caches) > budget or any(
        abs(a - b) * _GRID > 1 for a, b in zip(caches, found, strict=True)
    ):
        scale = _GRID * min(Fraction(1), budget / sum(found))
        caches = [Fraction(floor(size * scale), _GRID) for size in found]
    return tuple(map(min, caches, system.caches))


def _one_by_one(system: System, budget: Fraction, rates: Sequence[Fraction]) -> _Caches:
    """Without coding, a cache saves most where the link is slowest."""
    caches = [Fraction(0)] * system.clients
    for k in sorted(range(system.clients), key=rates.__getitem__):
        caches[k] = min(system.caches[k], budget)
        budget -= caches[k]
    return tuple(caches)


def _to_the_slowest(system: System, budget: Fraction, rates: Sequence[Fraction]) -> _Caches:
    """Equally among the q slowest. For a budget up to 1, no uncoded placement does better."""
    order = sorted(range(system.clients), key=rates.__getitem__)
    slowness = [1 / float(rates[k]) for k in order]

    def time(q: int) -> float:
        """Maddah-Ali–Niesen: so many of its signals have the j-th slowest as their slowest."""
        t, part = divmod(min(budget, Fraction(q)), 1)
        return sum(slowness[q:]) + sum(
            float(weight) * comb(q - 1 - j, level) / comb(q, level) * slowness[j]
            for level, weight in ((int(t), 1 - part), (int(t) + 1, part))
            for j in range(q - level)
        )

    chosen = set(order[: min(range(1, system.clients + 1), key=time)])
    return _split(system.caches, budget, [Fraction(k in chosen) for k in range(system.clients)])
