"""What `verify` found."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Literal

from codedcast.display.markup import table


@dataclass(frozen=True)
class Failure:
    """One check that did not hold, with its `kind`, `message`, `client`, `demand` and `pieces`.

    A "cache" is overfull, a "piece" is out of a client's reach, or a "load" is false. "unproved"
    is a piece that could be neither shown nor ruled out with bounded work. `demand` has files by
    their number from 1, and None for idle.
    """

    kind: Literal["cache", "piece", "unproved", "load"]
    message: str
    client: int | None = None
    demand: tuple[int | None, ...] | None = None
    pieces: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False)
class Verdict:
    """`demands` are covered: every one if `exhaustive`, otherwise a sample drawn with `seed`.

    `checked` of them were worked through, each standing for its pattern where that is sound.
    `worst_load` is the longest broadcast among them. The check stops after a few failures.
    `decoder_obstacle` says why codedcast's decoder cannot run a scheme that rank proves right.
    `demand` is the one that was checked, if only one was asked for.

    A verdict is true if it is `ok`, and otherwise has `failures`. `load` is the scheme's.
    """

    failures: tuple[Failure, ...]
    exhaustive: bool
    demands: int
    seed: int
    load: Fraction
    worst_load: Fraction
    decoder_obstacle: str | None = None
    checked: int = 0
    demand: tuple[int | None, ...] | None = None
    worst_time: Fraction | None = None
    """With rates, the longest delivery time among the demands."""

    @property
    def ok(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        """So that `assert verify(scheme)` can fail."""
        return self.ok

    def __repr__(self) -> str:
        first = f", first failure: {self.failures[0].message}" if self.failures else ""
        return (
            f"<Verdict ok={self.ok}, exhaustive={self.exhaustive}, "
            f"demands={count_text(self.demands)}, load={fraction_text(self.load)}{first}>"
        )

    def _repr_html_(self) -> str:
        covered = "all" if self.exhaustive else f"a sample, with seed {self.seed}, of"
        rows = [
            ("ok", str(self.ok)),
            ("demands", "1" if self.demand else f"{covered} {count_text(self.demands)}"),
            ("load", fraction_text(self.load)),
            ("longest broadcast", fraction_text(self.worst_load)),
            *((failure.kind, failure.message) for failure in self.failures),
        ]
        if self.decoder_obstacle:
            rows.append(("the decoder cannot run it", self.decoder_obstacle))
        return table((), rows, self.conclusion)

    @property
    def conclusion(self) -> str:
        if not self.ok:
            return "FAILED"
        if self.demand is not None:
            return f"OK for the demand {demand_text(self.demand)}; no other was checked"
        return "OK: proved for every demand" if self.exhaustive else "OK: no failure in the sample"


def count_text(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"{Decimal(count):.2e}".replace("e+", "·10^")


def demand_text(demand: tuple[int | None, ...]) -> str:
    """As `--demands` takes it."""
    return ",".join("-" if file is None else str(file) for file in demand)


def fraction_text(value: Fraction) -> str:
    return str(value) if value.denominator == 1 else f"{value} ({float(value):.6g})"
