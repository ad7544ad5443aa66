"""What a sweep finds for one scheme at one point: planned, or counted in real deliveries."""

from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import fmean

from codedcast.bounds import lower_bound
from codedcast.coding.layout import Layout
from codedcast.drafting.offer import Progress
from codedcast.errors import CodedcastError, LimitError, NotApplicableError
from codedcast.planning.planner import plan_scheme, scheme_load, scheme_offer
from codedcast.scenario.model import Scenario
from codedcast.scheme.system import System
from codedcast_lab.sweeps.grid import Point


@dataclass(frozen=True)
class Result:
    """Its fields are the columns of the CSV and the keys of the JSON. None is "does not apply"."""

    scheme: str
    planned_load: float | None = None
    rounded_load: float | None = None
    lower_bound: float | None = None
    planned_seconds: float | None = None
    measured_load: float | None = None
    mean_load: float | None = None
    measured_seconds: float | None = None
    mean_seconds: float | None = None
    broadcast_bytes: int | None = None
    rounds: int | None = None
    note: str | None = None


def evaluate(point: Point, scheme: str, measure: bool, progress: Progress) -> Result:
    result = Result(scheme, lower_bound=_bound(point.system))
    try:
        if scheme == "auto":
            load, obstacle = scheme_load(point.system, scheme, progress), None
        else:
            offer = scheme_offer(point.system, scheme, progress)
            load, obstacle = offer.load, offer.obstacle
    except (NotApplicableError, LimitError) as error:
        return replace(result, note=str(error))
    assert load is not None
    scenario, sizes = replace(point.scenario, scheme=scheme), point.system.sizes
    result = replace(result, planned_load=float(load))
    if sizes and "file-size" in point.values and not obstacle:
        layout = Layout(plan_scheme(point.system, scheme, progress), sizes)
        result = replace(result, rounded_load=layout.most_bytes() / max(sizes))
    if sizes and scenario.link_rate is not None:
        sending = (result.rounded_load or float(load)) * max(sizes) / scenario.link_rate
        result = replace(result, planned_seconds=sending + scenario.link_delay)
    if obstacle:
        return replace(result, note=f"it cannot be run, as {obstacle}")
    return with_measurement(result, scenario, progress) if measure else result


@lru_cache(maxsize=1)
def _bound(system: System) -> float:
    """Every scheme at a point has the same one."""
    return lower_bound(system).value


def with_measurement(result: Result, scenario: Scenario, progress: Progress) -> Result:
    """Deliver real files between real processes, and add what was counted."""
    from codedcast_lab.emulation import emulate

    report = emulate(scenario, progress=progress)
    rounds = report["rounds"]
    if not report["ok"]:
        failed = {c["name"]: None for r in rounds for c in r["clients"] if not c["ok"]}
        raise CodedcastError(
            f"the delivery by {scenario.scheme!r} with caches {','.join(scenario.caches)} failed"
            + (f" for {', '.join(failed)}" if failed else "")
        )
    loads = [played["broadcast_bytes"] / max(report["file_bytes"], 1) for played in rounds]
    seconds = [played["seconds"] for played in rounds]
    paced = sum(played["cpu_bound"] for played in rounds)
    warning = f"the CPU set the pace, not the link, in {paced} of {len(rounds)} rounds"
    return replace(
        result,
        note=warning if paced else None,
        measured_load=max(loads),
        mean_load=fmean(loads),
        measured_seconds=max(seconds),
        mean_seconds=fmean(seconds),
        broadcast_bytes=sum(played["broadcast_bytes"] for played in rounds),
        rounds=len(rounds),
    )
