"""What a plan sends to rounds, to viewers and over a trace, beside what ordinary caches send."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from heapq import nsmallest

from codedcast.demand.forecast import Rounds, forecast
from codedcast.demand.model import Forecast, Round
from codedcast.demand.popular import budgets, lru_bytes, ranking
from codedcast.demand.streaming import Capacity, Site, Streaming, capacity
from codedcast.demand.trace import Trace
from codedcast.demand.viewers import Viewer
from codedcast.errors import InputError
from codedcast.events import Progress
from codedcast.scenario.model import Scenario
from codedcast.scheme.allocation import Allocation
from codedcast.values.option_names import named
from codedcast_lab.instance import Instance

# Of a longer trace, only the start is replayed.
_MOST_REPLAYED = 100_000
_MOST_DRAWN = 1_000_000
_NO_CAPACITY = Capacity(None, None, None)


@dataclass(frozen=True)
class ViewerCosts:
    """It is of so many `viewers` at each client, or else of so many `requests` of a trace."""

    site: Site
    streaming: Streaming
    viewers: float | None = None
    requests: int | None = None
    link_rate: float | None = None
    capacity: Capacity = _NO_CAPACITY


@dataclass(frozen=True)
class Replay:
    """The means of a trace's rounds. LRU starts empty, or warm with the files of `popular`."""

    rounds: int
    means: Forecast
    lru_bytes: float
    warm_lru_bytes: float


@dataclass(frozen=True)
class RoundCosts:
    per_round: int
    by_weight: Forecast
    replay: Replay | None

    @property
    def means(self) -> Forecast:
        """Those of the trace, if there is one."""
        return self.replay.means if self.replay else self.by_weight


def costs(
    instance: Instance, allocation: Allocation, trace: Trace, progress: Progress
) -> tuple[RoundCosts | None, ViewerCosts | None]:
    scenario, ranked = instance.scenario, _ranked_by_trace(instance, allocation, trace.rounds)
    site, of_rounds = ranked.site(), None
    if trace.rounds or not scenario.viewers:
        by_weight = forecast(
            allocation, site.shares, site.sizes, instance.weights, instance.per_round
        )
        replay = _replay_rounds(site, ranked.weights, allocation, trace.rounds)
        of_rounds = RoundCosts(instance.per_round, by_weight, replay)
    if (replayed := _replay_requests(site, allocation, trace.timed)) or not scenario.viewers:
        return of_rounds, replayed
    progress("Simulating the viewers")
    streaming = forecast_viewers(scenario, site, allocation)
    progress("Simulating fewer and more viewers")
    steady = streaming if scenario.duration is None else None
    found = capacity(site, allocation, scenario.viewers, steady, scenario.link_rate)
    return of_rounds, ViewerCosts(
        site, streaming, scenario.viewers, None, scenario.link_rate, found
    )


def forecast_viewers(scenario: Scenario, site: Site, allocation: Allocation) -> Streaming:
    """With a duration, for just the viewers that `run` plays."""
    assert scenario.viewers is not None
    if scenario.duration is None:
        return site.steady(allocation, scenario.viewers)
    if scenario.viewers * len(site.shares) * scenario.duration / site.stay > _MOST_DRAWN:
        raise InputError(
            f"over {_MOST_DRAWN:,} viewers would come in that time: give a shorter "
            f"{named('duration')}, or none for the rates once their number is steady"
        )
    return site.play(allocation, site.draw(scenario.viewers, scenario.duration), scenario.duration)


def _ranked_by_trace(
    instance: Instance, allocation: Allocation, trace: Sequence[Round]
) -> Instance:
    """With the weights by which the ordinary cache ranks the files."""
    catalogue = instance.catalogue
    if not trace or not catalogue or catalogue.weights or allocation.scheme.name == "popular":
        return instance
    counts = Counter(file for asked in trace for files in asked for file in files)
    weights = tuple(float(counts[file]) for file in range(len(catalogue.sizes)))
    return replace(instance, catalogue=replace(catalogue, weights=weights))


def _replay_rounds(
    site: Site, weights: Sequence[float] | None, allocation: Allocation, trace: Sequence[Round]
) -> Replay | None:
    if not trace:
        return None
    shares, sizes = site.shares, site.sizes
    rounds, rooms = Rounds(shares, sizes, weights, trace=trace), budgets(shares, sizes)
    least_first = ranking(weights, sizes)[::-1]
    warm = [[file for file in least_first if file in head] for head in rounds.popular]
    return Replay(
        len(trace),
        rounds.forecast(allocation),
        lru_bytes(rooms, sizes, trace) / len(trace),
        lru_bytes(rooms, sizes, trace, warm) / len(trace),
    )


def _replay_requests(
    site: Site, allocation: Allocation, timed: Iterable[tuple[float, int, int]]
) -> ViewerCosts | None:
    """Each request, a time, a client and a file, is a viewer who reads the whole file."""
    if not (first := nsmallest(_MOST_REPLAYED, timed)):
        return None
    viewers = [Viewer(time - first[0][0], k, file, site.sizes[file]) for time, k, file in first]
    seconds = max(viewer.arrival + viewer.watched / site.bitrate for viewer in viewers)
    return ViewerCosts(site, site.play(allocation, viewers, seconds or 1), requests=len(viewers))
