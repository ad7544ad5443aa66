"""The paper's second figure: the load of ten small caches against the number of files."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from codedcast.drafting.offer import Progress
from codedcast_lab.plots import style
from codedcast_lab.plots.curves import Sample, draw_curves, measure, sample, write_samples

NAME = "load-by-files"
CLIENTS, ALPHA, LARGEST = 10, Fraction(7, 10), Fraction(1, 10)
FILES = range(CLIENTS + 1, 51)
MEASURED = {11: ["paper"], 20: ["paper", "uncoded"], 50: ["paper"]}


def planned(counts: Sequence[int] = FILES) -> list[Sample]:
    return [sample(CLIENTS, files, ALPHA, LARGEST, "paper") for files in counts]


def draw(samples: Sequence[Sample]) -> Figure:
    figure = Figure(figsize=(8, 4.8))
    panel = figure.subplots()
    draw_curves(panel, [s.system.files for s in samples], samples)
    panel.set(
        title=f"K = {CLIENTS},  α = {float(ALPHA):g},  largest cache m₁₀ = {float(LARGEST):g}",
        xlabel="files in the library, N",
        ylabel=style.LOAD_LABEL,
    )
    panel.legend(loc="lower right")
    figure.suptitle("Ten small caches: the gain from coded placement fades as the library grows")
    return figure


def write(folder: Path, progress: Progress) -> None:
    samples = [measure(s, MEASURED.get(s.system.files, []), progress) for s in planned()]
    write_samples(folder / f"{NAME}.csv", samples)
    style.save(partial(draw, samples), folder / NAME)
