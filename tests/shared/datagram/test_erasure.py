import random

import pytest

from codedcast.datagram.erasure import ROWS, interpolate, row_mask


def times(a, b):
    """By shifts, with no tables."""
    product = 0
    while b:
        product ^= a * (b & 1)
        a, b = (a << 1) ^ (0x11D * (a >> 7)), b >> 1
    return product


@pytest.mark.parametrize("shards", [1, 2, 17, 176])
def test_any_rows_as_many_as_the_data_give_the_polynomials_other_values(shards):
    chance = random.Random(shards)
    columns = [chance.randbytes(shards) for _ in range(2)]
    truth = bytearray()
    for row in range(ROWS):
        for coefficients in columns:
            value = 0
            for coefficient in coefficients:
                value = times(value, row) ^ coefficient
            truth.append(value)
    for known in (range(shards), chance.sample(range(ROWS), shards)):
        table, unknown = bytearray(truth), sorted({*range(ROWS)} - {*known})
        for row in unknown:
            table[2 * row : 2 * row + 2] = b"??"
        interpolate(memoryview(table), sum(row_mask(row, 1) for row in known), unknown)
        assert table == truth
