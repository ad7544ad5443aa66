"""What a sweep finds for one scheme at one point: planned, or counted in real deliveries."""

from dataclasses import asdict, dataclass, replace
from functools import cache, lru_cache, partial
from math import sqrt
from statistics import fmean, stdev

from codedcast.bounds import lower_bound
from codedcast.coding.layout import Layout
from codedcast.demand.forecast import forecast
from codedcast.errors import CodedcastError, InputError, LimitError, NotApplicableError
from codedcast.events import Progress
from codedcast.planning.mean_load import formula_mean, mean_load
from codedcast.planning.planner import best_offer, scheme_offer
from codedcast.scheme.linear import AnyScheme
from codedcast.scheme.system import System
from codedcast_lab import emulation
from codedcast_lab.own_schemes import fitted, made_scheme
from codedcast_lab.plans.forecasts import forecast_viewers
from codedcast_lab.reports.summary import total
from codedcast_lab.sweeps.envelope import envelope, own_point
from codedcast_lab.sweeps.points import Point
from codedcast_lab.sweeps.schemes import Swept

# For so few clients the mean load takes no longer than the lower bound.
_CLIENTS_WITH_A_MEAN = 4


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
    mean_bytes: float | None = None
    popular_bytes: float | None = None
    no_cache_bytes: float | None = None
    planned_traffic: float | None = None
    measured_traffic: float | None = None
    measured_wire: float | None = None
    parity_bytes: int | None = None
    delivery_time: float | None = None
    equal_split_time: float | None = None
    chosen_caches: str | None = None
    mean_rate: float | None = None
    peak_rate: float | None = None
    popular_mean_rate: float | None = None
    popular_peak_rate: float | None = None
    piece_count: int | None = None
    mean_load_error: float | None = None
    own_cache: float | None = None
    own_load: float | None = None


def evaluate(point: Point, label: str, swept: Swept, measure: bool, progress: Progress) -> Result:
    judge = _mean if point.for_demand else _on_links if point.links else _worst
    result = Result(label, lower_bound=None if judge is not _worst else _bound(point.system))
    try:
        scheme = swept if isinstance(swept, str) else own_scheme(point, swept)
    except InputError as error:
        return replace(result, note=str(error))
    if isinstance(swept, AnyScheme) and _varies_caches(point):
        own = own_point(swept, point.system)
        result = replace(result, own_cache=float(own[0]), own_load=float(own[1])) if own else result
    try:
        result = judge(result, point, scheme, progress)
    except (NotApplicableError, LimitError) as error:
        return replace(result, note=str(error))
    if not measure or result.note:
        return result
    if isinstance(scheme, str):
        setup = emulation.prepare(replace(point.scenario, scheme=scheme))
    else:
        setup = emulation.prepare(point.scenario, own=scheme)
    return with_measurement(result, setup, progress)


def own_scheme(point: Point, own: Swept) -> AnyScheme:
    """Checked for the point, or an `InputError` that says why it does not apply there."""
    assert not isinstance(own, str)
    system = point.system
    if not callable(own) and _varies_caches(point):
        return envelope(own, system)
    sizes = system.sizes or (1,) * system.files
    scheme = made_scheme(own, system.caches, len(sizes)) if callable(own) else own
    return fitted(scheme, system.caches, sizes)


def _varies_caches(point: Point) -> bool:
    return not point.links and any(name.startswith("cache") for name in point.values)


def _worst(result: Result, point: Point, scheme: str | AnyScheme, progress: Progress) -> Result:
    """A named scheme is built only for what its formulas cannot tell."""
    system, sizes = point.system, point.system.sizes
    planned = isinstance(scheme, str)
    if scheme == "auto" and sizes:
        scheme = point.allocate(scheme, progress).scheme
    if isinstance(scheme, str):
        name, offer = (
            best_offer(system, progress)
            if scheme == "auto"
            else (scheme, scheme_offer(system, scheme, progress))
        )
        load, pieces, obstacle = offer.load, offer.pieces, offer.obstacle
        built = cache(partial(offer.scheme, system, name))
    else:
        load, pieces, obstacle = scheme.load, len(scheme.pieces), None
        name, built = scheme.name, cache(lambda: scheme)
    result = replace(result, planned_load=float(load), piece_count=pieces)
    uniform = str(point.scenario.demands.pattern) == "uniform"
    equal = len(set(sizes or [1])) == 1
    mean = formula_mean(system, name) if planned else None
    if equal and not (mean or obstacle) and (uniform or system.clients <= _CLIENTS_WITH_A_MEAN):
        mean = mean_load(built())
    if equal and mean:
        result = replace(result, mean_load=float(mean.value), mean_load_error=mean.error)
    if sizes and "file-size" in point.values and not obstacle:
        result = replace(result, rounded_load=Layout(built(), sizes).most_bytes() / max(sizes))
    if sizes:
        result = _timed(result, point, (result.rounded_load or float(load)) * max(sizes))
    return replace(result, note=obstacle and f"it cannot be run, as {obstacle}")


def _on_links(result: Result, point: Point, scheme: str | AnyScheme, progress: Progress) -> Result:
    links = point.links
    assert links is not None
    planned = links.plan(scheme, progress)
    time = float(planned.delivery_time or 0)
    result = replace(
        result,
        planned_load=float(planned.load),
        delivery_time=time,
        piece_count=len(planned.pieces),
    )
    if links.in_seconds:
        result = replace(result, planned_seconds=time + point.scenario.link_delay)
    if isinstance(scheme, str) and (equal := links.equal_split_time(scheme, progress)) is not None:
        caches = " ".join(f"{float(share):.6g}" for share in planned.caches)
        result = replace(result, equal_split_time=float(equal), chosen_caches=caches)
    return result


def _mean(result: Result, point: Point, scheme: str | AnyScheme, progress: Progress) -> Result:
    assert point.catalogue is not None
    sizes = point.catalogue.sizes
    if not isinstance(scheme, str):
        # A fitted scheme has the caches in the order of its own parts.
        point = point.with_caches(scheme.caches)
    allocation = point.allocate(scheme, progress)
    if point.scenario.viewers:
        found = forecast_viewers(point.scenario, point.site(), allocation)
        rates = {name: value for name, value in asdict(found).items() if name.endswith("_rate")}
        return replace(
            result, planned_traffic=_ratio(found.link_bytes, found.watched_bytes), **rates
        )
    expected = forecast(allocation, point.system.caches, sizes, point.weights, point.per_round)
    traffic = _ratio(expected.mean_bytes, expected.no_cache_bytes)
    result = replace(result, planned_traffic=traffic, **asdict(expected))
    return _timed(result, point, expected.mean_bytes)


def _timed(result: Result, point: Point, length: float) -> Result:
    if (rate := point.scenario.link_rate) is None:
        return result
    return replace(result, planned_seconds=length / rate + point.scenario.link_delay)


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


@lru_cache(maxsize=1)
def _bound(system: System) -> float:
    """Every scheme at a point has the same one."""
    return lower_bound(system).value


def with_measurement(result: Result, setup: emulation.Setup, progress: Progress) -> Result:
    """Deliver real files between real processes, and add what was counted."""
    report = emulation.emulate(setup, progress)
    rounds, caches = report["rounds"], ",".join(setup.scenario.caches)
    streaming = report.get("streaming")
    if not report["ok"]:
        failed = {c["name"]: None for r in rounds for c in r["clients"] if not c["ok"]}
        if streaming:
            failed = {c["name"]: None for c in streaming["clients"] if c["failed_viewings"]}
        raise CodedcastError(
            f"the delivery by {result.scheme!r} with caches {caches} failed"
            + (f" for {', '.join(failed)}" if failed else "")
        )

    if streaming:
        return replace(
            result,
            broadcast_bytes=streaming["link_bytes"],
            measured_traffic=_ratio(streaming["link_bytes"], streaming["watched_bytes"]),
            measured_wire=_ratio(streaming["sent_bytes"], streaming["link_bytes"]),
            parity_bytes=streaming["parity_bytes"],
        )

    loads = [played["broadcast_bytes"] / max(report["file_bytes"], 1) for played in rounds]
    seconds, paced = [played["seconds"] for played in rounds], total(report, "cpu_bound")
    drawn = setup.scenario.demands.rounds is not None
    warning = f"the CPU set the pace, not the link, in {paced} of {len(rounds)} rounds"
    return replace(
        result,
        note=warning if paced else None,
        measured_load=max(loads),
        mean_load=fmean(loads),
        mean_load_error=stdev(loads) / sqrt(len(loads)) if drawn and len(loads) > 1 else None,
        measured_seconds=max(seconds),
        mean_seconds=fmean(seconds),
        broadcast_bytes=total(report, "broadcast_bytes"),
        rounds=len(rounds),
        measured_traffic=_ratio(total(report, "broadcast_bytes"), total(report, "no_cache_bytes")),
        measured_wire=_ratio(total(report, "sent_bytes"), total(report, "broadcast_bytes")),
        parity_bytes=total(report, "parity_bytes"),
    )
