"""The programme's variables and constraints.

A set of clients is an integer: bit k stands for the client with the (k + 1)-th smallest cache.
S is a set of holders, and G the set that a multicast is for.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import combinations
from math import ceil, comb, inf
from typing import Generic, TypeVar

from codedcast.scheme.inference import bits
from codedcast.solving.highs import LinearProgramme

_Value = TypeVar("_Value", int, float)
_Key = TypeVar("_Key")
_Terms = list[tuple[int, float]]

# Smaller values are the solver's noise.
NOISE = 1e-10
# A programme with no more sets of holders is solved whole.
_FEW_SETS = 256
# The price of a cache. Among equal times, it gives a budget to the slowest and spends no more.
_TIE = 1e-7
_MARGIN = 1.4
# A rough solution that uses fewer of the sets, or more, has been seen to miss one that is needed.
_FEWEST_PICKED = 0.15
_MOST_PICKED = 0.35


@dataclass(frozen=True)
class Variables(Generic[_Value]):
    """Each variable's place in the programme, or its value where that is not 0."""

    # S: the share of a file that exactly S holds.
    a: dict[int, _Value]
    # S, j: the unicast to j from S.
    u: dict[tuple[int, int], _Value]
    # G: the multicast, whose lane for j comes from sets that contain G∖j.
    p: dict[int, _Value]
    # G, c: the overheard multicast, whose lane for c is revealing and comes from G∖c.
    t: dict[tuple[int, int], _Value]
    # G, k: how much of G's overheard multicasts, over all c < k, also has a lane for k, from G∖k.
    # Which of them it is changes no cost, and one variable for all keeps the programme small.
    r: dict[tuple[int, int], _Value]
    # j, S, i: what j still needs from S, passed on to S∖i.
    x: dict[tuple[int, int, int], _Value]
    # k: its cache, where a budget is shared out.
    m: dict[int, _Value]


@dataclass(frozen=True)
class Problem:
    """The sorted caches `m`, and the N of a hole's worth. Without `files`, placement is uncoded.

    With each client's link in `rates`, the cost is the delivery time. With a `budget`, the caches
    are only ceilings, and together hold no more than that.
    """

    m: Sequence[float]
    files: float | None
    most_holders: int
    rates: Sequence[float] | None = None
    budget: float | None = None

    def rate(self, group: int) -> float:
        """That of a signal for these clients, as a multiple of the slowest client's."""
        return min(self.rates[k] for k in bits(group)) / min(self.rates) if self.rates else 1

    def hearers(self, j: int) -> int:
        """Who hears a unicast to j."""
        if self.rates is None:
            return (1 << len(self.m)) - 1
        return sum(1 << k for k, rate in enumerate(self.rates) if rate >= self.rates[j])

    def faster(self, c: int) -> int:
        rates = self.rates or ()
        return sum(1 << k for k, rate in enumerate(rates) if rate > rates[c])


def formulate(
    problem: Problem, only: Set[int] | None = None
) -> tuple[LinearProgramme, Variables[int]]:
    """`only` has the sets that may hold a piece, if not all may."""
    m, files, most_holders = problem.m, problem.files, problem.most_holders
    lp, clients = LinearProgramme(), range(len(m))
    faster = [problem.faster(c) for c in clients]

    def signal(group: int) -> int:
        return lp.variable(cost=1 / problem.rate(group))

    sets = [
        sum(1 << k for k in members)
        for size in range(min(most_holders, len(m)) + 1)
        for members in combinations(clients, size)
    ]
    held = set(sets) if only is None else {0, *only}
    # What a client needs from a set can be passed on to any subset, held or not.
    reached = _subsets(held)
    routes = [(s, j) for s in sets if s in reached for j in clients if not s >> j & 1]
    needs = [(s, j) for s, j in routes if s in held]
    # A repeated demand of c's may be served by any unicast of the piece, so c must hear them all.
    overheard = [
        (s | 1 << c, c)
        for s, c in needs
        if files and s.bit_count() >= 2 and s >> c and not faster[c] & ~s
    ]
    joining = dict.fromkeys(
        (g, k) for g, c in overheard for k in bits(g) if k > c and g ^ 1 << k in held
    )
    v = Variables(
        a={s: lp.variable() for s in sets if s in held},
        # Without holes or speed to gain, a unicast from S is a longer lane in the signal for S ∪ j.
        u={(s, j): signal(1 << j) for s, j in needs if files or problem.rates or not s},
        p={g: signal(g) for g in dict.fromkeys(s | 1 << j for s, j in routes if s)},
        t={(g, c): signal(g) for g, c in overheard},
        r={key: lp.variable() for key in joining},
        x={(j, s, i): lp.variable() for s, j in routes if s.bit_count() >= 2 for i in bits(s)},
        m={},
    )
    lp.row(((a, 1) for a in v.a.values()), low=1, high=1)
    _deliver(lp, v, routes)
    _overhear(lp, v)
    _fit_caches(lp, v, problem)
    return lp, v


def variable_count(clients: int, most_holders: int) -> int:
    """The size of the coded programme, which is what its solving time goes with."""
    count = 0
    for size in range(most_holders + 1):
        sets, groups = comb(clients, size), comb(clients, size + 1)
        count += sets + sets * (clients - size) + (groups if size else 0)
        if size >= 2:
            count += sets * (clients - size) * size + groups * 2 * size
    return count


def _deliver(lp: LinearProgramme, v: Variables[int], routes: Sequence[tuple[int, int]]) -> None:
    rest: dict[tuple[int, int], _Terms] = {
        (s, j): [(v.a[s], 1)] if s in v.a else [] for s, j in routes
    }
    for need, u in v.u.items():
        rest[need].append((u, -1))
    for (g, c), t in v.t.items():
        rest[g ^ 1 << c, c].append((t, -1))
    for (g, k), r in v.r.items():
        rest[g ^ 1 << k, k].append((r, -1))
    passed: dict[tuple[int, int], _Terms] = defaultdict(list)
    for (j, s, i), x in v.x.items():
        passed[s, j].append((x, -1))
        passed[s ^ 1 << i, j].append((x, 1))
    for (s, j), terms in rest.items():
        if s:
            if len(terms) > 1:
                lp.row(terms, low=0)
            lp.row([*terms, *passed[s, j], (v.p[s | 1 << j], -1)], high=0)
        else:
            lp.row(terms, low=0, high=0)


def _overhear(lp: LinearProgramme, v: Variables[int]) -> None:
    for (g, k), r in v.r.items():
        lp.row([(r, 1), *((v.t[g, c], -1) for c in bits(g) if c < k and (g, c) in v.t)], high=0)
    side_by_side: dict[int, _Terms] = defaultdict(list)
    for (g, c), t in v.t.items():
        side_by_side[g ^ 1 << c].append((t, 1))
    for s, terms in side_by_side.items():
        lp.row([*terms, (v.a[s], -1)], high=0)


def _fit_caches(lp: LinearProgramme, v: Variables[int], problem: Problem) -> None:
    m, files = problem.m, problem.files
    hearers = [problem.hearers(j) for j in range(len(m))]
    use: list[_Terms] = [[] for _ in m]
    for s, a in v.a.items():
        for k in bits(s):
            use[k].append((a, 1))
    if files:
        for (s, j), u in v.u.items():
            for k in bits(s & hearers[j]):
                use[k].append((u, -1 / files))
        for (g, c), t in v.t.items():
            for k in bits(g ^ 1 << c):
                use[k].append((t, -1 / files))
        for (_, k), r in v.r.items():
            use[k].append((r, 1 / files))
    for k, (terms, share) in enumerate(zip(use, m, strict=True)):
        if problem.budget is None:
            lp.row(terms, high=share)
        else:
            v.m[k] = lp.variable(_TIE / hearers[k].bit_count(), cap=share)
            lp.row([*terms, (v.m[k], -1)], high=0)
    if problem.budget is not None:
        lp.row(((size, 1) for size in v.m.values()), high=problem.budget)


def solve(problem: Problem) -> Variables[float]:
    """An optimum uses a tenth of a large programme's sets, so a rough solution picks them first.

    The sets are ranked by it, and more are let in until the optimum keeps clear of the last ones,
    or they gain nothing.
    """
    lp, v = formulate(problem)
    # Large caches have room to spare, and so many optima that a rough solution tells little.
    if len(v.a) <= _FEW_SETS or (problem.budget or sum(problem.m)) > len(problem.m) / 2:
        return _vertex(lp, v)[1]
    values, prices = lp.estimate()
    ranked = sorted(v.a, key=lambda s: (-values[v.a[s]], prices[v.a[s]]))
    count = max(ceil(len(ranked) * _FEWEST_PICKED), sum(values[a] > 0 for a in v.a.values()))
    before = inf
    while (wider := ceil(count * _MARGIN)) < len(ranked) * _MOST_PICKED:
        load, solution = _vertex(*formulate(problem, set(ranked[:wider])))
        if load > before - NOISE or solution.a.keys().isdisjoint(ranked[count:wider]):
            return solution
        count, before = wider, load
    return _vertex(lp, v)[1]


def _subsets(sets: Set[int]) -> set[int]:
    found, waiting = {0}, list(sets)
    while waiting:
        if (s := waiting.pop()) not in found:
            found.add(s)
            waiting += (s ^ 1 << k for k in bits(s))
    return found


def _vertex(lp: LinearProgramme, v: Variables[int]) -> tuple[float, Variables[float]]:
    load, values = lp.solve()

    def read(places: Mapping[_Key, int]) -> dict[_Key, float]:
        return {key: values[place] for key, place in places.items() if values[place] > NOISE}

    return load, Variables(
        read(v.a), read(v.u), read(v.p), read(v.t), read(v.r), read(v.x), read(v.m)
    )
