from fractions import Fraction
from hashlib import sha256
from itertools import product
from random import Random

import pytest

from codedcast import decode, encode, place, plan
from codedcast.bounds import lower_bound
from codedcast.constructions.tian_chen import TianChen
from codedcast.errors import LimitError, NotApplicableError
from codedcast.planning.planner import plan_scheme, scheme_offer
from codedcast.scheme.linear import row_space
from codedcast.scheme.system import System
from codedcast.verification.verifier import verify
from tests.shared.scheme.linear_samples import recipes_give_the_file

# Files, clients, the cache in files, and the load to reach there.
CORNERS = [
    (2, 3, "1/3", "4/3"),
    (2, 4, "1/4", "3/2"),
    (2, 4, "2/3", "1"),
    (3, 4, "1/4", "9/4"),
    (3, 4, "5/6", "3/2"),
]


def system(files, clients, memory):
    return System.of([Fraction(memory) / files] * clients, files)


def build(system):
    return plan_scheme(system, "tian-chen")


def offer(system):
    return scheme_offer(system, "tian-chen")


def decodes(corner, demand):
    """At the corner's load, whether or not it lies on the hull."""
    bits, packets = corner.field_bits, len(corner.packets)
    rows = corner.delivery(demand, bits)
    for client, file in enumerate(demand):
        held = corner.cache(client, bits)
        span = row_space([*held, *rows], corner.files, bits)
        assert len(held) == corner.point[0] * packets
        assert all(span.has(packet * corner.files + file) for packet in range(packets))
    return Fraction(len(rows), packets)


@pytest.mark.parametrize(
    ("files", "clients"),
    [(2, 3), (2, 4), (3, 4), (4, 4), pytest.param(3, 5, marks=pytest.mark.slow)],
)
def test_every_demand_decodes_for_every_t(files, clients):
    for t in range(1, clients):
        corner = TianChen(files, clients, t)
        loads = [decodes(corner, demand) for demand in product(range(files), repeat=clients)]
        assert max(loads) == Fraction(files * (clients - t), clients)


@pytest.mark.parametrize(("files", "clients", "memory", "load"), CORNERS)
def test_the_corners_are_reached_and_proved(files, clients, memory, load):
    scheme = build(system(files, clients, memory))
    verdict = verify(scheme)
    assert (verdict.failures, verdict.exhaustive) == ((), True)
    assert verdict.worst_load == scheme.load <= Fraction(load)
    assert scheme.cache_use == scheme.caches


@pytest.mark.parametrize(("files", "clients", "memory", "load"), CORNERS)
def test_real_bytes_at_the_corners(files, clients, memory, load):
    size, random = 36 * 24, Random(0)
    library = [random.randbytes(size) for _ in range(files)]
    scheme = plan([f"{memory}files"] * clients, files, scheme="tian-chen")
    caches, lengths = place(scheme, library), []
    assert {len(cache.data) for cache in caches} == {Fraction(memory) * size}
    for demand in product([*range(1, files + 1), None][:3], repeat=clients):
        broadcast = encode(scheme, library, demand)
        lengths.append(len(broadcast.data))
        for cache, file in zip(caches, demand, strict=True):
            assert file is None or decode(cache, broadcast) == library[file - 1]
    assert max(lengths) == scheme.load * size <= Fraction(load) * size


@pytest.mark.parametrize(("clients", "share"), [(4, "1/5"), (9, "1/18")], ids=["8 bits", "16 bits"])
def test_real_bytes_of_unequal_files(clients, share):
    random = Random(1)
    library = [random.randbytes(size) for size in (5003, 0, 3331)]
    scheme = plan([share] * clients, map(len, library), scheme="tian-chen")
    caches = place(scheme, library)
    assert 0 < max(len(cache.data) for cache in caches) <= Fraction(share) * 8334
    for _ in range(4):
        demand = random.choices([1, 1, 2, 3, 3, None], k=clients)
        broadcast = encode(scheme, library, demand)
        for cache, file in zip(caches, demand, strict=True):
            assert file is None or decode(cache, broadcast) == library[file - 1]


def test_a_corner_that_man_beats_is_left_out():
    """Maddah-Ali and Niesen send 3/2 with a cache of 3/4 already."""
    assert offer(system(3, 4, "5/6")).load == Fraction(38, 27)
    assert offer(system(2, 3, "1/3")).load == Fraction(4, 3)
    assert lower_bound(system(2, 3, "1/3")).value == pytest.approx(4 / 3)


@pytest.mark.parametrize("memory", ["0", "1/8", "1/2", "4/5", "7/4", "2"])
def test_neighbours_share_each_file(memory):
    scheme = build(system(2, 4, memory))
    verdict = verify(scheme)
    assert (verdict.failures, verdict.exhaustive, verdict.worst_load) == ((), True, scheme.load)
    assert scheme.cache_use == scheme.caches
    assert recipes_give_the_file(scheme, 2, [0, 1, 1, 1])


def test_every_cache_counts_as_the_smallest():
    scheme = build(System.of(["1/2", "1/6", "1/3"], 2))
    assert (scheme.load, scheme.cache_use) == (Fraction(4, 3), (Fraction(1, 6),) * 3)
    assert scheme.caches[0] == Fraction(1, 2)


@pytest.mark.slow
@pytest.mark.parametrize(("files", "clients", "t"), [(2, 8, 3), (2, 9, 4), (4, 9, 2), (3, 10, 3)])
def test_larger_systems_decode(files, clients, t):
    random, corner = Random(t), TianChen(files, clients, t)
    for asked in (files, max(2, files - 1)):
        assert decodes(corner, [random.randrange(asked) for _ in range(clients)]) <= corner.point[1]


def test_where_it_cannot_be_run():
    with pytest.raises(NotApplicableError, match="no more files than clients"):
        build(system(4, 3, "1"))
    with pytest.raises(LimitError, match="4,096 packets"):
        build(system(20, 256, "5"))
    assert 0 < offer(system(20, 256, "5")).load < 3


def test_stored_caches_keep_their_meaning():
    """A server stores this scheme by its parameters, so its rows must never change."""
    systems = (system(2, 4, "1/2"), system(3, 5, "1/3"), system(2, 9, "1/2"))
    rows = [(s.packets, s.field_bits, s.placement) for s in map(build, systems)]
    assert sha256(repr(rows).encode()).hexdigest()[:16] == "2bb9d74a48c27a38"
