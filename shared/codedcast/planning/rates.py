"""Planning for unequal links, where the delivery time counts and not the load.

Up to ten clients share one programme. More are split into bands of neighbouring rates, so that a
slow client does not slow down the signals of all the fast ones.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from itertools import accumulate, pairwise
from math import log
from operator import mul

from codedcast import limits
from codedcast.coding.striping import stripe_count
from codedcast.drafting.draft import Draft, assemble
from codedcast.drafting.offer import Progress, silent
from codedcast.errors import LimitError, NotApplicableError
from codedcast.planning.groups.shapes import programme_draft
from codedcast.planning.optimised import MOST_CLIENTS_IN_ONE_PROGRAMME, without_solver
from codedcast.planning.planner import plan_scheme, scheme_offer
from codedcast.scheme.check import check_scheme
from codedcast.scheme.cost import check_rates
from codedcast.scheme.linear import AnyScheme, LinearScheme
from codedcast.scheme.model import Scheme
from codedcast.scheme.system import System
from codedcast.solving.threads import together

# Times that differ by less than this part differ only by the rounding of a solver's sizes.
SAME_TIME = Fraction(1, 10**9)
# A band is one of many, so only a small one is worth a programme that knows its rates.
_MOST_CLIENTS_IN_A_BAND_PROGRAMME = 8
# Every band between two of these places is estimated, which takes longer with more clients.
_MOST_BORDERS = ((24, 11), (64, 7), (256, 4))


def plan_for_rates(
    system: System, rates: Sequence[Fraction], name: str = "auto", progress: Progress | None = None
) -> Scheme:
    """`auto`, `coded` and `uncoded` are planned for the links. Any other is only put on them."""
    check_rates(rates, system.clients)
    say = progress or silent
    schemes = [on_links(plan_scheme(system, name, say), rates)]
    if name in ("auto", "coded", "uncoded"):
        # With few files, sending them plain can beat any list of signals.
        schemes.append(on_links(plan_scheme(system, "local"), rates))
        for parities in (False, True) if name != "uncoded" else (False,):
            with suppress(LimitError):
                schemes += _planned(system, tuple(rates), parities, say)
    best = quickest(system, schemes)
    return check_scheme(best if name == "auto" else replace(best, name=name))


def on_links(scheme: AnyScheme, rates: Sequence[Fraction]) -> Scheme:
    if not isinstance(scheme, Scheme):
        raise NotApplicableError(
            f"the scheme {scheme.name!r} is linear rows, which name no receivers and so have no "
            "rates: leave the rates out, or take a scheme of pieces and signals"
        )
    check_rates(rates, scheme.clients)
    return scheme.with_rates(rates)


def quickest(system: System, schemes: Sequence[Scheme]) -> Scheme:
    """On real files, with the pieces rounded to whole bytes. The first wins a tie."""
    largest = max(system.sizes or [0])
    stripe = largest // stripe_count(largest, system.clients) if largest else 0

    def time(scheme: Scheme) -> Fraction:
        sizes, scale = scheme.whole_sizes
        whole = stripe or scale
        return scheme.worst_cost([size * whole // scale for size in sizes], whole).time / whole

    times = list(map(time, schemes))
    return schemes[next(i for i, own in enumerate(times) if own <= min(times) * (1 + SAME_TIME))]


def fits_one_programme(system: System, parities: bool) -> bool:
    possible = system.clients - 1 <= system.files <= limits.MAX_CODED_FILES
    return system.clients <= MOST_CLIENTS_IN_ONE_PROGRAMME and (possible or not parities)


def _planned(
    system: System, rates: Sequence[Fraction], parities: bool, progress: Progress
) -> Iterator[Scheme]:
    name = "coded" if parities else "uncoded"
    if min(rates) == max(rates):
        return
    whole = fits_one_programme(system, parities)
    bands = [list(system.order)] if whole else _bands(system, tuple(rates))
    if len(bands) == 1 and not whole:
        return
    if system.clients > 5:
        progress(f"Planning {name} placement for the links' rates")
    made = together([partial(_band, system, rates, band, parities, whole) for band in bands])
    construction = f"{name} programme for the rates"
    if not whole:
        construction = (
            f"{len(bands)} bands by rate, of {', '.join(str(len(b)) for b in bands)} clients"
        )
    drafts = [draft for own in made for draft in own]
    order = [client for band in bands for client in band]
    yield assemble(system, drafts, name, construction, order, rates).with_rates(rates)


def _band(
    system: System, rates: Sequence[Fraction], band: list[int], parities: bool, whole: bool
) -> Sequence[Draft]:
    """`band` has its clients from the smallest cache."""
    own, links = _part(system, band), tuple(rates[k - 1] for k in band)
    if whole or (1 < len(band) <= _MOST_CLIENTS_IN_A_BAND_PROGRAMME and min(links) < max(links)):
        holes = parities and fits_one_programme(own, parities)
        return [programme_draft(own.caches, own.effective_files, holes, len(band), links)]
    drafts = scheme_offer(own, "coded" if parities else "uncoded").build()
    assert not isinstance(drafts, LinearScheme)
    # They were planned for signals that everyone hears. `with_rates` then speeds those up.
    return [replace(d, rates=dict.fromkeys(range(len(d.signals)), min(links))) for d in drafts]


def _part(system: System, band: Sequence[int]) -> System:
    return replace(system, caches=tuple(system.caches[k - 1] for k in band))


@lru_cache(maxsize=4)
def _bands(system: System, rates: tuple[Fraction, ...]) -> list[list[int]]:
    """The shortest path through the clients, from the slowest, by estimated times."""
    order = sorted(system.order, key=lambda k: rates[k - 1])
    borders = _borders([rates[k - 1] for k in order], [system.caches[k - 1] for k in order])
    paths: dict[int, tuple[float, list[int]]] = {0: (0.0, [0])}
    for end in borders[1:]:
        paths[end] = min(
            (time + _estimate(system, rates, order[start:end]), [*path, end])
            for start, (time, path) in paths.items()
        )
    by_cache = {client: place for place, client in enumerate(system.order)}
    spans = pairwise(paths[system.clients][1])
    return [sorted(order[start:end], key=by_cache.__getitem__) for start, end in spans]


def _borders(rates: Sequence[Fraction], caches: Sequence[Fraction]) -> list[int]:
    """Where a band may end: at the widest steps in rate that are far from each other."""
    steps = {k: log(rates[k] / rates[k - 1]) for k in range(1, len(rates))}
    # A budget leaves the fastest clients without a cache, and they gain from no band.
    steps |= {k: 1.0 for k in steps if caches[k - 1] and not any(caches[k:])}
    steps = {k: step for k, step in steps.items() if step}
    borders = [0, len(rates)]
    most = next(count for clients, count in _MOST_BORDERS if len(rates) <= clients)
    for _ in range(min(most, len(steps))):
        borders.append(max(steps, key=lambda k: steps[k] * min(abs(k - b) for b in borders)))
    return sorted(borders)


def _estimate(system: System, rates: Sequence[Fraction], band: Sequence[int]) -> float:
    """A closed form's load, spread over the rates as independent caches would spread it."""
    shares = list(accumulate((1 - float(system.caches[k - 1]) for k in band), mul))
    slowness = sum(share / rates[k - 1] for share, k in zip(shares, band, strict=True))
    mean = slowness / sum(shares) if any(shares) else 1 / rates[band[0] - 1]
    return float(without_solver(_part(system, band)).load * mean)
