import pickle
from dataclasses import FrozenInstanceError, replace
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest

import codedcast
from codedcast.errors import InputError, LimitError, SchemeError
from codedcast.scheme.model import Lane, Piece, Scheme, Signal
from codedcast.scheme.system import System
from tests.shared.scheme.samples import by_hand, side_by_side, signal, two_clients


def test_a_hole_takes_one_file_off_the_cost_of_a_holding():
    assert two_clients().cache_use == (Fraction(1, 4), Fraction(1, 4) + Fraction(1, 2) * 2 / 3)
    assert replace(two_clients(), effective_files=5).cache_use[1] == Fraction(13, 20)


def test_a_scheme_is_a_value():
    scheme = two_clients()
    assert {scheme, two_clients(), pickle.loads(pickle.dumps(scheme))} == {scheme}
    assert scheme != replace(scheme, files=4)
    with pytest.raises(FrozenInstanceError):
        scheme.files = 4


def test_numbers_are_kept_exact_however_they_come():
    one = np.int64(1)
    piece = Piece("a", 1 / 3, {one: one})
    assert piece == Piece("a", "1/3", {1: 1})
    assert [type(number) for number in piece.holdings.popitem()] == [int, int]
    assert Lane(one, "ab") == Lane(1, iter(["ab"]))


def test_a_client_is_in_the_group_of_its_pieces():
    assert side_by_side(two_clients(), two_clients()).groups == (1, 2, 1, 2)


@pytest.mark.parametrize(
    ("change", "message", "where"),
    [
        ({"files": 0}, "whole number from 1", ("files",)),
        ({"caches": []}, "no caches", ("caches",)),
        ({"caches": [0, 1.5]}, "cache 2 is 3/2", ("caches", 1)),
        ({"effective_files": 2}, "cannot be below", ("effective_files",)),
        ({"pieces": []}, "no pieces", ("pieces",)),
        ({"pieces": [Piece("", 1)]}, "name is empty", ("pieces", 0, "name")),
        ({"pieces": [Piece("a", 0.5)] * 2}, "two pieces are named 'a'", ("pieces", 1, "name")),
        ({"pieces": [Piece("a", -1)]}, "has size -1", ("pieces", 0, "size")),
        ({"pieces": [Piece("a", 0.5)]}, "add up to 1/2, not to 1$", ("pieces",)),
        ({"pieces": [Piece(name, 0.333) for name in "abc"]}, 'third as "1/3"', ("pieces",)),
        ({"pieces": [Piece("a", 1, {0: 0})]}, "clients are 1 to 2", ("pieces", 0, "holdings")),
        ({"pieces": [Piece("a", 1, {1: 4})]}, "has 0 to 3", ("pieces", 0, "holdings")),
        ({"pieces": [Piece("a", 1, {}, 0)]}, "in group 0", ("pieces", 0, "group")),
        ({"signals": [Signal([])]}, "no lanes", ("signals", 0)),
        ({"signals": [signal("3: a")]}, "client 3", ("signals", 0, "lanes", 0, "client")),
        ({"signals": [signal("1:")]}, "no pieces", ("signals", 0, "lanes", 0, "pieces")),
        ({"signals": [signal("1: a bb")]}, "mean 'b'", ("signals", 0, "lanes", 0, "pieces", 1)),
    ],
)
def test_a_broken_rule_is_named_with_its_place(change, message, where):
    with pytest.raises(SchemeError, match=message) as caught:
        replace(two_clients(), **change)
    assert caught.value.where == where


def test_groups_do_not_mix():
    pieces = {"a": (1, {1: 0}, 1), "b": (1, {2: 0}, 2)}
    with pytest.raises(SchemeError, match="a signal stays within one group"):
        by_hand(2, "1,1", pieces, "1: a + 2: b")
    with pytest.raises(SchemeError, match="a client belongs to one group"):
        by_hand(2, "1,1", pieces, "1: b")


@pytest.mark.parametrize("change", [{"files": 10_001}, {"files": 100_001}, {"caches": [0] * 257}])
def test_limits(change):
    with pytest.raises(LimitError, match="the limit is"):
        replace(two_clients(), **change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Piece(1, 1), "name is 1, but it must be a text"),
        (lambda: Piece("a", None), "size of piece 'a' is None"),
        (lambda: Piece("a", 1, [1, 2]), "must be the holes by client"),
        (lambda: Piece("a", 1, {"1": 0}), "a holder is '1'"),
        (lambda: Piece("a", 1, {1: True}), "holes is True"),
        (lambda: Lane("a", 1), "client is 'a'"),
        (lambda: Lane(1, 12), "must be a list of str"),
        (lambda: Lane(1, {"a", "b"}), "must be a list of str"),
        (lambda: Lane(1, [Piece("a", 1)]), r"pieces\[0\] is Piece.*must be a str"),
        (lambda: Lane(1, "a", "b"), "revealing is 'b'"),
        (lambda: Signal(Lane(1, "a")), "must be a list of Lane"),
        (lambda: replace(two_clients(), signals=[[Lane(1, "a")]]), "must be a Signal"),
        (lambda: replace(two_clients(), caches="0.5,0.5"), "must be a list of shares"),
        (lambda: Scheme(files=2.0, caches=[1], pieces=[], signals=[]), "files is 2.0"),
    ],
)
def test_a_wrong_type_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def with_lanes(*lanes):
    pieces = [Piece("a", "1/4"), Piece("b", "3/4")]
    return Scheme(files=3, caches=[0] * 3, pieces=pieces, signals=[Signal(lanes)])


def test_lanes_that_follow_each_other_are_one_track_in_whatever_order_they_come():
    first, other = Lane(1, "a"), Lane(3, "b")
    second, third = Lane(2, "a", offset=0.25), Lane(3, "b", offset="1/2")
    for lanes in permutations([first, second, third, other]):
        scheme = with_lanes(*lanes)
        assert set(scheme.tracks[0]) == {(first, second, third), (other,)}
        assert scheme.load == Fraction(5, 4)


def test_of_two_lanes_that_end_together_a_lane_follows_the_one_before_it():
    one, two, follower = Lane(1, "a"), Lane(2, "a"), Lane(3, "a", offset="1/4")
    assert with_lanes(one, two, follower).tracks[0] == ((one,), (two, follower))
    assert with_lanes(one, follower, two).tracks[0] == ((one, follower), (two,))


@pytest.mark.parametrize("offset", ["1/3", "-1/4", "1/4"])
def test_an_offset_that_follows_no_free_lane_is_refused(offset):
    with pytest.raises(SchemeError, match=f"client 3 at offset {offset}") as caught:
        with_lanes(Lane(1, "a"), Lane(2, "b", offset="1/4"), Lane(3, "a", offset=offset))
    assert caught.value.where == ("signals", 0, "lanes", 2, "offset")


def test_caches_may_be_given_in_files():
    scheme = replace(two_clients(), caches=["0.75files", "75%"])
    assert scheme.caches == (Fraction(1, 4), Fraction(3, 4))
    with pytest.raises(SchemeError, match="cache 1 is 4/3"):
        replace(scheme, caches=["4files", 1])


def test_only_parities_keep_a_scheme_to_10000_files():
    assert replace(with_lanes(Lane(1, "a")), files=100_000).files == 100_000
    with pytest.raises(LimitError, match="10,000 files with parities"):
        replace(two_clients(), files=10_001)


def test_the_repr_shows_the_load():
    assert "load 3/4, clients 3, files 3" in repr(with_lanes(Lane(1, "b")))


@pytest.mark.parametrize(
    "make",
    [
        lambda many: replace(two_clients(), caches=many),
        lambda many: replace(two_clients(), pieces=many),
        lambda many: replace(two_clients(), signals=many),
        lambda many: System.of(many, 4),
        lambda many: System.for_library([1], many),
        lambda many: codedcast.plan(many, 4),
        lambda many: codedcast.plan([1], many),
    ],
)
def test_too_long_a_list_is_refused_before_its_items_are_read(make):
    with pytest.raises(LimitError, match=r"200,000 \w+ are too many"):
        make([None] * 200_000)
