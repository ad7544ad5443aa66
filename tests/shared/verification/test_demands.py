from itertools import product

import pytest

from codedcast.verification.demands import choose_demands
from tests.shared.scheme.samples import planned


def chosen(files, most, seed=0):
    return list(choose_demands(planned("0.3,0.1,0.2", files), most, seed))


@pytest.mark.parametrize("most", [125, 1000])
def test_every_demand_comes_once_if_there_is_room(most):
    demands = chosen(4, most)
    assert len(demands) == 125
    assert set(demands) == set(product([0, 1, 2, 3, None], repeat=3))


@pytest.mark.parametrize(("files", "most"), [(4, 124), (4, 30), (10_000, 200)])
def test_a_sample_follows_its_seed_and_has_no_demand_twice(files, most):
    assert len(set(chosen(files, most))) == most
    assert chosen(files, most) == chosen(files, most) != chosen(files, most, seed=1)


def test_different_files_come_first():
    assert chosen(10_000, 2) == [(2, 0, 1), (9997, 9999, 9998)]


def test_a_sample_of_a_large_library_has_repeats_and_idle_clients():
    drawn = chosen(10_000, 200)[8:]
    assert {len(set(demand)) for demand in drawn if None not in demand} == {1, 2, 3}
    assert {demand.count(None) for demand in drawn} >= {0, 1, 2}
