from fractions import Fraction
from itertools import product

import pytest

from codedcast.planning.planner import plan_scheme
from codedcast.scheme.model import Lane, Piece, Scheme, Signal
from tests.shared.planning.checks import assert_delivers, system


def longest_real_broadcast(scheme, size):
    demands = list(product(range(1, scheme.files + 1), repeat=scheme.clients))
    broadcasts = assert_delivers(scheme, [size] * scheme.files, demands, decoders=())
    return Fraction(max(len(broadcast.data) for broadcast in broadcasts), size)


@pytest.mark.parametrize(
    ("name", "caches", "files"),
    [
        ("paper", "0.1 0.2 0.3", 4),
        ("man", "1/4 1/4 1/4 1/4", 2),
        ("man", "0.3 0.3 0.3 0.3", 2),
        ("local", "0.2 0.5 0.7", 2),
        ("none", "0 0 0", 2),
    ],
)
def test_the_load_is_the_longest_broadcast_of_any_demand(name, caches, files):
    scheme = plan_scheme(system(caches, files), name)
    assert longest_real_broadcast(scheme, 1800) == scheme.load


@pytest.mark.parametrize("name", ["coded", "uncoded", "decentralized"])
def test_with_fewer_files_than_clients_no_demand_exceeds_the_load(name):
    scheme = plan_scheme(system("0.1 0.3 0.5 0.8", 2), name)
    assert longest_real_broadcast(scheme, 180_000) <= scheme.load


def test_a_signal_is_as_long_as_its_longest_lane():
    scheme = Scheme(
        files=2,
        caches=["1/4", "3/4"],
        pieces=[Piece("1", "1/4", {1: 0}), Piece("2", "3/4", {2: 0})],
        signals=[Signal([Lane(1, ["2"]), Lane(2, ["1"])])],
    )
    assert scheme.load == Fraction(3, 4)


def test_wasteful_signals_give_way_to_sending_plain():
    twice = [Signal([Lane(1, ["∅"])]), Signal([Lane(1, ["∅", "1"])])]
    pieces = [Piece("∅", "1/2"), Piece("1", "1/2", {1: 0})]
    assert Scheme(files=2, caches=["1/2"], pieces=pieces, signals=twice).load == Fraction(1, 2)
