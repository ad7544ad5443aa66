"""The entropy programme: what Shannon's inequalities say about caches, files and the broadcast.

f(S,j) is the entropy of the caches of the set S given j files, and d(S,j) = f(S,j) − f(S,j+1) is
what those caches know of one more file. Bit k of a set stands for one client.
"""

from functools import lru_cache
from itertools import combinations

from codedcast.planning.solver import LinearProgramme
from codedcast.scheme.inference import bits


@lru_cache(maxsize=256)
def entropy_bound(rooms: tuple[float, ...], files: int) -> float:
    """`rooms` are the caches in files."""
    lp, sets, last = LinearProgramme(), range(1 << len(rooms)), min(files, len(rooms))
    f = {(s, j): lp.variable(cap=files - j if s else 0) for s in sets for j in range(last + 1)}

    def d(s: int, j: int, weight: int = 1) -> list[tuple[int, float]]:
        return [(f[s, j], weight), (f[s, j + 1], -weight)]

    for k, room in enumerate(rooms):
        lp.row([(f[1 << k, 0], 1)], high=room)
    # Since d grows with j and with S, and is 0 for no caches, one row keeps all of it within 0..1.
    lp.row(d(sets[-1], last - 1), high=1)
    for s in sets[1:]:
        for j in range(last - 1):
            lp.row([(f[s, j], 1), (f[s, j + 1], -2), (f[s, j + 2], 1)], high=0)
        for j in range(last):
            for k in bits(s):
                lp.row(d(s, j) + d(s ^ 1 << k, j, -1), low=0)
        unasked = files - last
        lp.row([(f[s, last - 1], unasked), (f[s, last], -unasked - 1)], high=0)
        for k, i in combinations(bits(s), 2):
            one, other, both = s ^ 1 << k, s ^ 1 << i, s ^ 1 << k ^ 1 << i
            for j in range(last + 1):
                lp.row([(f[one, j], 1), (f[other, j], 1), (f[s, j], -1), (f[both, j], -1)], low=0)

    # longest[S] is the most that the broadcast must hold for any chain of sets that ends in S.
    load = lp.variable(cost=1)
    longest = {s: lp.variable() for s in sets if s.bit_count() <= last}
    for s, length in longest.items():
        for k in bits(s):
            lp.row([(length, 1), (longest[s ^ 1 << k], -1), *d(s, s.bit_count() - 1)], low=1)
        if s.bit_count() == last:
            lp.row([(load, 1), (length, -1)], low=0)
    return lp.solve()[0]
