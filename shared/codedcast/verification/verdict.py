"""What `verify` found."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal


@dataclass(frozen=True)
class Failure:
    """One check that did not hold. `demand` has files by their number from 1, and None for idle.

    A "cache" is overfull, a "piece" is out of a client's reach, or a "load" is false. "unproved"
    is a piece that could be neither shown nor ruled out with bounded work.
    """

    kind: Literal["cache", "piece", "unproved", "load"]
    message: str
    client: int | None = None
    demand: tuple[int | None, ...] | None = None
    pieces: tuple[str, ...] = ()


@dataclass(frozen=True)
class Verdict:
    """`demands` were checked: every one if `exhaustive`, otherwise a sample drawn with `seed`.

    `worst_load` is the longest broadcast among them. The check stops after a few failures.
    `decoder_obstacle` says why codedcast's decoder cannot run a scheme that rank proves right.
    """

    failures: tuple[Failure, ...]
    exhaustive: bool
    demands: int
    seed: int
    load: Fraction
    worst_load: Fraction
    decoder_obstacle: str | None = None

    @property
    def ok(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        """So that `assert verify(scheme)` can fail."""
        return self.ok


def demand_text(demand: tuple[int | None, ...]) -> str:
    """As `--demands` takes it."""
    return ",".join("-" if file is None else str(file) for file in demand)


def fraction_text(value: Fraction) -> str:
    return str(value) if value.denominator == 1 else f"{value} ({float(value):.6g})"
