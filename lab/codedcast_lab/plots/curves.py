"""What the paper's two figures share: coded against uncoded placement, bounded and measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from matplotlib.axes import Axes

from codedcast.bounds import lower_bound
from codedcast.drafting.offer import Progress
from codedcast.planning.planner import scheme_offer
from codedcast.scenario.model import Scenario, numbered_clients
from codedcast.scheme.system import System
from codedcast_lab.emulation import prepare
from codedcast_lab.plots import style
from codedcast_lab.spreadsheet import write_csv
from codedcast_lab.sweeps.evaluation import Result, with_measurement

FILE_BYTES = 1 << 20


@dataclass(frozen=True)
class Sample:
    """A system whose caches are m_k = α·m_{k+1}. `measured` has the loads of real deliveries."""

    alpha: Fraction
    system: System
    scheme: str
    coded: float
    uncoded: float
    bound: float
    measured: Mapping[str, float | None]

    @property
    def largest(self) -> float:
        return float(self.system.caches[-1])


def sample(clients: int, files: int, alpha: Fraction, largest: Fraction, scheme: str) -> Sample:
    """`scheme` is the one that stands for coded placement."""
    system = System.of([largest * alpha**k for k in reversed(range(clients))], files)
    coded, uncoded = (scheme_offer(system, name).load for name in (scheme, "uncoded"))
    bound = lower_bound(system).value
    return Sample(alpha, system, scheme, float(coded), float(uncoded), bound, {})


def measure(point: Sample, schemes: Sequence[str], progress: Progress) -> Sample:
    loads = {name: measured_load(point.system, name, progress) for name in schemes}
    return replace(point, measured=loads)


def measured_load(system: System, scheme: str, progress: Progress) -> float | None:
    """That of the worst-case demand, delivered between real processes."""
    progress(
        f"delivering real files: {scheme}, K = {system.clients}, N = {system.files}, "
        f"largest cache {float(max(system.caches)):g}"
    )
    clients = numbered_clients(system.caches)
    setup = prepare(Scenario(clients, files=system.files, file_size=FILE_BYTES, scheme=scheme))
    return with_measurement(Result(scheme), setup, lambda _: None).measured_load


def draw_curves(panel: Axes, places: Sequence[float], samples: Sequence[Sample]) -> None:
    coded, uncoded = [s.coded for s in samples], [s.uncoded for s in samples]
    panel.plot(places, uncoded, label="best uncoded placement", **style.UNCODED)
    panel.plot(places, coded, label="coded placement", **style.CODED)
    panel.fill_between(places, coded, uncoded, label="gain", **style.GAIN)
    panel.plot(places, [s.bound for s in samples], label="lower bound", **style.BOUND)
    for name, colour in ((samples[0].scheme, style.BLUE), ("uncoded", style.VERMILION)):
        found = [
            (x, s.measured[name])
            for x, s in zip(places, samples, strict=True)
            if name in s.measured
        ]
        label = "_" if name == "uncoded" else "measured in a real delivery"
        if found:
            panel.plot(*zip(*found, strict=True), color=colour, label=label, **style.MEASURED)


def write_samples(path: Path, samples: Sequence[Sample]) -> None:
    header = (
        *("clients", "files", "alpha", "cache", "coded_load", "uncoded_load", "lower_bound"),
        *("measured_coded_load", "measured_uncoded_load"),
    )
    rows = (
        (
            *(s.system.clients, s.system.files, float(s.alpha), s.largest),
            *(s.coded, s.uncoded, s.bound, s.measured.get(s.scheme), s.measured.get("uncoded")),
        )
        for s in samples
    )
    write_csv(path, header, rows)
