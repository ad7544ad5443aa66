"""The programme's variables and constraints.

A set of clients is an integer: bit k stands for the client with the (k + 1)-th smallest cache.
S is a set of holders, and G the set that a multicast is for.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import Generic, TypeVar

from codedcast.scheme.inference import bits
from codedcast.solving.highs import LinearProgramme

_Value = TypeVar("_Value", int, float)
_Key = TypeVar("_Key")
_Terms = list[tuple[int, float]]

# Smaller values are the solver's noise.
NOISE = 1e-10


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


def formulate(
    m: Sequence[float], files: float | None, most_holders: int
) -> tuple[LinearProgramme, Variables[int]]:
    """The programme for sorted caches `m`. Without `files`, placement is uncoded."""
    lp, clients = LinearProgramme(), range(len(m))
    sets = [
        sum(1 << k for k in members)
        for size in range(min(most_holders, len(m)) + 1)
        for members in combinations(clients, size)
    ]
    needs = [(s, j) for s in sets for j in clients if not s >> j & 1]
    overheard = [(s | 1 << c, c) for s, c in needs if files and s.bit_count() >= 2 and s >> c]
    joining = dict.fromkeys((g, k) for g, c in overheard for k in bits(g) if k > c)
    v = Variables(
        a={s: lp.variable() for s in sets},
        # Without holes to gain, a unicast from S is just a longer lane in the multicast for S ∪ j.
        u={(s, j): lp.variable(cost=1) for s, j in needs if files or not s},
        p={g: lp.variable(cost=1) for g in dict.fromkeys(s | 1 << j for s, j in needs if s)},
        t={key: lp.variable(cost=1) for key in overheard},
        r={key: lp.variable() for key in joining},
        x={(j, s, i): lp.variable() for s, j in needs if s.bit_count() >= 2 for i in bits(s)},
    )
    lp.row(((a, 1) for a in v.a.values()), low=1, high=1)
    _deliver(lp, v, needs)
    _overhear(lp, v)
    _fit_caches(lp, v, m, files)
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


def _deliver(lp: LinearProgramme, v: Variables[int], needs: Sequence[tuple[int, int]]) -> None:
    rest: dict[tuple[int, int], _Terms] = {(s, j): [(v.a[s], 1)] for s, j in needs}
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
        lp.row([(r, 1), *((v.t[g, c], -1) for c in bits(g) if c < k)], high=0)
    side_by_side: dict[int, _Terms] = defaultdict(list)
    for (g, c), t in v.t.items():
        side_by_side[g ^ 1 << c].append((t, 1))
    for s, terms in side_by_side.items():
        lp.row([*terms, (v.a[s], -1)], high=0)


def _fit_caches(
    lp: LinearProgramme, v: Variables[int], m: Sequence[float], files: float | None
) -> None:
    use: list[_Terms] = [[] for _ in m]
    for s, a in v.a.items():
        for k in bits(s):
            use[k].append((a, 1))
    if files:
        for (s, _), u in v.u.items():
            for k in bits(s):
                use[k].append((u, -1 / files))
        for (g, c), t in v.t.items():
            for k in bits(g ^ 1 << c):
                use[k].append((t, -1 / files))
        for (_, k), r in v.r.items():
            use[k].append((r, 1 / files))
    for terms, share in zip(use, m, strict=True):
        lp.row(terms, high=share)


def solve(m: Sequence[float], files: float | None, most_holders: int) -> Variables[float]:
    lp, v = formulate(m, files, most_holders)
    _, values = lp.solve()

    def read(places: Mapping[_Key, int]) -> dict[_Key, float]:
        return {key: values[place] for key, place in places.items() if values[place] > NOISE}

    return Variables(read(v.a), read(v.u), read(v.p), read(v.t), read(v.r), read(v.x))
