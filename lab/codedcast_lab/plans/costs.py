"""A plan's mean bytes of a round beside those of ordinary caches, by weight and over a trace."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from codedcast.demand.forecast import forecast, mean_of_rounds
from codedcast.demand.lru import lru_bytes
from codedcast.demand.model import Catalogue, Forecast, Round
from codedcast.demand.popular import budgets, popular_heads, ranking
from codedcast.scheme.allocation import Allocation

# A longer trace is scored, and the engine lays out only some of its rounds.
_EXACT_REQUESTS = 10_000


@dataclass(frozen=True)
class Replay:
    """The means of a trace's rounds. LRU starts empty, or warm with the files of `popular`."""

    rounds: int
    requests: int
    means: Forecast
    lru_bytes: float
    warm_lru_bytes: float


@dataclass(frozen=True)
class Costs:
    per_round: int
    by_weight: Forecast
    replay: Replay | None

    @property
    def means(self) -> Forecast:
        """Those of the trace, if there is one."""
        return self.replay.means if self.replay else self.by_weight


def round_costs(
    allocation: Allocation,
    shares: Sequence[Fraction],
    catalogue: Catalogue,
    per_round: int,
    trace: Sequence[Round],
) -> Costs:
    sizes, weights = catalogue.sizes, catalogue.weights
    by_weight = forecast(allocation, shares, sizes, weights, per_round)
    if not trace:
        return Costs(per_round, by_weight, None)
    counts = Counter(file for wishes in trace for files in wishes for file in files)
    if weights is None and allocation.scheme.name != "popular":
        weights = tuple(float(counts[file]) for file in range(len(sizes)))
    heads, rooms = popular_heads(shares, sizes, weights), budgets(shares, sizes)
    least_first = ranking(weights, sizes)[::-1]
    warm = [[file for file in least_first if file in head] for head in heads]
    replay = Replay(
        len(trace),
        counts.total(),
        mean_of_rounds(allocation, heads, sizes, trace, _EXACT_REQUESTS),
        lru_bytes(rooms, sizes, trace) / len(trace),
        lru_bytes(rooms, sizes, trace, warm) / len(trace),
    )
    return Costs(per_round, by_weight, replay)
