"""From a scenario to its system, its links and its placement, for every command alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Self

from codedcast.constructions.regions import FEWEST_FILES
from codedcast.constructions.registry import cuts_pieces
from codedcast.demand.model import Catalogue
from codedcast.errors import InputError
from codedcast.events import Progress
from codedcast.scenario.demands import scenario_catalogue
from codedcast.scenario.model import Scenario, with_caches
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.linear import AnyScheme
from codedcast.scheme.system import System
from codedcast.values.option_names import named
from codedcast.values.units import parse_shares

# A run's server would start later for the planners, and any plan for numpy. Most need neither.
if TYPE_CHECKING:
    from codedcast.demand.streaming import Site
    from codedcast.planning.links import Links


def usual_files(clients: int, own: AnyScheme | None = None) -> int:
    """How many a library has if nobody says."""
    return max(FEWEST_FILES, clients + 1) if own is None else own.files


def sized_catalogue(scenario: Scenario) -> Catalogue | None:
    has_sizes = scenario.library or scenario.catalogue or scenario.file_size
    return scenario_catalogue(scenario) if has_sizes else None


def system_of(scenario: Scenario, catalogue: Catalogue | None) -> System:
    if catalogue is None:
        files = scenario.files or 0
        return System.of(parse_shares(scenario.caches, files), files)
    sizes = catalogue.sizes
    return System.for_library(parse_shares(scenario.caches, len(sizes), sum(sizes)), sizes)


@dataclass(frozen=True)
class Instance:
    """A scenario with its files read. Without a catalogue they are too large for rounding."""

    scenario: Scenario
    catalogue: Catalogue | None
    system: System

    @classmethod
    def of(cls, scenario: Scenario, catalogue: Catalogue | None) -> Instance:
        return Instance(scenario, catalogue, system_of(scenario, catalogue))

    def with_caches(self, shares: Sequence[Fraction]) -> Self:
        scenario = replace(self.scenario, clients=with_caches(self.scenario.clients, shares))
        return replace(self, scenario=scenario, system=replace(self.system, caches=tuple(shares)))

    @property
    def weights(self) -> Sequence[float] | None:
        return self.catalogue.weights if self.catalogue else None

    @property
    def per_round(self) -> int:
        return self.scenario.per_round or 1

    @property
    def for_demand(self) -> bool:
        """Whether it is judged by its mean bytes under a popularity, and not by the worst case."""
        is_own = self.scenario.scheme_file or self.scenario.pda
        return not is_own and not cuts_pieces(self.scenario.scheme, self.weights is not None)

    @cached_property
    def links(self) -> Links | None:
        """None if there are neither rates nor a budget, or if the plan ignores the rates."""
        rates, budget = self.scenario.rates, self.scenario.budget
        if self.for_demand and budget is not None:
            raise InputError(
                f"{named('budget')} is shared out for the worst case of one file a client: leave "
                f"out the popularity and {named('per_round')}, or give a {named('scheme')} such as "
                "coded"
            )
        if self.for_demand or (rates is None and budget is None):
            return None
        from codedcast.planning.links import Links

        return Links.of(self.system, rates, budget)

    @property
    def notes(self) -> tuple[str, ...]:
        """On how its inputs were read."""
        notes = self.catalogue.notes if self.catalogue else ()
        if not self.links and self.scenario.rates:
            notes += (
                "a plan for a popularity, as by scatter or popular, ignores the clients' rates",
            )
        return notes

    def allocate(self, scheme: str | AnyScheme, progress: Progress | None = None) -> Allocation:
        from codedcast.demand.allocating import allocate
        from codedcast.planning.planner import plan_scheme

        if self.links:
            return Allocation(self.links.plan(scheme, progress))
        if self.catalogue is None:
            assert isinstance(scheme, str)
            return Allocation(plan_scheme(self.system, scheme, progress))
        library = self.system.caches, self.catalogue.sizes, self.weights
        return allocate(*library, self.per_round, scheme, progress, self.scenario.viewers)

    def site(self) -> Site:
        """What its viewers meet."""
        from codedcast.demand.streaming import Site
        from codedcast.demand.viewers import usual_bitrate, usual_spool

        assert self.catalogue is not None
        scenario, sizes = self.scenario, self.catalogue.sizes
        spool = usual_spool(sizes) if scenario.spool is None else scenario.spool
        weights, bitrate = (
            self.weights or [1.0] * len(sizes),
            scenario.bitrate or usual_bitrate(sizes),
        )
        return Site(self.system.caches, sizes, weights, bitrate, spool, scenario.seed)
