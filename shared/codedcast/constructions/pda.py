"""The scheme of a placement delivery array, as Yan and others defined it.

The array has a line for each packet and a column for each client. A star means that the client
holds that packet of every file. Each label is a signal: the XOR of the packets at its places.
"""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations

from codedcast import limits
from codedcast.errors import SchemeError
from codedcast.scheme.model import Lane, Piece, Scheme, Signal

STAR = "*"
Array = Sequence[Sequence[str]]
_Position = tuple[int, int]


def pda_scheme(array: Array, files: int) -> Scheme:
    """Each cache is as large as its column's stars. An error's `where` is (row, column) from 0."""
    _check_shape(array)
    places: dict[str, list[_Position]] = defaultdict(list)
    for row, cells in enumerate(array):
        for column, label in enumerate(cells):
            if label != STAR:
                places[label].append((row, column))
    limits.require_buildable(len(array), len(places), sum(map(len, places.values())))
    stars = [sum(1 << k for k, cell in enumerate(cells) if cell == STAR) for cells in array]
    for label, found in places.items():
        columns = sum(1 << column for _, column in found)
        # One mask for each place settles it. Pairs are tried only to name the clash.
        if columns.bit_count() < len(found) or any(
            columns & ~stars[row] != 1 << column for row, column in found
        ):
            _refuse(array, label, found)
    packets, clients = len(array), len(array[0])
    return Scheme(
        name="pda",
        construction=f"placement delivery array, {packets} × {clients}",
        files=files,
        caches=[Fraction(column.count(STAR), packets) for column in zip(*array, strict=True)],
        pieces=[
            Piece(
                str(row), Fraction(1, packets), {k: 0 for k, c in enumerate(cells, 1) if c == STAR}
            )
            for row, cells in enumerate(array, 1)
        ],
        signals=[
            Signal(Lane(column + 1, str(row + 1)) for row, column in sorted(found, key=_column))
            for found in places.values()
        ],
    )


def _column(place: _Position) -> int:
    return place[1]


def _check_shape(array: Array) -> None:
    if not array or not array[0]:
        raise SchemeError("the array is empty, but it needs a row for each packet")
    limits.require_within(len(array), limits.MAX_PIECES, "rows")
    limits.require_within(len(array[0]), limits.MAX_CLIENTS, "clients")
    for row, cells in enumerate(array):
        if len(cells) != len(array[0]):
            raise SchemeError(
                f"row {row + 1} has {len(cells)} cells, but row 1 has {len(array[0])}: "
                "every row has one for each client",
                (row,),
            )
        if "" in cells:
            place = row, cells.index("")
            raise SchemeError(f"{_cell(place)} is empty, but a cell is * or a label", place)


def _refuse(array: Array, label: str, places: Sequence[_Position]) -> None:
    for first, second in combinations(places, 2):
        if first[0] == second[0] or first[1] == second[1]:
            rule = f"a label comes only once in a {'row' if first[0] == second[0] else 'column'}"
        else:
            corners = (first[0], second[1]), (second[0], first[1])
            bare = [(row, column) for row, column in corners if array[row][column] != STAR]
            if not bare:
                continue
            rule = (
                f"then {_cell(bare[0])} must be *, and it is {array[bare[0][0]][bare[0][1]][:40]}"
            )
        raise SchemeError(
            f"{_cell(first)} and {_cell(second)} clash: both are {label[:40]}, but {rule}", second
        )


def _cell(place: _Position) -> str:
    return f"row {place[0] + 1}, column {place[1] + 1}"
