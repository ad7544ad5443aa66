"""The table of `scatter`, and a cache's blobs, against the definition block by block."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from codedcast.coding.digest import digest
from codedcast.coding.scattered import Column, draws
from codedcast.coding.striping import LONGEST_STRIPE
from codedcast.demand.scattering import blank_scatter, fitted, graded
from codedcast.scheme.scatter import ROWS, WHOLE
from tests.shared.demand.libraries import cache_plan, holds, scattered

BLOCK = 256
# Empty, under a block, a block, and beyond a turn of the table and a stripe.
SIZES = [0, 5, BLOCK, 70_001, ROWS * BLOCK, LONGEST_STRIPE + 300_007]
FILES = [Random(size).randbytes(size) for size in SIZES]
KEYS = [digest(file) for file in FILES]
WEIGHTS = [1, 9, 5, 4, 1, 2]
BUDGETS = [0, 400_000, 1_500_000, sum(SIZES)]
SCATTER = scattered(BUDGETS, SIZES, WEIGHTS, KEYS, block_bytes=BLOCK)


def read(file, ranges):
    for start, view in ranges:
        view[:] = FILES[file][start : start + len(view)]


def stored(blob, position=0):
    data = bytearray()
    for at, part in blob.stream(read, position):
        assert at == position + len(data)
        data += part
    return bytes(data)


def test_positions_are_the_same_where_numpy_counts_in_32_bits(monkeypatch):
    def positions():
        return Column.of(draws(SCATTER, 1), BLOCK).positions(KEYS[3], 5 << 30, [0, 1, 4_095])

    expected, arange = positions().tolist(), np.arange
    monkeypatch.setattr(np, "arange", lambda *ends, dtype=np.int32: arange(*ends, dtype=dtype))
    assert positions().tolist() == expected


def test_each_row_deals_every_stratum_once():
    scatter = blank_scatter(24, b"", 0.1)
    table = np.array([draws(scatter, client) for client in range(24)], np.int64)
    assert (np.sort((table * 24 + 23) // WHOLE, axis=0) == np.arange(24)[:, None]).all()
    assert abs(table.mean(axis=1) / WHOLE - 0.5).max() < 0.02


def test_the_table_never_changes_since_stored_caches_rest_on_it():
    scatter = replace(blank_scatter(3, b"", 0.1), columns=(0, 2, 7))
    assert [digest(draws(scatter, k).astype("<i4").tobytes()).hex()[:8] for k in range(3)] == [
        "f517fe9d",
        "a1bb62ea",
        "be2d8093",
    ]


@pytest.mark.parametrize("client", range(4))
def test_a_blob_has_just_the_held_blocks_where_the_column_says(client):
    plan = cache_plan(SCATTER, client, SIZES, KEYS)
    column = Column(plan.column)
    for file, data in enumerate(FILES):
        blob, blocks = plan.held(file), np.arange(-(-len(data) // BLOCK))
        kept, lacking = stored(blob), []
        assert (blob.id, blob.length) == (column.blob(KEYS[file][:8]), len(kept))
        for block, at in enumerate(column.positions(KEYS[file][:8], len(data), blocks).tolist()):
            own = data[block * BLOCK : (block + 1) * BLOCK]
            if holds(SCATTER, client, file, KEYS[file], block):
                assert kept[at : at + len(own)] == own
            else:
                assert at >= len(kept)
                lacking += range(block * BLOCK, block * BLOCK + len(own), 64)
        runs = plan.lacking(file, (0, len(data)))
        assert [at for low, high in runs for at in range(low, high, 64)] == lacking
    assert 0 <= BUDGETS[client] - sum(plan.lengths().values()) < 8 * BLOCK


def test_a_larger_share_appends_and_a_fill_resumes_anywhere():
    small = cache_plan(SCATTER, 1, SIZES, KEYS).held(5)
    more = fitted(SCATTER, [0, 2_900_000, 0, 0], SIZES, KEYS)
    large = cache_plan(more, 1, SIZES, KEYS).held(5)
    assert small.id == large.id and 0 < small.length < large.length
    for position in small.length, 1, large.length - 1, large.length:
        assert stored(large)[position:] == stored(large, position)
    assert stored(small) + stored(large, small.length) == stored(large)


def test_the_spans_of_the_stripes_make_up_the_blob():
    blob = cache_plan(SCATTER, 2, SIZES, KEYS).held(5)
    parts = [(at, bytes(data)) for stripe in (0, 1) for at, data in blob.records(read, stripe, [5])]
    assert [(at, len(data)) for at, data in parts] == blob.spans(0, 5) + blob.spans(1, 5)
    assert b"".join(data for _, data in sorted(parts)) == stored(blob)


def test_equal_files_share_a_blob_and_are_paid_for_once():
    sizes, keys = [70_001] * 3, [KEYS[3], KEYS[3], KEYS[4]]
    scatter = fitted(blank_scatter(1, graded([1, 50, 7]), 0.2), [80_000], sizes, keys)
    plan = cache_plan(scatter, 0, sizes, keys)
    assert plan.held(0).length == plan.held(1).length
    assert 80_000 - 4096 < sum(plan.lengths().values()) <= 80_000


@pytest.mark.parametrize("packed", [b"", b"\x0c" + bytes(2 * ROWS), b"\x11" + bytes(2 * ROWS)])
def test_a_malformed_column_is_refused(packed):
    with pytest.raises(ValueError, match="a column has"):
        Column(packed)
