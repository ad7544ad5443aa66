"""From a solution of the programme to pieces and signals.

Each set of holders is an interval, and each lane takes spans of intervals. The pieces lie between
the spans' ends. What comes out decodes whatever the pieces' sizes, so the solver's noise can cost
a hair of load but never break the scheme.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise

from codedcast.drafting.draft import Draft, DraftLane
from codedcast.planning.programme.formulation import NOISE, Variables
from codedcast.scheme.inference import bits

# The holders, and a start and an end within their interval.
_Span = tuple[int, float, float]


@dataclass
class _Signal:
    lanes: dict[int, list[_Span]] = field(default_factory=dict)
    # The client whose lane gives a hole to each of its holders that has no lane here.
    revealed: int | None = None
    # On unequal links, the clients whose slowest sets the rate of a signal that reveals.
    audience: int = 0


def lay_out(solution: Variables[float], rates: Sequence[Fraction], holes: bool) -> Draft:
    """A draft whose sizes are still the solver's approximate ones."""
    overheard = _overheard(solution)
    unicasts: list[_Signal] = []
    multicasts: dict[int, _Signal] = defaultdict(_Signal)
    for j in range(len(rates)):
        free = _not_overheard(solution, overheard, j)
        _fill_overheard(overheard, free, j)
        unicasts.append(
            _Signal({j: _unicast(solution, free, j)}, j if holes else None, audience=1 << j)
        )
        for g, spans in _route(solution, free, j).items():
            multicasts[g].lanes[j] = spans
    signals = [
        *unicasts,
        *(multicasts[g] for g in sorted(multicasts, key=lambda g: (g.bit_count(), g))),
        *(signal for _, _, _, signal in overheard),
    ]
    return _cut(solution, signals, rates)


# G, the length of this part of the signal, the other clients that it has a lane for, and itself.
_Overheard = list[tuple[int, float, list[int], _Signal]]


def _overheard(solution: Variables[float]) -> _Overheard:
    """Overheard lanes lie side by side at the start, split wherever their receivers change."""
    parts: _Overheard = []
    used: dict[int, float] = defaultdict(float)
    to_join = defaultdict(float, solution.r)
    for (g, c), length in solution.t.items():
        s = g ^ 1 << c
        length = min(length, solution.a.get(s, 0) - used[s])
        reach = {k: max(0, min(length, to_join[g, k])) for k in bits(s) if k > c}
        for k, joined in reach.items():
            to_join[g, k] -= joined
        for start, end in pairwise(sorted({0, length, *reach.values()})):
            if start >= 0 and end - start > NOISE:
                signal = _Signal({c: [(s, used[s], used[s] + end - start)]}, c, audience=g)
                parts.append((g, end - start, [k for k in reach if reach[k] >= end], signal))
                used[s] += end - start
    return parts


def _not_overheard(
    solution: Variables[float], overheard: _Overheard, j: int
) -> dict[int, list[_Span]]:
    """What j needs from each set of holders, apart from its own revealing lanes."""
    edges = {s: [0.0] for s in solution.a if not s >> j & 1}
    for _, _, _, signal in overheard:
        if signal.revealed == j:
            s, start, end = signal.lanes[j][0]
            edges[s] += start, end
    free: dict[int, list[_Span]] = defaultdict(list)
    for s, ends in edges.items():
        gaps = zip(ends[::2], [*ends[1::2], solution.a[s]], strict=True)
        free[s] = [(s, start, end) for start, end in gaps if end > start]
    return free


def _fill_overheard(overheard: _Overheard, free: dict[int, list[_Span]], j: int) -> None:
    for g, length, receivers, signal in overheard:
        if j in receivers:
            signal.lanes[j] = _take(free[g ^ 1 << j], length)


def _unicast(solution: Variables[float], free: dict[int, list[_Span]], j: int) -> list[_Span]:
    lane = free.pop(0, [])
    for s, spans in free.items():
        lane += _take(spans, solution.u.get((s, j), 0))
    return lane


def _route(
    solution: Variables[float], free: dict[int, list[_Span]], j: int
) -> dict[int, list[_Span]]:
    """j's lane in each multicast. What does not fit moves on to a multicast for fewer clients."""
    lanes = {}
    for size in range(max((s.bit_count() for s in free), default=0), 0, -1):
        for s in [s for s in free if s.bit_count() == size]:
            spans, g = free[s], s | 1 << j
            lane = _take(spans, solution.p.get(g, 0))
            for i in bits(s):
                if (j, s, i) in solution.x:
                    free[s ^ 1 << i] += _take(spans, solution.x[j, s, i])
            # Only noise can be left, and a signal stretches to its longest lane.
            if lane or spans:
                lanes[g] = lane + spans
    return lanes


def _take(spans: list[_Span], length: float) -> list[_Span]:
    """Remove that much from the front of `spans`, and return it."""
    taken = []
    while spans and length > NOISE:
        s, start, end = spans[0]
        if end - start > length + NOISE:
            spans[0] = (s, start + length, end)
            end = start + length
        else:
            del spans[0]
        taken.append((s, start, end))
        length -= end - start
    return taken


def _cut(solution: Variables[float], signals: list[_Signal], rates: Sequence[Fraction]) -> Draft:
    ends: dict[int, set[float]] = {s: {0, size} for s, size in solution.a.items()}
    for signal in signals:
        for spans in signal.lanes.values():
            for s, start, end in spans:
                ends[s] |= {start, end}
    cuts = {s: _distinct(points) for s, points in ends.items()}
    made, first = Draft(len(rates)), {}
    holdings: list[dict[int, int]] = []
    for s, points in cuts.items():
        first[s] = len(holdings)
        for start, end in pairwise(points):
            holdings.append({k + 1: 0 for k in bits(s)})
            made.piece(Fraction(end - start), holdings[-1])

    def pieces(span: _Span) -> range:
        s, *edges = span
        return range(*(first[s] + bisect_right(cuts[s], edge) - 1 for edge in edges))

    for signal in signals:
        lanes = {
            j: sorted(p for s in spans for p in pieces(s)) for j, spans in signal.lanes.items()
        }
        lanes = {j: lane for j, lane in sorted(lanes.items()) if lane}
        overhears = False
        rate = min((rates[k] for k in bits(signal.audience)), default=None)
        for piece in () if signal.revealed is None else lanes.get(signal.revealed, ()):
            for k in holdings[piece]:
                if k - 1 not in lanes and rate and rates[k - 1] >= rate:
                    holdings[piece][k] += 1
                    overhears = len(lanes) > 1
        if lanes:
            if rate and rate < min(rates[j] for j in lanes):
                made.rates[len(made.signals)] = rate
            made.signal(
                *(DraftLane(j + 1, p, overhears and j == signal.revealed) for j, p in lanes.items())
            )
    return made


def _distinct(points: Iterable[float]) -> list[float]:
    """The points in order, with the first of each cluster standing for all of it."""
    kept: list[float] = []
    for point in sorted(points):
        if not kept or point - kept[-1] > 10 * NOISE:
            kept.append(point)
    return kept
