from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codedcast.planning.groups.shapes import Shape, build_group
from codedcast.planning.planner import plan_scheme
from codedcast.planning.programme import formulation
from codedcast.planning.programme.formulation import Problem, formulate, variable_count
from codedcast.scheme.system import System
from codedcast.verification.verifier import verify
from tests.shared.planning.checks import (
    REFERENCE,
    assert_delivers,
    cache_vectors,
    scattered,
    scheme_load,
    spaced,
    system,
)

# What rounding the solver's sizes may cost.
HAIR = 1e-9


def reference_rows():
    for row in REFERENCE:
        marks = [pytest.mark.slow] if len(row["caches"].split()) > 7 else []
        yield pytest.param(row, marks=marks, id=f"{row['files']} files, {row['caches']}")


@pytest.mark.parametrize("row", list(reference_rows()))
def test_the_reference_loads_are_reached_with_real_bytes(row):
    reference = system(row["caches"], int(row["files"]))
    for name in ("uncoded", "coded"):
        scheme = plan_scheme(reference, name)
        assert float(scheme.load) == pytest.approx(float(row[name]), abs=6e-7)
        assert scheme.load == pytest.approx(scheme_load(reference, name), abs=HAIR)
        assert name == "coded" or not any(any(p.holdings.values()) for p in scheme.pieces)
    assert float(plan_scheme(reference).load) == pytest.approx(float(row["coded"]), abs=6e-7)
    assert_delivers(scheme, [4001] * reference.files)


@given(cache_vectors(3, 3), st.sampled_from([4, 5, 9, 10_000]))
def test_for_three_clients_the_solver_agrees_with_the_closed_forms(caches, files):
    three = System.of(caches, files)
    for kind in ("coded", "uncoded"):
        solved = build_group(three, 0, 3, Shape(kind, 3)).load
        assert solved == pytest.approx(scheme_load(three, kind), abs=HAIR)


@pytest.mark.parametrize(
    ("caches", "rival"),
    [("0.01 0.03 0.04 0.08 0.1", "paper"), ("0.3 0.3 0.3 0.3 0.3", "man"), ("0.1 0.6", "paper")],
)
def test_the_coded_programme_equals_the_known_schemes(caches, rival):
    known = system(caches, 6)
    assert plan_scheme(known, "coded").load == plan_scheme(known, rival).load


@settings(max_examples=5)
@given(cache_vectors(4, 5))
def test_a_solution_becomes_a_scheme_that_rank_proves(caches):
    scheme = plan_scheme(System.of(caches, len(caches) - 1), "coded")
    assert verify(scheme, demands=12).ok


@pytest.mark.parametrize(
    ("caches", "files"),
    [
        ("1/3 5/12", 1),
        ("1e-12 0.3 0.6 0.9", 5),
        ("0.2 0.200000000001 0.5 0.999999999999", 4),
        ("1e-9 2e-9 0.5 0.5", 3),
    ],
)
def test_sizes_near_the_solvers_precision_still_fit_and_decode(caches, files):
    close = system(caches, files)
    scheme = plan_scheme(close, "coded")
    optimum = formulate(Problem([float(m) for m in close.sorted_caches], files, close.clients))[
        0
    ].solve()[0]
    assert scheme.load <= optimum + 10 * HAIR
    assert_delivers(scheme, [1000] * files)


def test_round_caches_give_simple_fractions():
    scheme = plan_scheme(system("0.1 0.3 0.5 0.8", 5), "coded")
    assert scheme.load == Fraction(29, 20)
    assert max(piece.size.denominator for piece in scheme.pieces) <= 1000


@pytest.mark.parametrize(("clients", "holders"), [(2, 2), (5, 5), (6, 1), (7, 3)])
def test_a_programmes_size_is_known_without_writing_it(clients, holders):
    _, variables = formulate(Problem([0.1] * clients, 9, holders))
    assert variable_count(clients, holders) == sum(map(len, vars(variables).values()))


@pytest.mark.slow
def test_nearly_equal_caches_with_many_files_do_not_stall_the_solver():
    close = System.of(spaced(10, "0.4", "0.41"), 10_000)
    assert plan_scheme(close, "coded").load == pytest.approx(1.1877777174, abs=1e-8)


@pytest.mark.parametrize(("low", "high", "files"), [(0, 0.1, 8), (0.05, 0.3, 8), (0.02, 0.4, None)])
def test_picking_the_sets_from_a_rough_solution_keeps_the_optimum(monkeypatch, low, high, files):
    m, sizes, vertex = sorted(map(float, scattered(7, low, high))), [], formulation._vertex
    monkeypatch.setattr(formulation, "_FEW_SETS", 0)
    monkeypatch.setattr(formulation, "_MOST_PICKED", 0.9)
    monkeypatch.setattr(
        formulation, "_vertex", lambda lp, v: sizes.append(len(v.a)) or vertex(lp, v)
    )
    picked = formulation.solve(Problem(m, files, 7))
    load = sum(sum(part.values()) for part in (picked.u, picked.p, picked.t))
    assert load == pytest.approx(formulate(Problem(m, files, 7))[0].solve()[0], abs=HAIR)
    assert max(sizes) < 2**7


def test_small_caches_keep_their_optimum_where_the_rough_solution_uses_too_few_sets():
    small = system("0.004253 0.04126 0.046029 0.057705 0.061132 0.070578 0.1 0.1 0.1", 50)
    solved = build_group(small, 0, 9, Shape("coded", 9)).load
    assert solved == pytest.approx(scheme_load(small, "paper"), abs=HAIR)


def test_caches_in_bytes_cost_no_more_than_a_hair():
    awkward = System.of(scattered(6, 0.05, 0.8), 7)
    optimum = formulate(Problem([float(m) for m in awkward.sorted_caches], 7, 6))[0].solve()[0]
    assert plan_scheme(awkward, "coded").load == pytest.approx(optimum, abs=HAIR)
