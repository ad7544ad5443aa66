"""A measured figure, its baseline and its target."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any


@dataclass(frozen=True)
class Target:
    least: float | None = None
    most: float | None = None

    def holds(self, value: float) -> bool:
        above = self.least is None or value >= self.least
        return above and (self.most is None or value <= self.most)


@dataclass(frozen=True)
class Figure:
    """`against` pairs with `samples`. With it the target is on their ratio, else on the samples."""

    name: str
    unit: str
    samples: Sequence[float]
    target: Target | None = None
    baseline: str | None = None
    against: Sequence[float] = ()

    @property
    def ratios(self) -> list[float]:
        if self.baseline is None:
            return []
        return [ours / theirs for ours, theirs in zip(self.samples, self.against, strict=True)]

    @property
    def met(self) -> bool | None:
        return self.target.holds(median(self.ratios or self.samples)) if self.target else None

    def document(self) -> dict[str, Any]:
        target = self.target
        return {
            "name": self.name,
            "unit": self.unit,
            "measured": _spread(self.samples),
            "baseline": self.baseline,
            "baseline_measured": _spread(self.against),
            "ratio": _spread(self.ratios),
            "target": None if target is None else {"least": target.least, "most": target.most},
            "met": self.met,
        }


def _spread(samples: Sequence[float]) -> dict[str, Any] | None:
    if not samples:
        return None
    return {
        "median": median(samples),
        "min": min(samples),
        "max": max(samples),
        "samples": list(samples),
    }
