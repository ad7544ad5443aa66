import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedcast.scheme.field import POLYNOMIALS, field
from tests.shared.coding.oracle import galois_field

pytestmark = pytest.mark.parametrize("bits", [8, 16])


def test_the_polynomial_is_the_one_galois_chooses(bits):
    assert POLYNOMIALS[bits] == int(galois_field(bits).irreducible_poly)


def test_powers_and_logarithms_agree_with_galois(bits):
    powers = np.arange(2**bits - 1)
    values = (galois_field(bits)(2) ** powers).tolist()
    assert field(bits).exp == values
    assert [field(bits).log[value] for value in values] == powers.tolist()


@given(data=st.data())
def test_ratio_agrees_with_galois(bits, data):
    factors = st.lists(st.integers(1, 2**bits - 1), max_size=6)
    above, below = data.draw(factors), data.draw(factors)
    gf = galois_field(bits)
    wanted = gf(1)
    for factor in above:
        wanted = wanted * gf(factor)
    for factor in below:
        wanted = wanted / gf(factor)
    assert field(bits).ratio(iter(above), iter(below)) == int(wanted)
