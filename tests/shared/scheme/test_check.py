from dataclasses import replace
from fractions import Fraction

import pytest

from codedcast.errors import InputError, SchemeError
from codedcast.scheme.check import check_scheme
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.model import Lane, Piece, Scheme, Signal
from tests.shared.scheme.samples import by_hand, two_clients


def test_a_cache_is_checked_exactly():
    scheme = two_clients()
    assert check_scheme(scheme) is scheme
    less = [scheme.caches[0], scheme.caches[1] - Fraction(1, 10**30)]
    with pytest.raises(SchemeError, match="client 2 would hold 7/12"):
        check_scheme(replace(scheme, caches=less))


def test_an_undecodable_piece_is_named():
    with pytest.raises(SchemeError, match="client 1 cannot decode piece 'b'"):
        check_scheme(two_clients("1: c", "2: a"))


def test_a_piece_of_size_zero_need_not_arrive():
    assert check_scheme(by_hand(2, "1", {"a": (1, {1: 0}), "b": (0,)})).load == 0


def test_a_scheme_is_carried_over_to_the_files_that_are_not_empty():
    assert fit_scheme(two_clients(), [5, 0, 5, 5]) == two_clients()
    fitted = fit_scheme(two_clients(), [10, 10, 20], [Fraction(1)] * 2)
    assert (fitted.files, fitted.effective_files, fitted.caches) == (3, 4, (1, 1))


@pytest.mark.parametrize(
    ("sizes", "library"), [([9] * 4, "4 equal ones"), ([9, 9, 10], "3 unequal ones")]
)
def test_a_library_that_would_overfill_a_cache_is_refused(sizes, library):
    with pytest.raises(InputError, match=f"{library}: client 2 would hold.*; plan a scheme for"):
        fit_scheme(two_clients(), sizes)


def test_a_fault_of_the_scheme_is_not_blamed_on_the_library():
    with pytest.raises(SchemeError, match=r"^client 2 cannot decode"):
        fit_scheme(two_clients("1: b c"), [9, 9])


def test_the_number_of_clients_must_match():
    with pytest.raises(InputError, match="is for 2 clients, but there are 3"):
        fit_scheme(two_clients(), [9] * 3, [Fraction(1)] * 3)


def test_with_fewer_files_than_clients_nobody_is_said_to_ask_for_different_files():
    with pytest.raises(SchemeError, match="whoever shares a file") as caught:
        check_scheme(by_hand(2, "0,0,0", {"a": (1, {}, 1)}, "1: a", "2: a"))
    assert "client 3" in str(caught.value)
    assert "different files" not in str(caught.value)


def test_a_client_must_hold_the_whole_of_each_other_track():
    def scheme(holders):
        pieces = [Piece("a", "1/2", {1: 0, 2: 0}), Piece("b", "1/2", holders)]
        lanes = [Lane(3, "a"), Lane(1, "b"), Lane(2, "b", offset="1/2")]
        return Scheme(files=3, caches=[1, 1, 1], pieces=pieces, signals=[Signal(lanes)])

    assert check_scheme(scheme({3: 0})).load == 1
    with pytest.raises(SchemeError, match="client 3 cannot decode piece 'a'"):
        check_scheme(scheme({}))
