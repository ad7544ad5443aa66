"""What a round will cost: as planned, with an ordinary cache, and with none."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from statistics import fmean

from codedcast.coding.layout import Layout
from codedcast.coding.rounds import plan_round
from codedcast.demand.model import Forecast, Round
from codedcast.demand.popular import plain_bytes, popular_heads, ties_files
from codedcast.demand.sampling import Sample
from codedcast.demand.scoring import Requests, score
from codedcast.scheme.allocation import Allocation

_ROUNDS = 5000
# The engine takes far longer over a request than a score does.
_TIED_REQUESTS = 4000
_ENGINE_REQUESTS = 400


def forecast(
    allocation: Allocation,
    shares: Sequence[Fraction],
    sizes: Sequence[int],
    weights: Sequence[float] | None,
    per_round: int = 1,
) -> Forecast:
    """Forecasts have the same rounds, so they can be compared. With parities there are fewer."""
    tied = max(1, _TIED_REQUESTS // (len(shares) * per_round))
    most = min(tied, _ROUNDS) if ties_files(allocation.scheme) else _ROUNDS
    sample = Sample(sizes, weights, len(shares), per_round, "forecast", most)
    heads = popular_heads(shares, sizes, weights)
    means = mean_of_rounds(allocation, heads, sizes, sample.rounds)
    return Forecast(
        max(0.0, means.mean_bytes - sample.luck(allocation)),
        max(0.0, means.popular_bytes - sample.plain_luck(heads)),
        max(0.0, means.no_cache_bytes - sample.plain_luck()),
    )


def mean_bytes(
    allocation: Allocation,
    sizes: Sequence[int],
    rounds: Sequence[Round],
    engine_requests: int = _ENGINE_REQUESTS,
) -> float:
    """Exact for so many requests. Beyond, the engine's lengths of some rounds correct the scores.

    A score knows nothing of parities, of the steps in which large files go, or of the savings of
    repeated demands.
    """
    if allocation.body == frozenset():
        return fmean(plain_bytes(sizes, wishes, allocation.heads) for wishes in rounds)
    requests = sum(len(files) for wishes in rounds for files in wishes)
    if requests <= engine_requests or ties_files(allocation.scheme):
        return engine_mean(allocation, sizes, rounds)
    scores = score(allocation, Requests(rounds, sizes))
    some = slice(None, None, -(-requests // engine_requests))
    scored = fmean(scores[some])
    return fmean(scores) * (engine_mean(allocation, sizes, rounds[some]) / scored if scored else 1)


def engine_mean(allocation: Allocation, sizes: Sequence[int], rounds: Sequence[Round]) -> float:
    layout, counts = Layout(allocation, sizes), Counter(rounds)
    return fmean([plan_round(layout, wishes).length for wishes in counts], counts.values())


def mean_of_rounds(
    allocation: Allocation,
    popular: Sequence[frozenset[int]],
    sizes: Sequence[int],
    rounds: Sequence[Round],
    engine_requests: int = _ENGINE_REQUESTS,
) -> Forecast:
    return Forecast(
        mean_bytes(allocation, sizes, rounds, engine_requests),
        fmean(plain_bytes(sizes, wishes, popular) for wishes in rounds),
        fmean(plain_bytes(sizes, wishes) for wishes in rounds),
    )
