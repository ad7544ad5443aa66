"""What viewers will cost the link beside an ordinary cache, and how many of them it can carry."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property
from math import log

import numpy as np
from numpy.typing import NDArray

from codedcast.coding.digest import stand_in_digests
from codedcast.demand.popular import popular_heads
from codedcast.demand.simulation import affordable, simulate_viewers, timeline_of
from codedcast.demand.viewers import REQUEST_BYTES, Viewer, draw_viewers, mean_watched
from codedcast.scheme.allocation import Allocation

# The bytes that are simulated, for a forecast that is shown and for one of several tries.
THOROUGH, QUICK = 6 << 30, 1 << 30
# With more at once, or with longer files, the rule finds no better signals.
_MOST_AT_ONCE, _LONGEST_WATCH = 1024, 4 << 20
_SHORTEST_WATCH = 4 * REQUEST_BYTES
# In units of a viewer's mean stay: the time until their number is steady, and the least after it.
_WARMING, _MEASURED = 2, 3
_PEAK_SECONDS = 2.0
# So much of the bytes is sent at more than the peak rate.
_ABOVE_PEAK = 0.01
_FEWEST_TRIED, _MOST_TRIED = 0.002, 20_000


@dataclass(frozen=True)
class Streaming:
    """Bytes within `seconds`, with headers, and rates in bytes per second.

    `popular` is an ordinary cache with as much disk as cache and spool together. It sends each
    viewer all that its client does not keep.
    """

    seconds: float
    watched_bytes: int
    link_bytes: int
    popular_link_bytes: int
    mean_rate: float
    peak_rate: float
    popular_mean_rate: float
    popular_peak_rate: float


@dataclass(frozen=True)
class Site:
    """Caches with spools in front of a library, whose viewers read at `bitrate`."""

    shares: Sequence[Fraction]
    sizes: Sequence[int]
    weights: Sequence[float]
    bitrate: float
    spool: int = 0
    seed: int = 0
    keys: Sequence[bytes] | None = None

    @cached_property
    def stay(self) -> float:
        """The mean seconds for which a viewer watches."""
        return mean_watched(self.sizes, self.weights) / self.bitrate

    def play(self, allocation: Allocation, viewers: Sequence[Viewer], seconds: float) -> Streaming:
        """Just these viewers."""
        return self._play(allocation, viewers, 0, seconds, 2 * THOROUGH)

    def draw(self, viewers: float, seconds: float) -> list[Viewer]:
        facts = (self.sizes, self.weights, len(self.shares), viewers, self.bitrate)
        return list(draw_viewers(*facts, seconds, self.seed))

    def steady(self, allocation: Allocation, viewers: float, effort: int = THOROUGH) -> Streaming:
        """Once so many watch at each client, on average."""
        stay, everyone = self.stay, viewers * len(self.shares)
        at_once = min(everyone, _MOST_AT_ONCE)
        count = affordable(effort) / min(
            max(stay * self.bitrate, _LONGEST_WATCH / 8), _LONGEST_WATCH
        )
        end = stay * (_WARMING + max(_MEASURED, count / at_once))
        drawn = self.draw(viewers * at_once / everyone, end)
        found = self._play(allocation, drawn, stay * _WARMING, end, effort)
        rates = ("mean_rate", "peak_rate", "popular_mean_rate", "popular_peak_rate")
        scaled = {name: getattr(found, name) * everyone / at_once for name in rates}
        return replace(found, seconds=found.seconds * at_once / everyone, **scaled)

    @cached_property
    def _popular(self) -> Sequence[Set[int]]:
        return popular_heads(self.shares, self.sizes, self.weights, self.spool)

    def _play(
        self,
        allocation: Allocation,
        viewers: Sequence[Viewer],
        since: float,
        end: float,
        effort: int,
    ) -> Streaming:
        total = sum(viewer.watched for viewer in viewers)
        scale = max(1.0, total / max(affordable(effort), _SHORTEST_WATCH * len(viewers)))
        requests = timeline_of(viewers, self.bitrate, scale)
        keys = self.keys or stand_in_digests(len(self.sizes))
        sent = simulate_viewers(allocation, self.sizes, keys, viewers, requests, self.spool)
        lacks = np.array(
            [viewer.file not in self._popular[viewer.client] for viewer in viewers], bool
        )
        counted = requests.times >= since
        watched, ours = requests.lengths[counted], sent[counted]
        theirs = watched * lacks[requests.viewers[counted]]
        # At a smaller scale requests are larger, and a shorter window would show only that.
        window = max(_PEAK_SECONDS, REQUEST_BYTES * scale / self.bitrate if scale > 1 else 0)
        _, windows = np.unique(requests.times[counted] // window, return_inverse=True)
        seconds = end - since
        return Streaming(
            seconds,
            round(watched.sum()),
            round(ours.sum()),
            round(theirs.sum()),
            float(ours.sum()) / seconds,
            _peak(np.bincount(windows, ours)) / window,
            float(theirs.sum()) / seconds,
            _peak(np.bincount(windows, theirs)) / window,
        )


@dataclass(frozen=True)
class Capacity:
    """In viewers at each client. None is beyond all that was tried, or was not asked."""

    pays_from: float | None
    carried: float | None
    popular_carried: float | None


def capacity(
    site: Site,
    allocation: Allocation,
    viewers: float,
    known: Streaming | None,
    link_rate: float | None,
) -> Capacity:
    """For one placement, whose steady forecast for so many viewers may be `known`."""

    @cache
    def at(count: float) -> Streaming:
        return known if known and count == viewers else site.steady(allocation, count, QUICK)

    def gain(count: float) -> float:
        return at(count).popular_link_bytes / max(at(count).link_bytes, 1)

    pays_from = _crossing(gain, viewers, 16 * viewers) if allocation.scatter else None
    if link_rate is None:
        return Capacity(pays_from, None, None)
    return Capacity(
        pays_from,
        _crossing(lambda count: at(count).peak_rate / link_rate, viewers, _MOST_TRIED),
        _crossing(lambda count: at(count).popular_peak_rate / link_rate, viewers, _MOST_TRIED),
    )


def _crossing(rising: Callable[[float], float], start: float, most: float) -> float | None:
    """Where a rising function passes 1, to two digits. It is 0 if it is above that throughout."""
    low = high = start
    while rising(low) > 1:
        if (high := low) < _FEWEST_TRIED:
            return 0.0
        low /= 4
    while rising(high) <= 1:
        if (low := high) >= most:
            return None
        high *= 4
    below, above = (log(max(rising(count), 1e-9)) for count in (low, high))
    return float(f"{low * 4 ** (below / (below - above)):.2g}")


def _peak(windows: NDArray[np.floating | np.integer]) -> float:
    busiest = np.sort(np.append(windows, 0))[::-1]
    return float(busiest[np.searchsorted(np.cumsum(busiest), _ABOVE_PEAK * busiest.sum())])
