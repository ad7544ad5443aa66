"""What a round will cost: as planned, with an ordinary cache, and with none."""

from collections.abc import Sequence
from fractions import Fraction
from statistics import fmean

from codedcast.demand.model import Forecast, Round
from codedcast.demand.popular import plain_bytes, popular_heads
from codedcast.demand.popularity import draw_by_weight
from codedcast.demand.scoring import Requests, score
from codedcast.scheme.allocation import Allocation

_ROUNDS = 2000
_FEWEST_ROUNDS = 20
_MOST_REQUESTS = 200_000


def sample_rounds(
    files: int, weights: Sequence[float] | None, clients: int, per_round: int, purpose: str
) -> list[Round]:
    """Each purpose has its own rounds, so a plan is not judged on those that it was fitted to."""
    rounds = min(_ROUNDS, max(_FEWEST_ROUNDS, _MOST_REQUESTS // (clients * per_round)))
    return draw_by_weight(weights or [1.0] * files, clients, per_round, rounds, purpose)


def forecast(
    allocation: Allocation,
    shares: Sequence[Fraction],
    sizes: Sequence[int],
    weights: Sequence[float] | None,
    per_round: int = 1,
) -> Forecast:
    """The rounds do not depend on the allocation, so two forecasts can be compared."""
    rounds = sample_rounds(len(sizes), weights, len(shares), per_round, "forecast")
    return mean_of_rounds(allocation, popular_heads(shares, sizes, weights), sizes, rounds)


def mean_of_rounds(
    allocation: Allocation,
    popular: Sequence[frozenset[int]],
    sizes: Sequence[int],
    rounds: Sequence[Round],
) -> Forecast:
    return Forecast(
        fmean(score(allocation, Requests(rounds, sizes))),
        fmean(plain_bytes(sizes, wishes, popular) for wishes in rounds),
        fmean(plain_bytes(sizes, wishes) for wishes in rounds),
    )
