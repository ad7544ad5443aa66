"""What the server and the planning process hand to each other."""

from collections.abc import Mapping
from dataclasses import dataclass

from codedcast.demand.model import Forecast
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.linear import AnyScheme


@dataclass(frozen=True)
class Brief:
    """What to plan for. `caches` has each client's cache size as it stated it."""

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    caches: dict[str, str]
    scheme: str | AnyScheme
    popularity: str | Mapping[str, float] | None = None
    per_round: int = 1


@dataclass(frozen=True)
class Plan:
    """Who keeps what, and what that is judged against. The loads are those of the body.

    With a popularity there is a `forecast`, and `popular` has what each client would keep under
    that scheme. A plan is `kept` if it is an update of the one before.
    """

    allocation: Allocation
    uncoded_load: float
    lower_bound: float
    forecast: Forecast | None = None
    popular: tuple[frozenset[int], ...] = ()
    kept: bool = False

    @property
    def scheme(self) -> AnyScheme:
        return self.allocation.scheme


@dataclass(frozen=True)
class Earlier:
    """A plan to update. `origins` has each new file's number in it, if the file was there."""

    plan: Plan
    caches: dict[str, str]
    origins: list[int | None]


@dataclass(frozen=True)
class Appraisal:
    """A placement under today's popularity, beside a fresh plan and the bytes that would send."""

    forecast: Forecast
    fresh_bytes: float
    cost_bytes: int
