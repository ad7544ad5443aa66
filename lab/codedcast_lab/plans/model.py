"""A plan: the answer for the asked scheme, and how it compares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

from codedcast.bounds import Bound
from codedcast.coding.layout import Layout
from codedcast.constructions import regions
from codedcast.constructions.registry import SCHEMES
from codedcast.demand.allocating import body_system
from codedcast.planning.mean_load import MeanLoad, formula_mean, mean_load
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.linear import AnyScheme
from codedcast.scheme.system import System

if TYPE_CHECKING:
    from codedcast.planning.links import Links, Times
    from codedcast_lab.plans.forecasts import RoundCosts, ViewerCosts


@dataclass(frozen=True)
class Rival:
    """One scheme's load, which is None where it does not apply, and why it cannot be run."""

    name: str
    load: Fraction | None
    construction: str | None = None
    obstacle: str | None = None


@dataclass(frozen=True)
class Comparison:
    """Worst cases. `uncoded_load` is the lowest without parities that can be run."""

    entries: Mapping[str, Rival]
    uncoded_load: Fraction
    bound: Bound


@dataclass(frozen=True)
class PlanReport:
    """`allocation` is None where the scheme is too large to build. `obstacle` then says why."""

    system: System
    clients: tuple[str, ...]
    name: str
    construction: str
    load: Fraction | None
    """In files of the body. None where there is no body."""
    allocation: Allocation | None
    obstacle: str | None
    notes: tuple[str, ...]
    for_bytes: bool
    """Whether the scheme was chosen for its bytes after rounding, not by name or by load."""
    for_demand: bool
    """Whether it was made for a popularity, so that worst cases say little about it."""
    own: bool
    """Whether the user wrote it, so that its name says nothing."""
    costs: RoundCosts | None = None
    viewing: ViewerCosts | None = None
    comparison: Comparison | None = None
    links: Links | None = None
    times: Times | None = None
    """On unequal links, in place of `comparison`."""

    @property
    def scheme(self) -> AnyScheme | None:
        return self.allocation.scheme if self.allocation else None

    @property
    def has_parities(self) -> bool:
        if self.scheme is None:
            return SCHEMES[self.name].parities
        return self.scheme.ties_files

    @cached_property
    def body(self) -> System:
        """What the loads are about."""
        if self.allocation is None or self.system.sizes is None or self.load is None:
            return self.system
        return body_system(self.allocation, self.system.sizes)

    @property
    def largest_file(self) -> int:
        """In bytes, or 0 where the files have no size."""
        return max(self.system.sizes or [0])

    @cached_property
    def broadcast_bytes(self) -> int | None:
        """What no round of one file a client exceeds, once the pieces are whole bytes."""
        if self.allocation is None or self.system.sizes is None or not self.largest_file:
            return None
        return Layout(self.allocation, self.system.sizes).most_bytes()

    @cached_property
    def mean_load(self) -> MeanLoad | None:
        """For uniform demand, where the files are equal."""
        if self.for_demand or len(set(self.system.sizes or [1])) > 1 or self.load is None:
            return None
        by_formula = None if self.own or self.links else formula_mean(self.system, self.name)
        return by_formula or (mean_load(self.scheme) if self.scheme else None)

    @property
    def region(self) -> str | None:
        if self.for_demand or self.body.clients != 3 or self.body.files < regions.FEWEST_FILES:
            return None
        return regions.region(self.body.caches, self.body.effective_files)

    @property
    def formula_load(self) -> Fraction | None:
        """What the paper's Theorem 1 claims for this system."""
        if self.region is None:
            return None
        return regions.formula_load(self.body.caches, self.body.effective_files)
