"""A measured figure, its baseline and its target."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Any, Self


@dataclass(frozen=True)
class Figure:
    """`least` and `most` are its target: for the samples, or with a baseline for their ratios."""

    name: str
    unit: str
    samples: Sequence[float]
    least: float | None = None
    most: float | None = None
    baseline: str | None = None
    against: Sequence[float] = ()

    def beside(
        self,
        baseline: str,
        against: Sequence[float],
        least: float | None = None,
        most: float | None = None,
    ) -> Self:
        """The same samples, each paired with one of a baseline's."""
        return replace(self, least=least, most=most, baseline=baseline, against=against)

    def beside_peer(
        self, peer: str, against: Sequence[float], **target: float | None
    ) -> list[Self]:
        """A peer may fail. Then there are fewer pairs, or there is no figure."""
        paired = replace(self, samples=self.samples[: len(against)])
        return [paired.beside(peer, against, **target)] if against else []

    @property
    def ratios(self) -> list[float]:
        if self.baseline is None:
            return []
        return [ours / theirs for ours, theirs in zip(self.samples, self.against, strict=True)]

    @property
    def met(self) -> bool | None:
        if self.least is None and self.most is None:
            return None
        value = median(self.ratios or self.samples)
        above = self.least is None or value >= self.least
        return above and (self.most is None or value <= self.most)

    def document(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "unit": self.unit,
            "measured": _spread(self.samples),
            "baseline": self.baseline,
            "baseline_measured": _spread(self.against),
            "ratio": _spread(self.ratios),
            "target": None if self.met is None else {"least": self.least, "most": self.most},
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
