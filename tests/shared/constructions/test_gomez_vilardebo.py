from fractions import Fraction
from hashlib import sha256
from itertools import product
from math import comb
from random import Random

import pytest

from codedcast import decode, encode, load, load_scheme, place, plan, save_scheme, verify
from codedcast.constructions.gomez_vilardebo import GomezVilardebo
from codedcast.errors import LimitError, NotApplicableError
from codedcast.planning.planner import better_linear
from codedcast.scheme.linear import row_space
from codedcast.scheme.system import System

NAME = "gomez-vilardebo"
SLOW = [pytest.param(*system, marks=pytest.mark.slow) for system in ((3, 6), (4, 4), (4, 5))]


def built(files, clients, memory):
    return plan([f"{memory}files"] * clients, files, scheme=NAME)


@pytest.mark.parametrize(("files", "clients"), [(1, 2), (2, 2), (2, 4), (3, 3), (3, 4), *SLOW])
def test_every_demand_decodes_for_every_g(files, clients):
    for g in range(1, files + 1):
        corner, loads = GomezVilardebo(files, clients, g), []
        packets = clients * comb(files - 1, g - 1)
        caches = [corner.cache(client, 8) for client in range(clients)]
        for demand in product(range(files), repeat=clients):
            rows, asked = list(corner.delivery(demand, 8)), len(set(demand))
            assert len(rows) == asked * packets - g * comb(asked + 1, g + 1)
            loads.append(Fraction(len(rows), packets))
            for cache, file in zip(caches, demand, strict=True):
                span = row_space([*cache, *rows], files, 8)
                assert all(span.has(packet * files + file) for packet in range(packets))
        assert corner.point == (Fraction(len(caches[0]), packets), max(loads))


@pytest.mark.parametrize(
    ("files", "clients", "memory", "expected"),
    [(3, 3, "1/2", "5/3"), (3, 4, "3/8", "2"), (3, 3, "3/4", "4/3")],
)
def test_real_bytes_for_every_demand(files, clients, memory, expected):
    size, random = 240, Random(0)
    library = [random.randbytes(size) for _ in range(files)]
    scheme = built(files, clients, memory)
    caches, lengths = place(scheme, library), []
    assert {len(cache.data) for cache in caches} == {Fraction(memory) * size}
    for demand in product([*range(1, files + 1), None], repeat=3):
        demand += (1,) * (clients - 3)
        broadcast = encode(scheme, library, demand)
        lengths.append(len(broadcast.data))
        for cache, file in zip(caches, demand, strict=True):
            assert file is None or decode(cache, broadcast) == library[file - 1]
    assert max(lengths) == Fraction(expected) * size == scheme.load * size


def test_it_is_saved_by_its_parameters_and_keeps_its_meaning(tmp_path):
    scheme = built(3, 4, "1/2")
    save_scheme(scheme, tmp_path / "s.json")
    assert f'"built_in": "{NAME}"' in (tmp_path / "s.json").read_text()
    assert load_scheme(tmp_path / "s.json") == scheme and verify(scheme).exhaustive
    # A server's caches are made of these rows, so they must never change.
    assert (
        sha256(repr((scheme.packets, scheme.placement)).encode()).hexdigest()[:16]
        == "89a2ceaeb4cee6ef"
    )


def test_where_it_cannot_be_run():
    with pytest.raises(NotApplicableError, match="no more files than clients"):
        built(4, 3, "1")
    with pytest.raises(LimitError, match="4,096 packets"):
        built(20, 20, "1/10")
    assert load(["1/10files"] * 20, 20, scheme=NAME) == 20 - Fraction(21, 11)


@pytest.mark.parametrize(
    ("files", "clients", "memory", "better"),
    [
        (3, 3, "1/2", (NAME, Fraction(5, 3))),
        (2, 4, "2/3", ("tian-chen", 1)),
        # Both have this corner.
        (2, 3, "1/3", ("tian-chen", Fraction(4, 3))),
        # Both are Maddah-Ali and Niesen's scheme here.
        (3, 3, "3/2", None),
        (4, 3, "1/2", None),
    ],
)
def test_a_linear_scheme_is_recommended_only_for_its_own_construction(
    files, clients, memory, better
):
    system = System.of([Fraction(memory) / files] * clients, files)
    assert better_linear(system, Fraction(min(files, clients))) == better
    assert better is None or better_linear(system, better[1]) is None
