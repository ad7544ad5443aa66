from fractions import Fraction

import pytest

from codedcast.errors import InputError, LimitError
from codedcast.scheme.system import System


def test_shares_are_exact_and_keep_the_users_order():
    made = System.of([0.3, "15/22", Fraction(1, 10)], 22)
    assert made.caches == (Fraction(3, 10), Fraction(15, 22), Fraction(1, 10))
    assert made.order == (3, 1, 2)
    assert made.effective_files == 22


def test_empty_files_count_for_nothing_and_the_smallest_sets_n():
    made = System.for_library([0.5], [0, 100, 250, 0, 400])
    assert (made.files, made.effective_files) == (3, Fraction(15, 2))
    assert System.for_library([0.5], [0, 0]).effective_files == 1


@pytest.mark.parametrize(
    ("caches", "files", "error", "message"),
    [
        ([], 4, InputError, "at least one client"),
        ([0.5, 1.5], 4, InputError, "cache 2 is 1.5"),
        ([-0.1], 4, InputError, "cache 1 is -0.1"),
        (["half"], 4, InputError, "cache 1 is 'half'"),
        ([0.5], 0, InputError, "number of files is 0"),
        ([0.5], 2.5, InputError, "whole number"),
        ([0.5] * 257, 4, LimitError, "the limit is 256 clients"),
        ([0.5], 100_001, LimitError, "the limit is 100,000 files"),
    ],
)
def test_what_is_no_system_is_refused(caches, files, error, message):
    with pytest.raises(error, match=message):
        System.of(caches, files)


@pytest.mark.parametrize(("sizes", "message"), [([], "no files"), ([5, -1], "size is -1")])
def test_what_is_no_library_is_refused(sizes, message):
    with pytest.raises(InputError, match=message):
        System.for_library([0.5], sizes)
