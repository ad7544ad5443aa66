"""The entropy programme: what Shannon's inequalities say about caches, files and the broadcast.

f(S,j) is the entropy of the caches of the set S given j files, and d(S,j) = f(S,j) − f(S,j+1) is
what those caches know of one more file. Bit k of a set stands for one client.

With J files asked, f(S,j) = h(S,j) + (N − J)·g(S), where h(S,J) = 0. The solver gets h and g, which
stay small however large N is: on f itself it cannot reach its precision, and never ends.
"""

from functools import lru_cache
from itertools import combinations

from codedcast.scheme.inference import bits
from codedcast.solving.highs import LinearProgramme

_Terms = list[tuple[int, float]]


@lru_cache(maxsize=256)
def entropy_bound(rooms: tuple[float, ...], files: int) -> float:
    """`rooms` are the caches in files."""
    lp, sets, last = LinearProgramme(), range(1 << len(rooms)), min(files, len(rooms))
    unasked = files - last
    g = {s: lp.variable(cap=1 if s else 0) for s in sets}
    h = {(s, j): lp.variable(cap=last - j if s else 0) for s in sets for j in range(last + 1)}

    def f(s: int, j: int, sign: int = 1) -> _Terms:
        """As a share of the library."""
        return [(h[s, j], sign / files), (g[s], sign * unasked / files)]

    def d(s: int, j: int, sign: int = 1) -> _Terms:
        return [(h[s, j], sign), (h[s, j + 1], -sign)]

    for k, room in enumerate(rooms):
        lp.row(f(1 << k, 0), high=room / files)
    for s in sets[1:]:
        # d grows with j up to g, and with S from 0 for no caches. So all of it lies within 0..1.
        for j in range(last - 1):
            lp.row([(h[s, j], 1), (h[s, j + 1], -2), (h[s, j + 2], 1)], high=0)
        lp.row([*d(s, last - 1), (g[s], -1)], high=0)
        for j in range(last):
            for k in bits(s):
                lp.row(d(s, j) + d(s ^ 1 << k, j, -1), low=0)
        for k, i in combinations(bits(s), 2):
            one, other, both = s ^ 1 << k, s ^ 1 << i, s ^ 1 << k ^ 1 << i
            for j in range(last + 1):
                lp.row(f(one, j) + f(other, j) + f(s, j, -1) + f(both, j, -1), low=0)

    # longest[S] is the most that the broadcast must hold for any chain of sets that ends in S.
    load = lp.variable(cost=1)
    longest = {s: lp.variable() for s in sets if s.bit_count() <= last}
    for s, length in longest.items():
        for k in bits(s):
            lp.row([(length, 1), (longest[s ^ 1 << k], -1), *d(s, s.bit_count() - 1)], low=1)
        if s.bit_count() == last:
            lp.row([(load, 1), (length, -1)], low=0)
    return lp.least_cost()
