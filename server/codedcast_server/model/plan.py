"""What the server and the planning process hand to each other, and a plan's stripes."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from codedcast.coding.striping import LONGEST_STRIPE, Striping, stripe_length
from codedcast.demand.model import Forecast
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.linear import AnyScheme

# What a cache holds of a file depends on the stripes. So they are kept until they are this many
# times as long as new ones would be.
_TOLERANCE = 2


@dataclass(frozen=True)
class PlanRequest:
    """What to plan for. `caches` has each client's cache size as it stated it.

    `digests` has the files' hashes end to end, if they are known. Only `scatter` needs them.
    """

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    caches: dict[str, str]
    scheme: str | AnyScheme
    popularity: str | Mapping[str, float] | None = None
    per_round: int = 1
    viewers: float | None = None
    digests: bytes = b""
    rates: Mapping[str, float] = field(default_factory=dict)
    """In bytes per second, of the clients that have stated one."""


class Original(NamedTuple):
    """A scheme as it was planned, with the clients of that time in its order."""

    scheme: AnyScheme
    caches: dict[str, str]


@dataclass(frozen=True)
class Plan:
    """Who keeps what, and what that is judged against. The loads are those of the body.

    With a popularity there is a `forecast`, and `popular` has what each client would keep under
    that scheme. A plan is `kept` if it is an update of the one before.

    A client that was left out gets its part back when it returns: under `scatter` from `columns`,
    which has it too, and under a scheme of pieces from the `original`.
    """

    allocation: Allocation
    uncoded_load: float
    lower_bound: float
    forecast: Forecast | None = None
    popular: tuple[Set[int], ...] = ()
    kept: bool = False
    columns: Mapping[str, int] = field(default_factory=dict)
    original: Original | None = None

    @property
    def scheme(self) -> AnyScheme:
        return self.allocation.scheme


@dataclass(frozen=True)
class Earlier:
    """The plan before. `origins` has each new file's number in it, if the file was there."""

    plan: Plan
    caches: dict[str, str]
    origins: list[int | None]


@dataclass(frozen=True)
class Estimate:
    """A placement under today's popularity, beside a fresh plan and the bytes that would send."""

    forecast: Forecast
    fresh_bytes: float
    cost_bytes: int


def choose_striping(
    allocation: Allocation,
    sizes: Sequence[int],
    stripe_bytes: int | None = None,
    common: int | None = None,
    kept: bool = False,
) -> Striping:
    """The `stripe_bytes` of the placement before lasts while it serves, or its scheme is `kept`.

    Without a body no step holds a stripe of every client, so there the longest serve.
    """
    if allocation.body == frozenset():
        return Striping.of(allocation, sizes, common, stripe_bytes or LONGEST_STRIPE)
    longest = _TOLERANCE * stripe_length(allocation.scheme.clients)
    if stripe_bytes is not None and stripe_bytes > longest and not kept:
        stripe_bytes = None
    return Striping.of(allocation, sizes, common, stripe_bytes)
