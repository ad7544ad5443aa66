import subprocess
import sys
from fractions import Fraction
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import codedcast
from codedcast.bounds import lower_bound
from codedcast.coding.layout import Layout
from codedcast.constructions.registry import SCHEME_NAMES, SCHEMES
from codedcast.errors import InputError, LimitError, NotApplicableError
from codedcast.planning.planner import plan_scheme, required_load, scheme_offers
from codedcast.scheme.system import System
from tests.cluster import environment
from tests.shared.planning.checks import (
    assert_delivers,
    cache_vectors,
    scheme_load,
    spaced,
    system,
    systems,
)


def runnable(drawn):
    offers = scheme_offers(drawn, names=[name for name in SCHEMES if SCHEMES[name].rank]).items()
    names = [name for name, o in offers if not isinstance(o, NotApplicableError) and not o.obstacle]
    return {name: plan_scheme(drawn, name) for name in names}


def test_every_name_has_a_planner():
    assert {"auto", "popular", "scatter", *scheme_offers(system("0.5", 2))} == set(SCHEME_NAMES)
    with pytest.raises(InputError, match="did you mean 'decentralized'"):
        plan_scheme(system("0.5", 2), "decentralised")


@settings(max_examples=40)
@given(systems())
def test_auto_delivers_and_lies_between_the_bound_and_every_other_scheme(drawn):
    scheme, rivals = plan_scheme(drawn), runnable(drawn)
    assert scheme.caches == drawn.caches
    assert lower_bound(drawn).value - 1e-9 <= scheme.load <= min(s.load for s in rivals.values())
    assert scheme.load == pytest.approx(scheme_load(drawn, "auto"), abs=1e-9)
    if "paper" in rivals and rivals["paper"].load == scheme.load:
        assert scheme == rivals["paper"]
    assert_delivers(scheme, [1009] * drawn.files)


@settings(max_examples=30)
@given(
    cache_vectors(1, 4),
    st.lists(st.sampled_from([0, 1, 2, 7, 100, 997, 1000, 4096, 50_001]), min_size=1, max_size=6),
)
def test_on_real_files_auto_has_the_fewest_bytes(caches, sizes):
    library = System.for_library(caches, sizes)
    scheme = plan_scheme(library)
    length = Layout(scheme, sizes).worst_bytes()
    rivals = runnable(library)
    # These bytes count every asked file as the largest, which overstates them most for `local`.
    if scheme.name != "local" or len(set(sizes) - {0}) < 2:
        for rival in rivals.values():
            assert length * (1 - Fraction(1, 10_000)) <= Layout(rival, sizes).worst_bytes()
    assert scheme.load == scheme_load(library, "auto")
    assert lower_bound(library).value - 1e-9 <= scheme.load
    assert_delivers(scheme, sizes)


@pytest.mark.parametrize(
    ("caches", "files", "load"),
    [
        ("0", 1, 1),
        ("1", 1, 0),
        ("0.3", 5, "0.7"),
        ("0 0 0 0", 2, 2),
        ("1 1 1 1", 2, 0),
        ("1 0", 2, 1),
        ("0.5 0.25 0.75", 1, "0.75"),
        ("0.5 0.5 0.5 0.5", 300, "2/3"),
        ("0 1 0 1 0 1", 20, 3),
    ],
)
def test_auto_at_the_edges(caches, files, load):
    scheme = plan_scheme(system(caches, files))
    assert scheme.load == Fraction(load)
    assert_delivers(scheme, [60] * files, [[k % files + 1 for k in range(scheme.clients)]])


def test_ten_thousand_files_keep_their_coded_gain():
    scheme = plan_scheme(system("0.6 0.1 0.3", 10_000))
    assert (scheme.name, scheme.load) == ("paper", Fraction(3, 2) - Fraction(1, 5 * 9_999))
    assert_delivers(scheme, [200] * 10_000, [[10_000, 1, 257]])


@pytest.mark.parametrize("caches", ["0.2 0.3 0.5", "0.4 0.5 0.6", "0.1 0.1 0.1", "0.5"])
@pytest.mark.parametrize("size", [8 << 20, 1_000_003])
def test_a_few_bytes_of_rounding_do_not_unseat_the_paper(caches, size):
    assert plan_scheme(System.for_library(caches.split(), [size] * 4)).name == "paper"


@pytest.mark.parametrize(("size", "most_pieces"), [(1, 8), (40, 25)])
def test_small_files_get_few_pieces(size, most_pieces):
    caches, sizes = spaced(7, "0.1", "0.7"), [size] * 8
    for_large_files = plan_scheme(System.of(caches, 8))
    scheme = plan_scheme(System.for_library(caches, sizes))
    assert len(scheme.pieces) <= most_pieces < len(for_large_files.pieces)
    assert Layout(scheme, sizes).worst_bytes() <= Layout(for_large_files, sizes).worst_bytes()
    assert_delivers(scheme, sizes)


def python(code, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment(**variables), capture_output=True, check=True
    )
    return done.stdout.decode()


def test_other_processes_and_thread_timings_give_the_same_scheme():
    code = """
import sys
from hashlib import sha256
from codedcast.formats.scheme_file import scheme_text
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.system import System
sys.setswitchinterval({})
caches = [f"{{k * 7919 % 1000}}/1009" for k in range(6)]
small = [f"{{k}}/200" for k in range(12)]
for system in (System.of(caches, 7), System.for_library(small, [900] * 5)):
    print(sha256(scheme_text(plan_scheme(system)).encode()).hexdigest())
"""
    first = python(code.format(1e-5), PYTHONHASHSEED=1)
    assert len(set(first.split())) == 2
    assert first == python(code.format(0.5), PYTHONHASHSEED=2)


def test_the_papers_three_clients_are_planned_without_the_solver():
    code = """
import sys
from codedcast.planning.planner import plan_scheme, uncoded_load
from codedcast.scheme.system import System
system = System.for_library(["0.05", "0.15", "0.45"], [8 << 20] * 4)
print(plan_scheme(system).name, uncoded_load(system))
print(sorted({"galois", "highspy", "numpy"} & set(sys.modules)))
"""
    assert python(code) == "paper 21/10\n[]\n"


def longest_delivery(scheme, sizes):
    files = [bytes(size) for size in sizes]
    demands = product(range(1, len(sizes) + 1), repeat=scheme.clients)
    return max(len(codedcast.encode(scheme, files, demand).data) for demand in demands)


def test_where_one_file_dwarfs_the_rest_auto_gives_up_a_lower_load_for_fewer_bytes():
    """A load counts every asked file as the largest, so it ranks only the schemes' ceilings."""
    sizes = (3513, 32_427, 3040, 3515)
    drawn = System.for_library(["0.19", "0.27", "0.17"], sizes)
    auto, coded = plan_scheme(drawn), plan_scheme(drawn, "coded")
    assert coded.load < auto.load
    assert longest_delivery(auto, sizes) < longest_delivery(coded, sizes)


@settings(max_examples=40)
@given(cache_vectors(2, 3), st.lists(st.integers(1, 3000), min_size=2, max_size=4, unique=True))
def test_on_unequal_files_no_demand_costs_auto_more_than_the_worst_costs_local(caches, sizes):
    library = System.for_library(caches, sizes)
    auto, local = plan_scheme(library), plan_scheme(library, "local")
    assert longest_delivery(auto, sizes) <= longest_delivery(local, sizes)


def test_files_of_similar_sizes_keep_their_coding():
    assert plan_scheme(System.for_library([0.3, 0.4, 0.5], [900, 1000, 1100, 1200])).load < 1.2


@pytest.mark.parametrize("caches", [["0.1", "0.3", "0.6"], spaced(12, "0.01", "0.05")])
def test_beyond_10000_files_auto_and_coded_use_no_parities(caches):
    many = System.of(caches, 100_000)
    assert not plan_scheme(many).has_holes
    assert plan_scheme(many, "coded").load == plan_scheme(many, "uncoded").load


def test_a_load_is_given_where_the_scheme_is_too_large_to_build():
    large = System.of(["1/2"] * 20, 20)
    assert required_load(large, "man") == Fraction(10, 11)
    with pytest.raises(LimitError):
        plan_scheme(large, "man")
    with pytest.raises(NotApplicableError, match="more files than clients"):
        required_load(large, "paper")
