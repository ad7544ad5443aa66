"""Unequal links and a budget. The tables come from an independent programme."""

import random
from dataclasses import replace
from fractions import Fraction

import pytest

from codedcast.coding.in_memory import broadcast_of, decode_files, fill_caches
from codedcast.coding.layout import Layout
from codedcast.coding.rounds import plan_round
from codedcast.coding.step import pace
from codedcast.errors import InputError, NotApplicableError, SchemeError
from codedcast.planning.budget import equal_split, plan_for_budget
from codedcast.planning.planner import plan_scheme
from codedcast.planning.programme.formulation import Problem, formulate
from codedcast.planning.rates import on_links, plan_for_rates
from codedcast.scheme.check import check_scheme
from codedcast.scheme.model import Signal
from codedcast.scheme.system import System
from codedcast.verification.provers import PieceProver
from codedcast.verification.verifier import verify


def numbers(text):
    return tuple(map(Fraction, text.split(",")))


def near(value):
    return pytest.approx(value, abs=6e-5)


@pytest.mark.parametrize(
    ("rates", "caches", "files", "uncoded", "coded"),
    [
        ("1,2,4", "0.1,0.3,0.6", 4, 1.2, 1.1667),
        ("4,2,1", "0.1,0.3,0.6", 4, 0.775, 0.775),
        ("1,1,5", "0.05,0.15,0.45", 4, 1.82, 1.7167),
        ("1,4,2,8", "0.1,0.2,0.3,0.5", 5, 1.325, 1.2875),
    ],
)
def test_the_times_for_given_caches(rates, caches, files, uncoded, coded):
    system = System.of(numbers(caches), files)
    assert plan_for_rates(system, numbers(rates), "uncoded").delivery_time == near(uncoded)
    scheme = plan_for_rates(system, numbers(rates))
    assert scheme.delivery_time == near(coded)
    verdict = verify(scheme)
    assert verdict and verdict.exhaustive
    prover = PieceProver(scheme)
    prover.check(tuple(range(scheme.clients)))
    assert prover.worst_time == scheme.delivery_time


@pytest.mark.parametrize(
    ("rates", "budget", "files", "uncoded", "coded", "equal"),
    [
        ("0.2,0.3,0.6", "1", 4, 4.1667, 4.1667, 4.4444),
        ("2,3,3", "0.6", 4, 0.7333, 0.7267, 0.7333),
        ("1,2,4,8", "1.5", 5, 0.625, 0.625, 0.8229),
        ("1,1,2,2,5,10", "2.4", 7, 0.7578, 0.7578, 0.9933),
    ],
)
def test_the_times_for_a_budget(rates, budget, files, uncoded, coded, equal):
    rates, budget = numbers(rates), Fraction(budget)
    system = System.of([1] * len(rates), files)
    assert plan_for_budget(system, budget, rates, "uncoded").delivery_time == near(uncoded)
    scheme = plan_for_budget(system, budget, rates)
    assert scheme.delivery_time == near(coded) and sum(scheme.caches) <= budget
    split = System.of(equal_split(system.caches, budget), files)
    assert plan_for_rates(split, rates).delivery_time == near(equal)


def drawn(seed, clients):
    draw = random.Random(seed)
    caches = [Fraction(draw.randint(0, 14), 20) for _ in range(clients)]
    rates = tuple(Fraction(draw.choice((2, 2, 3, 4, 9))) for _ in caches)
    return System.of(caches, max(1, clients + draw.randint(-2, 1))), rates


@pytest.mark.parametrize("seed", range(16))
def test_every_demand_decodes_from_what_each_client_hears(seed):
    system, rates = drawn(seed, 3 + seed % 2)
    planned, ignoring = plan_for_rates(system, rates), on_links(plan_scheme(system), rates)
    for scheme in (planned, ignoring):
        verdict = verify(scheme)
        assert verdict and verdict.exhaustive and not verdict.decoder_obstacle
    assert planned.delivery_time <= ignoring.delivery_time


@pytest.mark.parametrize("seed", range(6))
def test_a_budget_reaches_its_programme_within_the_ceilings(seed):
    system, rates = drawn(seed, 4)
    system, budget = replace(system, files=5), sum(system.caches) * Fraction(2, 3)
    scheme = plan_for_budget(system, budget, rates)
    problem = Problem([*map(float, system.caches)], 5, 4, [*map(float, rates)], float(budget))
    assert scheme.delivery_time <= formulate(problem)[0].solve()[0] / min(rates) + 1e-7
    assert sum(scheme.caches) <= budget and all(map(Fraction.__le__, scheme.caches, system.caches))


@pytest.mark.parametrize("clients", [5, 14])
def test_a_small_budget_goes_to_the_slowest_as_the_formula_has_it(clients):
    rates, budget = [Fraction(k + 2) ** 2 for k in range(clients)], Fraction(4, 5)
    saved = max(
        sum(j * budget / (q * rates[j - 1]) for j in range(1, q + 1)) for q in range(1, clients + 1)
    )
    scheme = plan_for_budget(System.of([1] * clients, 20), budget, rates, "uncoded")
    assert scheme.delivery_time == pytest.approx(sum(1 / rate for rate in rates) - saved)


def test_a_signal_that_is_too_fast_for_a_coded_holder_is_caught():
    scheme = plan_scheme(System.of(numbers("0.05,0.15,0.45"), 4))
    deaf = replace(scheme, rates=numbers("4,2,1"))
    with pytest.raises(SchemeError, match="cannot decode"):
        check_scheme(deaf)
    assert {failure.kind for failure in verify(deaf).failures} == {"piece"}
    assert verify(scheme.with_rates(numbers("4,2,1")))


def test_many_clients_are_grouped_by_rate():
    system = System.of([Fraction(2 + k % 5, 20) for k in range(14)], 20)
    rates = [Fraction(10 if k % 3 else 1) for k in range(14)]
    scheme, ignoring = plan_for_rates(system, rates), on_links(plan_scheme(system), rates)
    assert scheme.delivery_time < ignoring.delivery_time * Fraction(9, 10)
    assert verify(scheme, demands=12)


@pytest.mark.parametrize("seed", range(6))
def test_real_files_decode_when_the_faster_bytes_are_withheld(seed):
    system, rates = drawn(seed, 4)
    draw = random.Random(seed)
    files = [draw.randbytes(draw.randint(3000, 4000)) for _ in range(system.files)]
    sizes = list(map(len, files))
    layout = Layout(plan_for_rates(System.for_library(system.caches, sizes), rates), sizes)
    wishes = [draw.sample(range(len(files)), draw.randint(0, 2)) for _ in rates]
    round_ = plan_round(layout, wishes)
    sent = broadcast_of(layout, round_, files)
    speeds = [
        part.rate
        for step in round_.steps
        for part in pace(layout.striping, step, rates) * step.repeats
        for _ in range(part.length)
    ]
    for cache, own, asked in zip(fill_caches(layout, files), rates, wishes, strict=True):
        heard = bytes(byte * (rate <= own) for byte, rate in zip(sent, speeds, strict=True))
        assert decode_files(cache, round_, heard, asked) == [files[file] for file in asked]


def test_what_cannot_have_rates_is_refused():
    system = System.of([Fraction(1, 4)] * 4, 2)
    with pytest.raises(NotApplicableError, match="name no receivers"):
        plan_for_rates(system, numbers("1,2,3,4"), "tian-chen")
    with pytest.raises(InputError, match="2 rates and 4 clients"):
        plan_for_rates(system, numbers("1,2"))
    scheme = plan_for_rates(system, numbers("1,2,3,4"), "man")
    with pytest.raises(SchemeError, match="at most 1 for client 1 to hear it"):
        replace(scheme, signals=[Signal(signal.lanes, 2) for signal in scheme.signals])
