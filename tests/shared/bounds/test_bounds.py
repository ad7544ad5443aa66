from fractions import Fraction
from itertools import product

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from codedcast.bounds import Bound, lower_bound
from codedcast.bounds.closed_forms import chain_bound, many_clients_bound, wedge_bound
from codedcast.bounds.entropy import entropy_bound
from codedcast.bounds.shipped import shipped_bound
from codedcast.constructions import regions
from codedcast.planning.planner import best_known, plan_scheme
from codedcast.scheme.system import System
from tests.shared.planning.checks import (
    REFERENCE,
    cache_vectors,
    scheme_load,
    spaced,
    system,
    systems,
)

WITHOUT_SOLVER = (chain_bound, many_clients_bound, shipped_bound, wedge_bound)


@pytest.mark.parametrize(
    "row",
    [row for row in REFERENCE if row["entropy_bound"]],
    ids=lambda row: f"{row['files']} files, {row['caches']}",
)
def test_the_reference_bounds(row):
    reference = system(row["caches"], int(row["files"]))
    rooms = tuple(float(share * reference.files) for share in reference.sorted_caches)
    entropy = entropy_bound(rooms, reference.files)
    assert entropy == pytest.approx(float(row["entropy_bound"]), abs=6e-7)
    best = max(entropy, *(bound(rooms, reference.files) for bound in WITHOUT_SOLVER))
    assert lower_bound(reference).value == pytest.approx(best, abs=1e-8)


@settings(max_examples=40)
@given(systems())
def test_every_bound_is_under_every_schemes_load(drawn):
    rooms = tuple(float(share * drawn.files) for share in drawn.sorted_caches)
    lowest = best_known(drawn)[1]
    for bound in (entropy_bound, *WITHOUT_SOLVER):
        assert bound(rooms, drawn.files) <= lowest + 1e-8, bound.__name__


@settings(max_examples=40)
@given(st.integers(2, 40), st.integers(1, 60), st.data())
def test_the_closed_form_is_the_best_of_its_family_and_under_mans_load(clients, files, data):
    share = Fraction(data.draw(st.integers(0, clients)), clients)
    room, family = share * files, [0]
    for s, alpha in product(range(1, min(clients, files) + 1), (0, 0.1, 0.5, 0.8, 1)):
        tops = ((n, (s * (s - 1) - n * (n - 1)) / 2 + alpha * s) for n in range(1, s + 1))
        ell, top = next((n, top) for n, top in tops if top <= (files - n + 1) * n)
        family.append(s - 1 + alpha - room * top / (files - ell + 1))
    bound = many_clients_bound([float(room)] * clients, files)
    assert max(family) - 1e-9 <= bound
    assert bound <= scheme_load(System.of([share] * clients, files), "man") + 1e-9


def test_the_closed_form_beats_the_chain_for_many_clients():
    # s = 6, α = 1 and ℓ = 2 give 6 − 3·20/19.
    assert many_clients_bound([3.0] * 20, 20) == pytest.approx(54 / 19)
    assert chain_bound([3.0] * 20, 20) < 2.4


def test_the_entropy_programme_ends_with_thousands_of_files():
    assert entropy_bound((1000.0,) * 7, 2000) == pytest.approx(0.5, abs=1e-9)


def test_the_chain_bound_by_hand():
    assert chain_bound([0.4, 0.8, 1.2], 4) == pytest.approx((1 - 0.4 / 4) + (1 - 1.2 / 3) + 0)
    assert chain_bound([0, 0, 0], 2) == 2


def test_the_better_bound_is_named():
    assert lower_bound(system("0.1 0.2 0.3", 4)).method == "entropy"
    many = System.of(spaced(64, "0.01", "0.05"), 100)
    assert lower_bound(many, quick=True).method == "entropy in closed form"
    assert lower_bound(system("0.2 0.7 0.9", 4)).method == "chain"
    assert lower_bound(system("0.24 0.54 0.58", 4)).method == "entropy of three caches"
    assert lower_bound(system("1/2 1/2 1/2", 2)).method == "entropy, by a shipped proof"
    nine = system("0.1 0.2 0.3 0.9 0.9 0.9 0.9 0.9 0.9", 4)
    assert lower_bound(nine, quick=True).method == "entropy of the 5 smallest caches"


@settings(max_examples=30)
@given(cache_vectors(2, 2), st.integers(2, 9))
def test_two_clients_are_served_optimally(caches, files):
    two = System.of(caches, files)
    assert lower_bound(two).meets(plan_scheme(two).load)


@settings(max_examples=30)
@given(cache_vectors(3, 3), st.integers(4, 9))
def test_regions_3_and_4_are_optimal(caches, files):
    assume(regions.region(caches, files) in ("III", "IV"))
    three = System.of(caches, files)
    assert lower_bound(three).meets(scheme_load(three, "auto"))


def test_only_the_solvers_noise_counts_as_meeting():
    bound = Bound(0.5, "chain")
    assert bound.meets(Fraction(1, 2)) and bound.gap(0.5 + 1e-11) == 0
    assert not bound.meets(0.500001) and bound.gap(0.75) == 0.25


def test_equal_real_files_have_the_bound_of_their_number():
    caches = ["0.1", "0.2", "0.3"]
    assert lower_bound(System.for_library(caches, [999] * 4 + [0])) == lower_bound(
        System.of(caches, 4)
    )


def test_unequal_files_are_bounded_by_their_largest():
    # Only one file is worth asking for, so three clients without caches need one file, not three.
    lopsided = System.for_library([0, 0, 0], [1000, 1, 1])
    assert lower_bound(lopsided).value == 1
    # A cache of a fifth of this library holds one of the four large files.
    mixed = System.for_library(["0.2"], [1000] * 4 + [10] * 100)
    assert lower_bound(mixed).value == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("caches", "files"), [("0 2e-11 0.3 9e-11 5e-11", 5), ("1 5e-11 0 1e-10 0.3", 4)]
)
def test_shares_just_under_the_solvers_tolerance_have_the_bound_of_empty_caches(caches, files):
    shares = caches.split()
    empty = ["0" if "e" in share else share for share in shares]
    bounds = [lower_bound(System.of(m, files)).value for m in (shares, empty)]
    assert bounds[0] == pytest.approx(bounds[1], abs=1e-8)
