"""Systems to plan for, and what every planned scheme must do."""

import csv
import random
from fractions import Fraction
from pathlib import Path

from hypothesis import strategies as st

import codedcast
from codedcast.coding.layout import Layout
from codedcast.errors import NotApplicableError
from codedcast.planning.planner import required_load
from codedcast.scheme.system import System

with (Path(__file__).parents[1] / "data" / "reference-loads.csv").open(newline="") as table:
    REFERENCE = list(csv.DictReader(table))

# The last is a library's size in bytes, as a cache given in bytes has it.
DENOMINATORS = (2, 3, 10, 12, 100, 314_572_801)


def system(caches, files):
    return System.of(caches.replace(",", " ").split(), files)


def spaced(clients, low, high):
    low, high = Fraction(low), Fraction(high)
    return [low + (high - low) * k / (clients - 1) for k in range(clients)]


def scattered(clients, low, high, seed=1):
    """Unsorted caches with awkward fractions."""
    draw, whole = random.Random(seed), DENOMINATORS[-1]
    return [Fraction(int(draw.uniform(low, high) * whole), whole) for _ in range(clients)]


@st.composite
def cache_vectors(draw, fewest=1, most=5):
    whole = draw(st.sampled_from(DENOMINATORS))
    top = draw(st.sampled_from([whole, whole, -(-whole // 4)]))
    counts = draw(st.lists(st.integers(0, top), min_size=fewest, max_size=most))
    return [Fraction(count, whole) for count in counts]


def systems(fewest=1, most=5):
    files = st.sampled_from([1, 2, 3, 4, 5, 6, 7, 20])
    return st.builds(System.of, cache_vectors(fewest, most), files)


def assert_delivers(scheme, sizes, demands=None, decoders=None):
    """Real bytes: each cache keeps its budget, each broadcast its bound, and each file arrives.

    Returns the broadcasts. By default the demands are different files, then a random one.
    """
    draw = random.Random(0)
    files = [draw.randbytes(size) for size in sizes]
    caches = codedcast.place(scheme, files)
    for cache, share in zip(caches, scheme.caches, strict=True):
        assert len(cache.data) <= share * sum(sizes)
    demands = demands or [
        [k % len(files) + 1 for k in range(scheme.clients)],
        [draw.choice([None, *range(1, len(files) + 1)]) for _ in caches],
    ]
    broadcasts = [codedcast.encode(scheme, files, demand) for demand in demands]
    for broadcast in broadcasts:
        assert len(broadcast.data) <= Layout(scheme, sizes).worst_bytes()
        for cache, number in zip(caches, broadcast.demand, strict=True):
            if number is not None and (decoders is None or cache.client in decoders):
                assert codedcast.decode(cache, broadcast) == files[number - 1]
    return broadcasts


def scheme_load(system, name):
    """None where the scheme does not apply."""
    try:
        return required_load(system, name)
    except NotApplicableError:
        return None
