"""The mean load when files are equal and every client asks for any of them with the same chance.

Renaming the files changes no broadcast's length, so the mean is a sum over patterns: the ways in
which clients can share files. A pattern with D different files has the chance N!/((N − D)!·N^K).
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache
from itertools import product
from math import perm, sqrt
from random import Random
from statistics import mean, stdev
from typing import NamedTuple

from codedcast.coding.layout import Layout
from codedcast.coding.rounds import plan_step
from codedcast.constructions import local, man
from codedcast.scheme.linear import AnyScheme
from codedcast.scheme.linear_rows import patterns
from codedcast.scheme.system import System
from codedcast.verification.demands import patterns_by_files

# Effort is estimated, in about microseconds, and never timed: every machine gives the same answer.
_EFFORT_OF_ALL = 2_500_000
_EFFORT_OF_A_SAMPLE = 300_000
_MOST_EFFORT_OF_A_SAMPLE = 500_000
_SMALLEST_SAMPLE = 16

_Demand = tuple[int, ...]


class MeanLoad(NamedTuple):
    """Exact, unless it comes from a sample of so many demands and has a standard error."""

    value: Fraction
    error: float = 0.0
    sample: int = 0


def formula_mean(system: System, name: str) -> MeanLoad | None:
    """For the baselines that have a formula, which holds for any number of clients."""
    m, files = system.sorted_caches, system.files
    if name == "man":
        counts = patterns_by_files(len(m), files, idle=False)
        total = sum(
            count * perm(files, asked) * man.load(len(m), len(m) * m[0], asked)
            for asked, count in enumerate(counts)
        )
        return MeanLoad(Fraction(total, files ** len(m)))
    if name in ("local", "none"):
        return MeanLoad(local.mean_load(m if name == "local" else [Fraction(0)] * len(m), files))
    return None


def mean_load(scheme: AnyScheme) -> MeanLoad | None:
    """Of the broadcasts that the server would send. None if even a sample would be slow."""
    files, clients, layout = scheme.files, scheme.clients, Layout.exact(scheme)

    @cache
    def load(demand: _Demand) -> Fraction:
        return Fraction(plan_step(layout, demand).length, layout.striping.sizes[0])

    effort, everything = _effort_of_a_demand(scheme), files**clients
    if scheme.has_lengths_by_pattern:
        if sum(patterns_by_files(clients, files, idle=False)) * effort <= _EFFORT_OF_ALL:
            total = sum(perm(files, max(d) + 1) * load(d) for d in patterns(clients, files))
            return MeanLoad(Fraction(total, everything))
    elif everything * effort <= _EFFORT_OF_ALL:
        return MeanLoad(mean(map(load, product(range(files), repeat=clients))))
    if _SMALLEST_SAMPLE * effort > _MOST_EFFORT_OF_A_SAMPLE:
        return None
    return _sampled(scheme, load, max(_SMALLEST_SAMPLE, _EFFORT_OF_A_SAMPLE // effort))


def _sampled(scheme: AnyScheme, load: Callable[[_Demand], Fraction], count: int) -> MeanLoad:
    """With many files nearly every demand has no repeat, so only those with one are drawn."""
    files, clients, random = scheme.files, scheme.clients, Random(0)
    different = Fraction(perm(files, clients), files**clients)
    if scheme.has_lengths_by_pattern and different:
        known = different * load(tuple(range(clients)))
        loads = list(map(load, _with_a_repeat(files, clients, count, random)))
    else:
        known = different = Fraction(0)
        loads = [load(tuple(random.choices(range(files), k=clients))) for _ in range(count)]
    # Much shorter broadcasts are rare, and a sample that met none would claim to have no error.
    spread = stdev(map(float, (*loads, load((0,) * clients))))
    error = float(1 - different) * spread / sqrt(count)
    return MeanLoad(known + (1 - different) * mean(loads), error, count)


def _with_a_repeat(files: int, clients: int, count: int, random: Random) -> Iterator[_Demand]:
    """First the client who is the first to repeat a file, by its chance, and then the others."""
    chances = [perm(files, k) * k / files ** (k + 1) for k in range(clients)]
    for first in random.choices(range(clients), chances, k=count):
        later: Sequence[int] = random.choices(range(files), k=clients - first - 1)
        yield (*range(first), random.randrange(first), *later)


def _effort_of_a_demand(scheme: AnyScheme) -> int:
    terms = sum(len(row) for k in range(1, scheme.clients + 1) for row in scheme.cache_rows(k))
    terms += scheme.lane_pieces
    return 300 + 30 * terms + 5 * scheme.files * len(scheme.pieces) * scheme.linear
