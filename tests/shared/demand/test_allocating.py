from fractions import Fraction
from statistics import fmean

import pytest

from codedcast.coding.layout import Layout
from codedcast.coding.rounds import plan_round
from codedcast.demand.allocating import allocate
from codedcast.demand.catalogue import write_catalogue
from codedcast.demand.forecast import forecast, mean_bytes
from codedcast.demand.model import Catalogue
from codedcast.demand.popular import Parts, parts, plain_bytes, popular_heads
from codedcast.demand.popularity import draw_by_weight, file_weights
from codedcast.demand.scoring import Requests, score
from codedcast.planning.planner import plan_scheme, uncoded_load
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.system import System
from tests.shared.demand.libraries import SHARES, assert_fits, library

MIB = 1 << 20


def real_bytes(allocation, sizes, rounds):
    layout = Layout(allocation, sizes)
    return [plan_round(layout, wishes).length for wishes in rounds]


def test_popular_goes_down_the_ranking_and_keeps_what_still_fits():
    sizes, weights = [40, 30, 20, 10], [1, 5, 5, 2]
    shares = [Fraction(1, 4), Fraction(45, 100)]
    heads = popular_heads(shares, sizes, weights)
    assert heads == ({2}, {1, 3})
    wishes = ((2, 3, 0), (3, 0, 1))
    assert (plain_bytes(sizes, wishes, heads), plain_bytes(sizes, wishes)) == (50, 100)
    allocation = allocate(shares, sizes, weights, scheme="popular")
    assert real_bytes(allocation, sizes, [wishes]) == [50]
    assert parts(allocation, sizes) == Parts(3, 60, 0, 0, 1, 40)


@pytest.mark.parametrize(
    ("spread", "exponent", "per_round", "most"),
    [(0.2, 0.1, 1, 0.95), (0.2, 0.3, 4, 0.95), (0.5, 0.8, 4, 1.005), (2, 1.2, 1, 1.005)],
)
def test_auto_never_loses_to_popular_and_wins_on_flat_weights(spread, exponent, per_round, most):
    sizes, weights = library(80, spread, exponent)
    allocation = allocate(SHARES, sizes, weights, per_round)
    assert_fits(allocation, SHARES, sizes)
    rounds = draw_by_weight(weights, len(SHARES), per_round, 150, "other rounds")
    heads, real = popular_heads(SHARES, sizes, weights), real_bytes(allocation, sizes, rounds)
    assert sum(real) <= most * sum(plain_bytes(sizes, wishes, heads) for wishes in rounds)


def test_one_large_file_does_not_turn_the_mean_plan_into_the_worst_cases():
    sizes, weights = [20_000] * 99 + [100_000], [1.0] * 100
    found = forecast(allocate(SHARES, sizes, weights), SHARES, sizes, weights)
    assert found.mean_bytes < 0.8 * found.popular_bytes


def test_steep_weights_get_the_ordinary_cache():
    sizes, weights = library(80, 1.5, 2)
    assert allocate(SHARES, sizes, weights) == allocate(SHARES, sizes, weights, scheme="popular")


@pytest.mark.parametrize("scale", [40, 2000, pytest.param(5 * MIB, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["uncoded", "grid", "decentralized"])
def test_a_mean_follows_the_engine_also_where_pieces_are_a_few_bytes(name, scale):
    sizes, weights = library(30, 0.5, 0.5, scale=scale)
    shares = [Fraction(k, 12) for k in (3, 3, 4, 4, 5, 6)]
    scheme = plan_scheme(System.for_library(shares, sizes[:20]), name)
    heads = tuple(frozenset({k, 29 - k}) for k in range(6))
    allocation = Allocation(scheme, frozenset(range(20)), heads)
    rounds = draw_by_weight(weights, 6, 3, 10, "seed")
    real = real_bytes(allocation, sizes, rounds)
    # A score rounds each file as a whole, and leaves it to the engine to correct the rest.
    scored = fmean(score(allocation, Requests(rounds, sizes)))
    assert scored == pytest.approx(fmean(real), rel=0.06)
    assert mean_bytes(allocation, sizes, rounds, 100) == pytest.approx(fmean(real), rel=0.02)
    assert mean_bytes(allocation, sizes, rounds) == fmean(real)


def test_a_forecast_with_one_possible_round_is_that_rounds_length():
    sizes, shares = [600, 600], [Fraction(1, 2)] * 2
    found = forecast(allocate(shares, sizes, scheme="man"), shares, sizes, [2, 1], per_round=2)
    assert (found.mean_bytes, found.popular_bytes, found.no_cache_bytes) == (600, 600, 1200)


@pytest.mark.parametrize(("files", "parities"), [(4, True), (200, False)])
def test_parities_are_taken_only_where_they_save_over_two_percent(files, parities):
    shares, sizes = [Fraction(k, 100) for k in (5, 15, 45)], [60_000] * files
    allocation = allocate(shares, sizes, [1.0] * files)
    assert allocation.scheme.has_holes == parities
    assert_fits(allocation, shares, sizes)


@pytest.mark.parametrize("tiny", [[300], [300, 400, 1]])
def test_tiny_files_do_not_take_away_the_gain_of_coded_placement(tiny):
    shares, sizes = SHARES[:3], [MIB] * 2 + tiny + [0] + [MIB] * 2
    allocation = allocate(shares, sizes)
    assert_fits(allocation, shares, sizes)
    assert allocation.scheme == plan_scheme(System.for_library(shares, [MIB] * 4))
    (sent,) = real_bytes(allocation, sizes, [((0,), (1,), (len(sizes) - 1,))])
    assert sent < 0.97 * MIB * uncoded_load(System.for_library(shares, sizes))


@pytest.mark.parametrize(
    ("caches", "sizes"),
    [
        ("0.1 0.2 0.3", [MIB, MIB + 9, 2 * MIB, MIB]),
        ("0.1 0.2 0.3", [MIB] * 4 + [0]),
        ("0.7 0.8 0.9", [MIB] * 4 + [300]),
        ("0.1 0.2", [0, 0]),
    ],
)
def test_no_file_is_left_out_where_no_gain_is_lost(caches, sizes):
    assert allocate([Fraction(m) for m in caches.split()], sizes).body is None


@pytest.mark.parametrize("shares", [(0, 0), (1, 1), (0, 1), (Fraction(1, 2),)])
@pytest.mark.parametrize("sizes", [[5], [0, 0], [0, 1, 1000]])
def test_odd_systems_have_a_plan_that_fits(shares, sizes):
    shares, weights = [Fraction(m) for m in shares], [0.0] * (len(sizes) - 1) + [1.0]
    allocation = allocate(shares, sizes, weights, 2)
    assert_fits(allocation, shares, sizes)
    found = forecast(allocation, shares, sizes, weights, 2)
    assert found.mean_bytes <= found.popular_bytes <= found.no_cache_bytes


@pytest.mark.parametrize("per_round", [1, 3])
def test_huge_rare_files_do_not_make_a_forecast_noisy(per_round):
    sizes, weights = [1000] * 200 + [10**8], [1.0] * 200 + [0.005]
    shares = [Fraction(0)]
    allocation = allocate(shares, sizes, weights, per_round)
    found = forecast(allocation, shares, sizes, weights, per_round)
    assert found.mean_bytes == pytest.approx(per_round * (1000 + 10**8 * 0.005 / 200), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 6, 7])
def test_a_plan_is_not_fitted_to_the_huge_files_that_its_rounds_missed(seed):
    sizes, weights = library(1500, 2.2, 1.0, seed)
    found = forecast(allocate(SHARES[:3], sizes, weights), SHARES[:3], sizes, weights)
    assert found.mean_bytes <= found.popular_bytes


def test_a_folder_in_another_order_gets_its_catalogues_plan(tmp_path):
    sizes, _ = library(60, 0.3, 0)
    names = tuple(f"{n * 7 % 60:02}" for n in range(60))
    listed = Catalogue(names, tuple(sizes), tuple(3.0 - n // 20 for n in range(60)))
    write_catalogue(tmp_path / "c.csv", listed)
    folder = sorted(names)
    weights, _ = file_weights(str(tmp_path / "c.csv"), folder)

    def plan(names, sizes, weights):
        found = allocate(SHARES, sizes, weights, 2)
        body = {name for file, name in enumerate(names) if found.in_body(file)}
        return found.scheme, body, [{names[file] for file in head} for head in found.heads]

    assert plan(names, sizes, listed.weights) == plan(
        folder, [sizes[names.index(name)] for name in folder], weights
    )
