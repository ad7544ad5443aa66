"""Planning for a popularity: a few slopes of `scatter`, and `popular`, on the same demand."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from math import inf

from codedcast.coding.digest import stand_in_digests
from codedcast.demand.forecast import Mean, Rounds
from codedcast.demand.popular import budgets
from codedcast.demand.scattering import blank_scatter, block_for, fitted, graded, step_of
from codedcast.demand.streaming import QUICK, Site
from codedcast.demand.viewers import usual_bitrate
from codedcast.events import Progress
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.scatter import Scatter

_SLOPES = (0.05, 0.1, 0.15, 0.22, 0.35, 0.6, 1.0)
_USUAL_SLOPE = 0.15
# For a smaller saving, whole files are simpler.
_WORTH_CODING = 0.005
# Another slope moves blocks in every cache.
_WORTH_MOVING = 0.01


def best_allocation(
    popular: Allocation | None,
    shares: Sequence[Fraction],
    sizes: Sequence[int],
    weights: Sequence[float],
    per_round: int,
    viewers: float | None,
    keys: Sequence[bytes] | None,
    earlier: Scatter | None,
    progress: Progress,
) -> Allocation:
    """It keeps the table and the grades of `earlier`, so that only the difference is sent."""
    keys, rooms = keys or stand_in_digests(len(sizes)), budgets(shares, sizes)
    block = block_for(sizes)
    blank = earlier or blank_scatter(len(shares), graded(weights), _USUAL_SLOPE, block)
    # Other blocks cost every cache all its bytes, so they stay unless the files are quite others.
    if not block / 2 <= blank.block_bytes <= block * 2:
        blank = replace(blank, block_bytes=block)
    cost: Callable[[Allocation], Mean]
    if viewers is None:
        cost = Rounds(shares, sizes, weights, per_round, keys=keys).mean
    else:
        site = Site(shares, sizes, weights, usual_bitrate(sizes), keys=keys)

        def cost(allocation: Allocation) -> Mean:
            return Mean(site.steady(allocation, viewers, QUICK).link_bytes)

    @cache
    def tried(place: int) -> tuple[Mean, Allocation]:
        progress(f"Planning for the demand: scattered blocks, with a slope of {_SLOPES[place]:g}")
        scatter = fitted(replace(blank, step=step_of(_SLOPES[place])), rooms, sizes, keys)
        return cost(allocation := Allocation.scattered(scatter)), allocation

    def sent(place: int) -> float:
        return tried(place)[0].total if 0 <= place < len(_SLOPES) else inf

    start = place = min(range(len(_SLOPES)), key=lambda i: abs(_SLOPES[i] - blank.slope))
    # The bytes fall and then rise with the slope, so it walks downhill.
    for direction in (-1, 1) if len(set(blank.grades)) > 1 else ():
        while sent(place + direction) < sent(place):
            place += direction
    if earlier and sent(place) > sent(start) * (1 - _WORTH_MOVING):
        place = start
    mean, best = tried(place)
    # A few huge files make a sample uncertain, and then the ordinary cache is the safe choice.
    if popular and mean.total + 2 * mean.error >= cost(popular).total * (1 - _WORTH_CODING):
        return popular
    return best
