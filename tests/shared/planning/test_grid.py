import random
from fractions import Fraction

import pytest
from hypothesis import given, settings

from codedcast.coding.layout import Layout
from codedcast.coding.rounds import plan_round
from codedcast.constructions.grid import Grid, GridCell, folded_load
from codedcast.constructions.grid import load as mean_pressure
from codedcast.drafting.draft import assemble
from codedcast.planning.groups import grids
from codedcast.planning.groups.spare_room import use_spare_room
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.check import check_scheme
from codedcast.scheme.system import System
from codedcast.verification.verifier import verify
from tests.shared.planning.checks import assert_delivers, scheme_load, spaced, systems

HALF, THIRD = Fraction(1, 2), Fraction(1, 3)
UNEVEN = Grid(
    (
        (GridCell(THIRD, (1,)), GridCell(HALF, (2, 3)), GridCell(1 - THIRD - HALF)),
        (GridCell(Fraction(2, 5), (4,)), GridCell(Fraction(3, 5), (5, 6, 7))),
    )
)
FOLDED = grids.exact_grid([THIRD] * 11, ((2, 1, 1), (2, 1, 1), (1, 1, 1)), folded=True)


def built(grid, draft=None, caches=None):
    caches = caches or [share for _, share in sorted(grid.shares.items())]
    unsorted = System.of(caches, 20)
    vars(unsorted)["order"] = tuple(range(1, len(caches) + 1))
    return check_scheme(assemble(unsorted, [draft or grid.draft()], "grid", ""))


def formula(grid, asked=None):
    """The signals' length when client k asks for `asked[k - 1]` files, or else for one."""

    def pressure(cell):
        return (1 / float(cell.width) - 1) * sum(asked[k - 1] if asked else 1 for k in cell.clients)

    if grid.folded:
        return folded_load([[pressure(cell) for cell in axis] for axis in grid.axes])
    return mean_pressure([[(pressure(c), float(c.width)) for c in axis] for axis in grid.axes])


def holdings(scheme, client):
    return {(piece.name, piece.size) for piece in scheme.pieces if client in piece.holdings}


@pytest.mark.parametrize("grid", [UNEVEN, FOLDED])
def test_the_formula_gives_the_signals_length_for_any_amounts_asked(grid):
    scheme, draw = built(grid), random.Random(1)
    assert scheme.cache_use == scheme.caches
    assert formula(grid) == pytest.approx(scheme.load)
    size = {piece.name: piece.size for piece in scheme.pieces}
    for _ in range(10):
        asked = [draw.choice([0, 1, 2.5, 7]) for _ in scheme.caches]
        length = sum(
            max(
                sum(size[p] * asked[lane.client - 1] for lane in t for p in lane.pieces) for t in ts
            )
            for ts in scheme.tracks
        )
        assert formula(grid, asked) == pytest.approx(length)


def test_folding_divides_the_pieces_by_the_cells_of_an_axis():
    scheme = plan_scheme(System.of(["0.2"] * 25, 100), "grid")
    assert (scheme.load, len(scheme.pieces)) == (4, 5**4)


def test_spare_room_shortens_the_signals_where_every_longest_track_has_some():
    square = Grid(
        ((GridCell(HALF, (1,)), GridCell(HALF, (2,))), (GridCell(HALF, (3,)), GridCell(HALF, (4,))))
    )
    for caches, load in (("3/4 1/2 3/4 1/2", Fraction(3, 4)), ("3/4 3/4 1/2 1/2", 1)):
        m = [Fraction(share) for share in caches.split()]
        further, promised = use_spare_room(square, m, 20)
        scheme = built(square, square.draft(further), m)
        assert scheme.load == promised == load
        assert sum(scheme.cache_use) == 2 + 2 * (1 - load)


@settings(max_examples=40)
@given(systems(1, 14))
def test_grids_fit_and_decode_for_any_caches(drawn):
    scheme = plan_scheme(drawn, "grid")
    assert scheme.load <= min(drawn.files, sum(1 - m for m in drawn.caches) + 1e-4)
    assert scheme.load == scheme_load(drawn, "grid")


@pytest.mark.parametrize(
    ("caches", "load"),
    [
        (["0.2"] * 25, 4),
        (spaced(64, "0.05", "0.7"), 9.9),
        pytest.param(spaced(64, "0.05", "0.2"), 18.8, marks=pytest.mark.slow),
        pytest.param(["0.25"] * 64, 8.74, marks=pytest.mark.slow),
        pytest.param(spaced(256, "0.05", "0.7"), 32.1, marks=pytest.mark.slow),
    ],
)
def test_grids_and_auto_beat_the_plain_seating_rule(caches, load):
    """Without the two savings, the loads are 4, 10, 19, 9 and 32.97."""
    many = System.of(caches, 300)
    assert scheme_load(many, "auto") <= scheme_load(many, "grid") <= load


@pytest.mark.parametrize(
    "caches", [["0.2"] * 25, pytest.param(spaced(64, "0.05", "0.7"), marks=pytest.mark.slow)]
)
def test_on_files_of_8_mib_the_broadcast_is_within_two_percent_of_the_load(caches):
    sizes = [8 << 20] * 100
    scheme = plan_scheme(System.for_library(caches, sizes))
    length = plan_round(Layout(scheme, sizes), [[k] for k in range(len(caches))]).length
    assert "grid" in scheme.construction
    assert scheme.load * sizes[0] <= length <= scheme.load * sizes[0] * Fraction(102, 100)


@pytest.mark.parametrize("grid", [UNEVEN, FOLDED])
def test_grids_deliver_real_files_also_with_spare_room(grid):
    m = [share + Fraction(1, 10) for _, share in sorted(grid.shares.items())]
    further, load = use_spare_room(grid, m, 20)
    scheme = built(grid, grid.draft(further), m)
    assert load < formula(grid)
    assert set(scheme.groups) == {1}
    assert verify(scheme, demands=5).ok
    assert_delivers(scheme, [3001 + 97 * file for file in range(20)])
