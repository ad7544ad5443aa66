from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedcast.coding.layout import Cut, Layout
from codedcast.coding.striping import Striping, stripe_count
from tests.shared.scheme.samples import planned, side_by_side, striped, two_clients

MIB = 1 << 20


@pytest.mark.parametrize("clients", [1, 3, 64, 256])
def test_stripes_bound_the_memory_of_a_round(clients):
    assert stripe_count(0, clients) == stripe_count(1000, clients) == 1
    for size in 3 * MIB + 1, 1 << 40:
        stripe = size // stripe_count(size, clients)
        assert 64 << 10 <= stripe <= 2 * MIB
        assert stripe * clients <= 48 * MIB


@given(st.integers(0, 10**6), st.none() | st.integers(1, 40))
def test_stripes_cover_a_file_once(size, stripes):
    striping, position = Striping((size,), stripes, 30_000), 0
    assert sum(count for _, count in striping.runs(0)) == striping.stripes
    for stripe in range(striping.stripes):
        start, length = striping.extent(0, stripe)
        assert start == position
        position += length
    assert position == size


def test_pivots_are_the_smallest_files_and_never_empty():
    striping = Striping((5, 0, 3, 5, 1), 1)
    assert striping.by_size == (4, 2, 0, 3)
    assert striping.rank == {4: 0, 2: 1, 0: 2, 3: 3}


@pytest.mark.parametrize(("files", "empty", "bits"), [(256, 0, 8), (256, 9, 8), (257, 0, 16)])
def test_the_field_has_a_point_for_each_file_that_is_not_empty(files, empty, bits):
    assert Striping((1,) * files + (0,) * empty, 1).field_bits == bits


@given(
    st.lists(st.integers(1, 1000), min_size=1, max_size=8),
    st.integers(0, 10**5),
    st.integers(1, 7),
    st.sampled_from([1, 2]),
)
def test_pieces_are_rounded_down_to_symbols_and_the_scrap_takes_the_rest(
    weights, size, stripes, symbol
):
    sizes = [Fraction(weight, sum(weights)) for weight in weights]
    cut = Cut(Striping((size,) + (1,) * 300 * (symbol - 1), stripes), sizes)
    stripe, position = size // stripes, 0
    for piece, share in enumerate(sizes):
        start, length = cut.span(0, piece)
        assert (start, length % symbol) == (position, 0)
        assert 0 <= share * stripe - length < symbol
        position += length
    assert cut.span(0, cut.scrap) == (position, stripe - position)
    assert cut.span(0, cut.scrap, stripes - 1) == (position, stripe - position + size % stripes)


@pytest.mark.parametrize("files", [4, 300])
def test_the_exact_layout_rounds_nothing(files):
    scheme = planned("1/7,1/5,3/11", files, "paper")
    layout = Layout.exact(scheme)
    size, cut = layout.striping.sizes[0], layout.group_of(1).cut
    assert [Fraction(cut.length(0, piece), size) for piece in range(cut.scrap)] == list(cut.sizes)
    assert layout.worst_bytes() == scheme.load * size


def test_each_group_numbers_its_own_pieces():
    layout = Layout(side_by_side(two_clients(), two_clients()), [120] * 3)
    second = layout.group_of(4)
    assert (second.clients, second.pieces, second.signals) == ((2, 4), (3, 4, 5), (2, 3))
    assert layout.holdings(4) == layout.holdings(3) == {1: 0, 2: 1}


def test_the_worst_bytes_count_scraps_and_remainders():
    # A stripe of 11 has pieces of 2, 2 and 5, and a scrap of 2 for each of the two askers.
    assert striped(two_clients(), [23] * 3, 2).worst_bytes() == 2 * (5 + 2 + 2 * 2) + 2 * 1
