from itertools import combinations
from random import Random

import numpy as np
import pytest

from codedcast.coding.layout import Striping
from codedcast.coding.parity import Recovery, parity_weights
from codedcast.scheme.field import field
from tests.shared.coding.oracle import galois_field


def q_rows(bits, files, holes):
    """Row n gives Q_n in terms of the pivots' pieces. The Cauchy part is galois's own work."""
    gf = galois_field(bits)
    ranks, pivots = gf(np.arange(holes, files))[:, None], gf(np.arange(holes))
    return np.vstack([gf.Identity(holes), ranks / (ranks + pivots)])


def assert_recovers_every_other(bits, rows, known):
    gf, recovery = galois_field(bits), Recovery(field(bits), known)
    targets = [rank for rank in range(len(rows)) if rank not in known]
    weights = gf([recovery.weights(target) for target in targets])
    terms = np.asarray(weights[:, :, None] * rows[list(known)])
    assert np.array_equal(np.bitwise_xor.reduce(terms, axis=1), rows[targets]), known


@pytest.mark.parametrize(("files", "bits"), [(255, 8), (256, 8), (257, 16)])
def test_the_field_has_a_point_for_every_file(files, bits):
    assert Striping((1,) * files, 1).field_bits == bits


@pytest.mark.parametrize(("bits", "files"), [(8, 255), (8, 256), (16, 257), (16, 10_000)])
@pytest.mark.parametrize("holes", [1, 2, 9])
def test_parity_weights_are_a_cauchy_matrix_that_starts_with_ones(bits, files, holes):
    weights = [parity_weights(field(bits), rank, holes) for rank in range(holes, files)]
    assert weights == q_rows(bits, files, holes)[holes:].tolist()
    assert {row[0] for row in weights} == {1}


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("holes", range(1, 8))
def test_any_known_files_of_eight_recover_every_other(bits, holes):
    rows = q_rows(bits, 8, holes)
    for known in combinations(range(8), holes):
        assert_recovers_every_other(bits, rows, known)


@pytest.mark.parametrize(("bits", "files"), [(8, 255), (8, 256), (16, 257)])
@pytest.mark.parametrize("holes", [1, 2, 3, 9, 63, 254])
def test_recovery_at_the_edge_of_the_small_field(bits, files, holes):
    rows, random = q_rows(bits, files, holes), Random(holes)
    shuffled = [random.sample(range(files), holes) for _ in range(4)]
    for known in range(holes), range(files - holes, files), *shuffled:
        assert_recovers_every_other(bits, rows, known)


def test_recovery_in_the_largest_library():
    assert_recovers_every_other(16, q_rows(16, 10_000, 4), [9_999, 0, 4_096, 256])
