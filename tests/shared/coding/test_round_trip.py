"""Real bytes through placement, encoding and decoding."""

from dataclasses import replace
from fractions import Fraction
from itertools import product
from random import Random

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from codedcast import decode, encode, place
from codedcast.coding import in_memory
from codedcast.coding.layout import Layout
from codedcast.coding.rounds import plan_step
from codedcast.errors import DecodeError, NotApplicableError, SchemeError
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.system import System
from tests.shared.scheme.samples import (
    REGIONS,
    by_hand,
    drawn_scheme,
    planned,
    side_by_side,
    striped,
    two_clients,
)

SCHEMES = ("auto", "paper", "coded", "uncoded", "man", "decentralized", "local", "none")


def library(sizes):
    random = Random(len(sizes))
    return [random.randbytes(size) for size in sizes]


def every_demand(scheme):
    return product([*range(1, scheme.files + 1), None], repeat=scheme.clients)


def deliver(scheme, sizes, demands, stripes=1):
    """Check all that a placement and its rounds promise. Return each broadcast's length."""
    files = library(sizes)
    layout = striped(fit_scheme(scheme, sizes), sizes, stripes)
    caches = in_memory.fill_caches(layout, files)
    for cache, share in zip(caches, scheme.caches, strict=True):
        assert len(cache.data) <= share * sum(sizes), f"cache {cache.client} is overfull"
    symbol = 1 if sum(map(bool, sizes)) <= 256 else 2
    promised = layout.worst_bytes()
    lengths = []
    for demand in demands:
        broadcast = in_memory.encode(layout, files, demand)
        asked = [number for number in demand if number]
        for cache, number in zip(caches, demand, strict=True):
            if number:
                right = decode(cache, broadcast) == files[number - 1]
                assert right, f"client {cache.client} in {demand}"
        length = len(broadcast.data)
        rounding = len(asked) * stripes * (len(scheme.pieces) + 1) * symbol
        assert length <= scheme.load * max(sizes) + rounding, demand
        assert length <= sum(sizes[number - 1] for number in set(asked)), demand
        if len(set(sizes)) == 1:
            assert length <= promised, demand
        lengths.append(length)
    return lengths


@pytest.mark.parametrize("region", REGIONS)
def test_every_demand_in_each_region_decodes_and_the_worst_takes_the_load(region):
    caches, construction = REGIONS[region]
    scheme = planned(caches, 4)
    assert construction in scheme.construction
    assert (scheme.name == "paper") == bool(construction)
    size = Layout.exact(scheme).striping.sizes[0]
    assert max(deliver(scheme, [size] * 4, every_demand(scheme))) == scheme.load * size


@pytest.mark.parametrize("region", REGIONS)
def test_every_demand_decodes_from_odd_unequal_files_in_stripes(region):
    sizes = [3001, 2711, 0, 2999, 2850]
    scheme = plan_scheme(System.for_library(REGIONS[region][0].split(","), sizes))
    deliver(scheme, sizes, product([1, 2, 3, 4, 5], [1, 2, 5, None], [1, 2, 4, None]), stripes=3)


def test_coded_caches_are_used_to_the_full():
    caches = place(two_clients(), library([1200] * 3))
    assert [len(cache.data) for cache in caches] == [900, 2100]


@st.composite
def systems(draw):
    top = draw(st.sampled_from([4, 10, 20, 20]))
    shares = st.integers(0, top).map(lambda twentieths: f"{twentieths}/20")
    caches = draw(st.lists(shares, min_size=1, max_size=5))
    files = draw(st.integers(1, 7))
    lopsided = st.one_of(st.just(0), st.just(1), st.integers(500, 5000))
    kinds = [st.just(2400), st.just(1009), st.integers(900, 1300), st.integers(0, 9), lopsided]
    size = draw(st.sampled_from(kinds))
    sizes = draw(st.lists(size, min_size=files, max_size=files))
    demand = st.tuples(*[st.sampled_from([*range(1, files + 1), None])] * len(caches))
    distinct = tuple(files - client % files for client in range(len(caches)))
    return caches, sizes, [distinct, *draw(st.lists(demand, min_size=3, max_size=3))]


@settings(max_examples=150)
@given(systems(), st.sampled_from(SCHEMES), st.integers(1, 5))
def test_any_system_delivers_any_demand(system, name, stripes):
    caches, sizes, demands = system
    try:
        scheme = plan_scheme(System.for_library(caches, sizes), name)
    except NotApplicableError:
        assume(False)
    deliver(scheme, sizes, demands, stripes)


@pytest.mark.parametrize("files", [255, 256, 257])
@pytest.mark.parametrize("unequal", [False, True])
def test_parities_either_side_of_the_largest_small_field(files, unequal):
    sizes = [301 + unequal * (7 * file % 23) for file in range(files)]
    scheme = plan_scheme(System.for_library(["0.05", "0.1", "0.2", "0.4"], sizes), "paper")
    assert max(holes for piece in scheme.pieces for holes in piece.holdings.values()) == 3
    largest = sorted(range(1, files + 1), key=lambda number: sizes[number - 1])[-4:]
    demands = [largest, largest[::-1], (1, 2, 3, files), (files, files, 1, 2), (None,) * 3 + (9,)]
    deliver(scheme, sizes, demands, stripes=2)


@pytest.mark.parametrize("name", [name for name in SCHEMES if name != "paper"])
def test_fewer_files_than_clients(name):
    scheme = planned("0.3,0.5,0.6,0.3", 2, name)
    deliver(scheme, [2003, 2003], every_demand(scheme))


@pytest.mark.parametrize("sizes", [[1200] * 3, [601] * 3, [7] * 3])
def test_groups_with_cuts_of_their_own(sizes):
    scheme = side_by_side(two_clients(), planned("0.1,0.3", 3), planned("0.4", 3))
    assert scheme.groups == (1, 2, 3, 1, 2)
    deliver(scheme, sizes, Random(0).sample(list(every_demand(scheme)), 100), stripes=2)


def test_a_file_that_every_group_wants_is_sent_once():
    scheme = side_by_side(*(planned(cache, 3) for cache in ("0.1", "0.2", "0.3")))
    assert deliver(scheme, [1000] * 3, [(2, 2, 2), (1, 2, 3)]) == [900, 2400]


def test_a_client_that_stores_nothing_of_a_piece_hears_every_file():
    scheme = by_hand(2, "0,0,0", {"a": (1, {3: 2})}, "1: a", "2: a")
    with pytest.raises(SchemeError, match="client 2 cannot decode"):
        place(replace(scheme, signals=scheme.signals[:1]), library([9, 9]))
    deliver(scheme, [9, 9], every_demand(scheme))


@pytest.mark.parametrize("name", ["man", "auto"])
def test_repeated_demands_save_a_signal_in_real_bytes(name):
    scheme = planned(",".join(["1/3"] * 6), 3, name)
    demand = (1, 1, 2, 2, 3, 3)
    assert encode(scheme, library([1500] * 3), demand).signals == 19
    assert deliver(scheme, [1500] * 3, [demand]) == [1900]


@pytest.mark.parametrize("sizes", [[4000] * 4, [4000, 3001, 3500, 3999]])
def test_left_out_signals_are_rebuilt_for_a_fractional_t(sizes):
    scheme = plan_scheme(System.for_library(["0.4"] * 6, sizes), "man")
    deliver(scheme, sizes, Random(0).sample(list(every_demand(scheme)), 40), stripes=2)


@pytest.mark.parametrize("seed", range(60))
def test_a_scheme_that_no_planner_would_make_decodes_or_names_who_is_short(seed):
    random = Random(seed)
    scheme = drawn_scheme(random)
    sizes = [random.randint(1, random.choice([5, 90])) for _ in range(scheme.files)]
    scheme = replace(scheme, effective_files=Fraction(sum(sizes), min(sizes)))
    scheme = replace(scheme, caches=scheme.cache_use)
    files, stripes = library(sizes), random.randint(1, 3)
    layout = striped(scheme, sizes, stripes)
    caches = in_memory.fill_caches(layout, files)
    demands = list(every_demand(scheme))
    for demand in random.sample(demands, min(len(demands), 8)):
        stuck = plan_step(layout, [number and number - 1 for number in demand]).stuck
        if not stuck:
            deliver(scheme, sizes, [demand], stripes)
            continue
        assert None in demand or len(set(demand)) < len(demand)
        broadcast = in_memory.encode(layout, files, demand)
        for cache, number in zip(caches, demand, strict=True):
            if cache.client in stuck:
                with pytest.raises(DecodeError, match=f"leaves client {cache.client} short"):
                    decode(cache, broadcast)
            elif number:
                assert decode(cache, broadcast) == files[number - 1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["auto", "man", "decentralized"])
def test_many_clients_with_few_files(name):
    random, sizes = Random(0), [20_011, 19_000, 0, 20_011, 17_777]
    clients = 24 if name == "auto" else 9
    caches = [f"{random.randint(5, 16)}/20" for _ in range(clients)]
    scheme = plan_scheme(System.for_library(caches, sizes), name)
    demands = [random.choices([1, 2, 3, 4, 5, None], k=clients) for _ in range(3)]
    deliver(scheme, sizes, demands, stripes=2)


def test_a_file_longer_than_a_stripe_is_cut_without_being_told():
    files = library([(4 << 20) + 3] * 3)
    broadcast = encode(two_clients(), files, (3, 2))
    assert Layout(two_clients(), list(map(len, files))).striping.stripes == 3
    assert [decode(cache, broadcast) for cache in place(two_clients(), files)] == files[:0:-1]


def test_a_flipped_bit_anywhere_never_gives_a_wrong_file():
    scheme, files = two_clients(), library([24] * 3)
    caches, broadcast = place(scheme, files), encode(scheme, files, (3, 2))
    for at in range(len(broadcast.data)):
        data = bytearray(broadcast.data)
        data[at] ^= 1
        for cache in caches:
            with pytest.raises(DecodeError, match="wrong hash"):
                decode(cache, replace(broadcast, data=bytes(data)))
