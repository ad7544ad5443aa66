"""The demands to check: the hard ones first, then all the others or a seeded sample."""

from collections.abc import Iterator
from itertools import chain, islice, product
from random import Random

from codedcast.scheme.model import Scheme

# Files are numbered from 0, and an idle client has None.
Demand = tuple[int | None, ...]


def count_demands(scheme: Scheme) -> int:
    return int((scheme.files + 1) ** scheme.clients)


def choose_demands(scheme: Scheme, most: int, seed: int) -> Iterator[Demand]:
    """Different demands: every one if there are at most `most`, otherwise that many."""
    count, random = count_demands(scheme), Random(seed)
    # Drawing would take long to come across the last few.
    choose = _shuffled if count <= 2 * most else _drawn
    rest = choose(scheme.clients, scheme.files, random)
    return islice(_once_each(chain(_hard(scheme), rest)), most)


def _hard(scheme: Scheme) -> Iterator[Demand]:
    """The demands that stress the load, the parities, and the rules for repeats and idleness."""
    clients, files = range(scheme.clients), scheme.files
    by_cache = sorted(clients, key=scheme.caches.__getitem__)
    place = [by_cache.index(k) for k in clients]
    # As many different files as there can be, the first of them for the smallest caches.
    yield tuple(place[k] % files for k in clients)
    # The last files are no pivots, so these go through the parities.
    yield tuple(files - 1 - place[k] % files for k in clients)
    yield tuple(place[k] // 2 % files for k in clients)
    yield tuple(None if place[k] % 2 == 0 else place[k] % files for k in clients)
    yield tuple(files - 1 for _ in clients)
    # The largest cache has the most holes, and nobody else's signals to fill them.
    yield tuple(files - 1 if k == by_cache[-1] else None for k in clients)
    yield tuple(max(place[k] - 1, 0) % files for k in clients)
    yield tuple(place[k] % min(2, files) for k in clients)


def _shuffled(clients: int, files: int, random: Random) -> Iterator[Demand]:
    """In this order, a check that stops early has still seen a fair sample."""
    demands = list(product((*range(files), None), repeat=clients))
    random.shuffle(demands)
    return iter(demands)


def _drawn(clients: int, files: int, random: Random) -> Iterator[Demand]:
    """Uniform draws from a large library never repeat a file, so each draws from a few files."""
    while True:
        pool = random.sample(range(files), min(files, random.randint(1, 2 * clients)))
        idle = random.choice((0, 0, 0.1, 0.5))
        if len(pool) >= clients and random.random() < 0.5:
            asked = pool[:clients]
        else:
            asked = random.choices(pool, k=clients)
        yield tuple(None if random.random() < idle else file for file in asked)


def _once_each(demands: Iterator[Demand]) -> Iterator[Demand]:
    seen: set[Demand] = set()
    for demand in demands:
        if demand not in seen:
            seen.add(demand)
            yield demand
