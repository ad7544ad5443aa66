"""What is broadcast for a demand, before any byte is."""

from fractions import Fraction
from itertools import accumulate, product
from math import comb

import pytest

from codedcast.coding.layout import Layout
from codedcast.coding.plain import PlainSending
from codedcast.coding.rounds import plan_round, plan_step
from codedcast.coding.striping import Stripe
from tests.shared.scheme.samples import REGIONS, by_hand, planned, striped, two_clients


def sent(layout, demand, step=None):
    """Each signal as its lanes of (file, piece name)."""
    pieces = layout.scheme.pieces
    return [
        [[(span.file, pieces[span.piece].name) for span in lane] for lane in signal.lanes]
        for signal in (step or plan_step(layout, demand)).transmissions
    ]


def load(layout, demand):
    return Fraction(plan_step(layout, demand).length, layout.striping.sizes[0])


def test_different_files_get_the_scheme_as_it_is_written():
    assert sent(Layout.exact(two_clients()), (2, 0)) == [[[(2, "c")]], [[(2, "b")], [(0, "a")]]]


def test_a_repeated_demand_needs_no_second_copy():
    assert load(Layout.exact(two_clients()), (1, 1)) == Fraction(3, 4)


def test_an_idle_client_has_no_lane():
    assert sent(Layout.exact(two_clients()), (1, None)) == [[[(1, "c")]], [[(1, "b")]]]


def test_nobody_asking_and_empty_files_cost_nothing():
    layout = Layout(two_clients(), [120, 0, 120, 120])
    for demand in (None, None), (1, 1), (1, None):
        step = plan_step(layout, demand)
        assert (step.transmissions, step.length, step.stuck) == ((), 0, ())


@pytest.fixture
def two_holes():
    pieces = {"a": (1, {3: 2, 4: 2, 5: 2})}
    return by_hand(6, "0,0,2/3,2/3,2/3", pieces, "1: a", "2: a")


def test_another_file_stands_in_for_a_repeat_so_that_two_holes_are_filled(two_holes):
    first, second = sent(Layout.exact(two_holes), (0, 0, 3, 4, 5))
    assert first == [[(0, "a")]]
    assert second != first


def test_the_stand_in_is_the_shortest_file_that_is_not_to_be_avoided(two_holes):
    layout = Layout(two_holes, [100, 90, 80, 100, 100, 100])
    assert sent(layout, (0, 0, 3, 4, 5))[1] == [[(2, "a")]]
    demand = 0, 0, 3, 4, 5
    (avoiding,) = plan_round(layout, [[file] for file in demand], avoid={2}).steps
    assert sent(layout, demand, avoiding)[1] == [[(1, "a")]]


def test_plain_sending_wins_when_it_is_shorter(two_holes):
    assert load(Layout.exact(two_holes), (4, 4, 4, 4, None)) == 1


def test_a_faulty_scheme_names_who_is_left_short():
    layout = Layout.exact(two_clients("1: b + 2: a"))
    assert plan_step(layout, (0, 1)).stuck == (1, 2)
    assert plan_step(layout, (None, 1)).stuck == (2,)


def test_a_faulty_scheme_still_serves_the_others():
    step = plan_step(Layout.exact(two_clients("1: c", "1: b")), (0, 1))
    assert (step.stuck, sum(map(bool, step.listing(1).parts))) == ((2,), 2)


def test_a_piece_sent_twice_to_one_client_is_no_repeated_demand():
    scheme = by_hand(3, "0,1/3", {"a": (1, {2: 2})}, "1: a", "1*: a + 2: a")
    assert sent(Layout.exact(scheme), (0, 1))[0] == [[(0, "a")]]
    assert plan_step(Layout.exact(scheme), (0, 1)).stuck == ()


def test_plain_delivery_relies_on_plain_holdings():
    layout = Layout(two_clients(), [120] * 3)
    assert PlainSending(layout, {1: (Stripe(0, 0),), 2: (Stripe(1, 0),)}).length == 180
    assert PlainSending(layout, {1: (Stripe(2, 0),), 2: (Stripe(2, 0),)}).length == 120


@pytest.mark.parametrize(("clients", "t"), [(6, 2), (5, 1), (6, 3), (7, 4)])
def test_man_sends_the_signals_of_the_formula_for_any_number_of_files_asked(clients, t):
    layout = Layout.exact(planned(",".join([f"{t}/{clients}"] * clients), clients, "man"))
    for asked in range(1, clients + 1):
        signals = comb(clients, t + 1) - comb(clients - asked, t + 1)
        spread = [k % asked for k in range(clients)]
        heaped = [min(k, asked - 1) for k in range(clients)]
        for demand in spread, heaped:
            assert len(plan_step(layout, demand).transmissions) == signals, demand
            assert load(layout, demand) == Fraction(signals, comb(clients, t))


@pytest.mark.parametrize("name", ["man", "auto"])
def test_three_pairs_take_19_signals_and_no_demand_takes_more(name):
    scheme = planned(",".join(["1/3"] * 6), 3, name)
    assert len(plan_step(Layout.exact(scheme), (0, 0, 1, 1, 2, 2)).transmissions) == 19
    assert (len(scheme.signals), scheme.load) == (20, Fraction(19, 15))


def test_signals_lie_end_to_end_and_only_remainders_are_beyond_a_stripe():
    sizes = [1003, 1000, 1001, 1002]
    layout = striped(planned(REGIONS["III, large"][0], 4), sizes, 4)
    for demand in product([0, 1, 3, None], repeat=3):
        steps = plan_round(layout, [() if n is None else [n] for n in demand]).steps
        for step in steps:
            edges = list(accumulate((s.length for s in step.transmissions), initial=0))
            assert [s.offset for s in step.transmissions] == edges[:-1]
            assert step.length == edges[-1]
            for signal in step.transmissions:
                assert signal.length == max(sum(s.length for s in lane) for lane in signal.lanes)
        remainders = sum(sizes[file] % 4 for file in set(demand) - {None})
        assert not steps or steps[-1].length - steps[0].length == remainders
