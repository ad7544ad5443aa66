"""Choose who keeps what. It runs in a process apart, so the server loads no solver."""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import count
from typing import NamedTuple

from codedcast.bounds import lower_bound
from codedcast.coding.blobs import CachePlan
from codedcast.coding.digest import nth_digest, stand_in_digests
from codedcast.coding.layout import Layout
from codedcast.coding.striping import Striping
from codedcast.demand.allocating import allocate, body_system
from codedcast.demand.forecast import Rounds
from codedcast.demand.popular import budgets
from codedcast.demand.popularity import file_weights
from codedcast.demand.scattering import fitted
from codedcast.demand.updating import carried_over, for_other_clients, update_allocation
from codedcast.errors import NotApplicableError
from codedcast.events import Progress
from codedcast.planning.links import Links
from codedcast.planning.planner import uncoded_load
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.fit import assign_parts, fit_scheme
from codedcast.scheme.scatter import Scatter
from codedcast.scheme.system import System
from codedcast.values.names import natural_key
from codedcast.values.units import Rates, parse_cache
from codedcast_server.model.plan import (
    Earlier,
    Estimate,
    Original,
    Plan,
    PlanRequest,
    choose_striping,
)

_REMEMBERED_CLIENTS = 10_000
# What a fresh plan would send is counted for so many clients, who stand for all.
_COUNTED_CLIENTS = 32


class _Planned(NamedTuple):
    """The clients in the order of the scheme, and the plan."""

    order: list[str]
    plan: Plan


def plan_library(
    request: PlanRequest, earlier: Earlier | None, keep: bool, progress: Progress
) -> tuple[dict[str, str], Plan, list[str]]:
    """The caches in the order of the scheme, the plan, and notes. With `keep` it is an update."""
    planner = _Planner(request, progress)
    found = planner.updated(earlier) if earlier and keep else None
    if keep and not found and earlier and earlier.plan.scheme.ties_files:
        planner.notes.append(
            "the scheme's parities did not allow this change, so it was planned anew"
        )
    order, plan = found or planner.fresh(earlier)
    if planner.weights is not None:
        rounds = planner.rounds(order)
        plan = replace(plan, forecast=rounds.forecast(plan.allocation), popular=rounds.popular)
    return {name: request.caches[name] for name in order}, plan, planner.notes


def estimate(request: PlanRequest, plan: Plan, striping: Striping, progress: Progress) -> Estimate:
    """Set a placement, whose order `request.caches` has, beside what `place --fresh` would make."""
    planner, names, sizes = _Planner(request, progress), list(request.caches), request.sizes
    order, fresh = planner.fresh(Earlier(plan, request.caches, list(range(len(sizes)))), False)
    now = planner.rounds(names).forecast(plan.allocation)
    then = planner.rounds(order).forecast(fresh.allocation)
    held = Layout(plan.allocation, striping)
    restriped = choose_striping(fresh.allocation, sizes, striping.stripe_bytes)
    wanted = Layout(fresh.allocation, restriped)

    def cost(name: str) -> int:
        has = CachePlan(held, names.index(name) + 1, request.names, request.digests).lengths()
        needs = CachePlan(wanted, order.index(name) + 1, request.names, request.digests).lengths()
        return sum(max(0, length - has.get(blob, 0)) for blob, length in needs.items())

    counted = names[:: -(-len(names) // _COUNTED_CLIENTS)]
    return Estimate(now, then.mean_bytes, sum(map(cost, counted)) * len(names) // len(counted))


class _Planner:
    def __init__(self, request: PlanRequest, progress: Progress) -> None:
        self._request = request
        self._progress = progress
        self._sizes = request.sizes
        files, total = len(request.sizes), sum(request.sizes)
        self._shares = {n: parse_cache(c).share(files, total) for n, c in request.caches.items()}
        known = [nth_digest(request.digests, file) for file in range(files) if request.digests]
        self._keys = known or stand_in_digests(files)
        self.weights, self.notes = None, list[str]()
        if request.popularity is not None:
            self.weights, self.notes = file_weights(request.popularity, request.names)

    def rounds(self, order: list[str]) -> Rounds:
        """Viewers count as so many files a round, in the figures that are about rounds."""
        request, shares = self._request, [self._shares[name] for name in order]
        per_round = max(1, round(request.viewers)) if request.viewers else request.per_round
        return Rounds(shares, self._sizes, self.weights, per_round, keys=self._keys)

    def fresh(self, earlier: Earlier | None, with_loads: bool = True) -> _Planned:
        """Under `scatter` even a fresh plan keeps the table, so it costs only the difference."""
        request, order = self._request, sorted(self._shares, key=natural_key)
        if not isinstance(request.scheme, str):
            order = assign_parts({name: self._shares[name] for name in order}, request.scheme)
        carried, columns = self._carried(earlier, order, frozen=False)
        allocation = self._on_links(order) or allocate(
            *([self._shares[name] for name in order], self._sizes, self.weights),
            *(request.per_round, request.scheme, self._progress),
            viewers=request.viewers,
            keys=self._keys,
            earlier=carried,
        )
        loads = self._loads(allocation) if with_loads else (0.0, 0.0)
        return _Planned(
            order, Plan(allocation, *loads, columns=columns if allocation.scatter else {})
        )

    def _on_links(self, order: list[str]) -> Allocation | None:
        """Planned for the clients' rates. One that has stated none counts as the fastest."""
        scheme, stated = self._request.scheme, self._request.rates
        if not stated:
            return None
        system = System.for_library([self._shares[name] for name in order], self._sizes)
        rates = tuple(Fraction(stated.get(name, max(stated.values()))) for name in order)
        if not isinstance(scheme, str):
            scheme = fit_scheme(scheme, self._sizes, system.caches)
        if scheme != "auto" or self.weights is None:
            with suppress(NotApplicableError):
                links = Links.of(system, Rates(rates, in_bytes=True), None)
                return Allocation(links.plan(scheme, self._progress))
        self.notes.append(
            "the clients' rates pace the frames, but scatter, popular and linear schemes are "
            "planned without them"
        )
        return None

    def updated(self, earlier: Earlier) -> _Planned | None:
        """Those who stay keep their order, and newcomers follow them."""
        old, caches = earlier.plan, self._request.caches
        staying = [name for name, cache in earlier.caches.items() if caches.get(name) == cache]
        order = list(dict.fromkeys([*staying, *caches]))
        shares = [self._shares[name] for name in order]
        carried, columns = self._carried(earlier, order, frozen=True)
        if carried is not None:
            scatter = fitted(carried, budgets(shares, self._sizes), self._sizes, self._keys, True)
            allocation = Allocation.scattered(scatter)
            return _Planned(
                order, Plan(allocation, *self._loads(allocation), None, (), True, columns)
            )
        same_clients, scheme, original = caches == earlier.caches, old.scheme, old.original
        if not staying or (scheme.ties_files and not same_clients):
            return None
        if not same_clients and old.allocation.body == frozenset() and not self._is_named:
            scheme = Allocation.popular((frozenset(),) * len(order)).scheme
        elif not same_clients:
            original = original or Original(scheme, earlier.caches)
            scheme = for_other_clients(original.scheme, self._seats(order, original.caches))
        before, seats = replace(old.allocation, scheme=scheme), self._seats(order, earlier.caches)
        updated = update_allocation(
            before, seats, earlier.origins, shares, self._sizes, self.weights, self._is_named
        )
        if updated is None:
            return None
        loads = (old.uncoded_load, old.lower_bound) if same_clients else self._loads(updated)
        return _Planned(order, Plan(updated, *loads, kept=True, original=original))

    @property
    def _is_named(self) -> bool:
        """Whether a scheme of pieces was asked for, which is meant for the whole library."""
        return self._request.scheme not in ("auto", "popular")

    def _seats(self, order: list[str], before: dict[str, str]) -> list[int | None]:
        numbers = {client: number for number, client in enumerate(before.items(), 1)}
        return [numbers.get((name, self._request.caches[name])) for name in order]

    def _carried(
        self, earlier: Earlier | None, order: list[str], frozen: bool
    ) -> tuple[Scatter | None, dict[str, int]]:
        """The earlier `scatter`, if one of these clients has a part in it, and the columns."""
        old = earlier.plan.allocation.scatter if earlier else None
        if earlier is None or old is None or earlier.plan.columns.keys().isdisjoint(order):
            return None, {name: column for column, name in enumerate(order)}
        known = dict(earlier.plan.columns)
        unused = count(max(old.strata - 1, *known.values()) + 1)
        # Those who are here go last, so that the longest gone are forgotten first.
        for name in order:
            known[name] = known.pop(name) if name in known else next(unused)
        weights, columns = self.weights or [1.0] * len(self._sizes), [known[n] for n in order]
        carried = carried_over(old, columns, earlier.origins, weights, frozen)
        return carried, dict(list(known.items())[-_REMEMBERED_CLIENTS:])

    def _loads(self, allocation: Allocation) -> tuple[float, float]:
        """Of uncoded placement on the body, and the bound. Without a body no piece is coded."""
        if allocation.body == frozenset():
            return float(allocation.scheme.load), 0.0
        system = body_system(allocation, self._sizes)
        bound = lower_bound(system, quick=True, progress=self._progress).value
        return float(uncoded_load(system, self._progress)), bound
