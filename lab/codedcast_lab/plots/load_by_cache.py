"""The paper's first figure: the load against the largest of three caches, for several α."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from codedcast.drafting.offer import Progress
from codedcast_lab.plots import style
from codedcast_lab.plots.curves import Sample, draw_curves, measure, sample, write_samples

NAME = "load-by-cache"
CLIENTS, FILES = 3, 4
ALPHAS = (Fraction(1, 5), Fraction(1, 2), Fraction(4, 5))
STEPS = 100
# The schemes that are really run, by α and the largest cache. Each takes seconds.
MEASURED = {
    (0.2, 0.4): ["coded", "uncoded"],
    (0.2, 0.7): ["coded"],
    (0.5, 0.3): ["coded", "uncoded"],
    (0.5, 0.8): ["coded"],
    (0.8, 0.2): ["coded"],
    (0.8, 0.6): ["coded"],
}


def planned(steps: int = STEPS) -> list[Sample]:
    return [
        sample(CLIENTS, FILES, alpha, Fraction(step, steps), "coded")
        for alpha in ALPHAS
        for step in range(steps + 1)
    ]


def draw(samples: Sequence[Sample]) -> Figure:
    figure = Figure(figsize=(11, 4.6))
    panels = figure.subplots(1, len(ALPHAS), sharey=True)
    for alpha, panel in zip(ALPHAS, panels, strict=True):
        own = [s for s in samples if s.alpha == alpha]
        draw_curves(panel, [s.largest for s in own], own)
        best = max(own, key=lambda s: 1 - s.coded / s.uncoded)
        panel.annotate(
            f"up to {1 - best.coded / best.uncoded:.0%} less",
            (best.largest, (best.coded + best.uncoded) / 2),
            xytext=(30, 34),
            textcoords="offset points",
            color=style.BLUE,
            arrowprops={"arrowstyle": "-", "color": style.BLUE, "shrinkB": 0, "relpos": (0, 0)},
        )
        ratios = " : ".join(f"{float(alpha**k):g}" for k in reversed(range(CLIENTS)))
        panel.set(title=f"α = {float(alpha):g}  (caches {ratios})", xlim=(0, 1), ylim=(0, 3.05))
    panels[0].set_ylabel(style.LOAD_LABEL)
    panels[1].set_xlabel("largest cache, m₃ (share of the library)")
    figure.suptitle(
        "Three clients, four files: coded placement gains most where the caches differ most"
    )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def write(folder: Path, progress: Progress) -> None:
    samples = [
        measure(s, MEASURED.get((float(s.alpha), s.largest), []), progress) for s in planned()
    ]
    write_samples(folder / f"{NAME}.csv", samples)
    style.save(partial(draw, samples), folder / NAME)
