"""Two files and four equal caches, where a linear scheme beats those of pieces and signals."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from fractions import Fraction
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from codedcast.bounds import lower_bound
from codedcast.drafting.offer import Progress
from codedcast.planning.planner import scheme_offer
from codedcast.scheme.system import System
from codedcast_lab.plots import style
from codedcast_lab.plots.curves import measured_load
from codedcast_lab.spreadsheet import write_csv

NAME = "few-files"
CLIENTS, FILES = 4, 2
# So many that a step falls on every corner.
STEPS = 48
# The caches, in files, at which `tian-chen` is really run.
MEASURED = {Fraction(1, 4), Fraction(2, 3)}


@dataclass(frozen=True)
class Sample:
    """Its fields are the columns of the CSV."""

    cache_files: float
    tian_chen_load: float
    man_load: float
    lower_bound: float
    measured_tian_chen_load: float | None = None


def _system(cache: Fraction) -> System:
    return System.of([cache / FILES] * CLIENTS, FILES)


def planned(cache: Fraction) -> Sample:
    system = _system(cache)
    linear, man = (float(scheme_offer(system, name).load) for name in ("tian-chen", "man"))
    return Sample(float(cache), linear, man, lower_bound(system).value)


def draw(samples: Sequence[Sample]) -> Figure:
    figure = Figure(figsize=(8, 4.8))
    panel = figure.subplots()
    caches, linear, man, bound, measured = zip(*map(astuple, samples), strict=True)
    panel.plot(caches, man, label="man: uncoded placement", **style.UNCODED)
    panel.plot(caches, linear, label="tian-chen: coded placement", **style.CODED)
    panel.fill_between(caches, linear, man, label="gain", **style.GAIN)
    panel.plot(caches, bound, label="lower bound", **style.BOUND)
    if found := [(x, y) for x, y in zip(caches, measured, strict=True) if y is not None]:
        label = "measured in a real delivery"
        panel.plot(*zip(*found, strict=True), color=style.BLUE, label=label, **style.MEASURED)
    panel.set(xlabel="each cache, M (files)", ylabel=style.LOAD_LABEL)
    panel.set(xlim=(0, FILES), ylim=(0, FILES + 0.05))
    panel.legend()
    figure.suptitle("Two files, four clients: parities across packets pay for small caches")
    return figure


def write(folder: Path, progress: Progress) -> None:
    samples = []
    for cache in (Fraction(FILES * step, STEPS) for step in range(STEPS + 1)):
        sample = planned(cache)
        if cache in MEASURED:
            load = measured_load(_system(cache), "tian-chen", progress)
            sample = replace(sample, measured_tian_chen_load=load)
        samples.append(sample)
    header = [field.name for field in fields(Sample)]
    write_csv(folder / f"{NAME}.csv", header, map(astuple, samples))
    style.save(partial(draw, samples), folder / NAME)
