"""A placement delivery array as people have it: a CSV, aligned text, or pasted from LaTeX."""

import csv
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import dropwhile, product
from numbers import Integral
from typing import TypeVar

from codedcast import limits
from codedcast.constructions.pda import STAR, Array, pda_scheme
from codedcast.errors import InputError, LimitError, SchemeError
from codedcast.formats.text import PathLike, read_text
from codedcast.scheme.model import Scheme
from codedcast.values.arguments import ordered, refusal
from codedcast.values.names import printable
from codedcast.values.units import format_bytes

# No array within the limits on rows and labels needs more.
_MOST_BYTES = 32 << 20
_LONGEST_ROW = 100_000
_STARS = {*"*∗★☆⋆✱", "\\*", "\\ast", "\\star", "\\bigstar", "\\textasteriskcentered"}
# A label may be a set such as {1,2}, whose commas separate nothing.
_SET = r"\{[^{}]*\}|\([^()]*\)"
_COMMENT = re.compile(r"(?<!\\)%.*")
_BRACES = r"\{(?:[^{}]|\{[^{}]*+\})*+\}"
_BEGIN = re.compile(
    rf"\\begin\{{(?:\w*matrix\*?\}}(?:\[\w\])?|(?:array|tabular)\}}\s*(?:\[\w\])?\s*{_BRACES})"
)
_ROW_END = re.compile(r"\\\\(?:\[[^]\n]{0,20}\])?|\\cr\b")
_DECORATION = re.compile(
    r"\\(?:cline|cdashline|(?:text|cell|row)?color)(?:\[\w+\])?\{[^{}]{0,80}\}"
    r"|\\(?:hline|hdashline|(?:top|mid|bottom)rule|(?:math|text)(?:bf|rm|it|sf|tt)|text|bm|bf"
    r"|boldsymbol|boxed|underline|q?quad)\b|\\[,;! ()[\]]|[$~]"
)
_SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
# A comment, a spreadsheet's note on its separator, or the rule under a table's row.
_NO_ROW = re.compile(rf'\s*(?:"?(?!{_SPREADSHEET_ERROR})#.*|"?sep=.*|[-=+|:,;"\s]*)')

_Item = TypeVar("_Item")
Line = tuple[int, list[str]]


def read_pda(path: PathLike, files: int | None = None) -> Scheme:
    """The array's scheme for `files` files, by default one for each client."""
    name = os.fspath(path)
    if os.path.isfile(path) and os.path.getsize(path) > _MOST_BYTES:
        raise LimitError(f"the array {name} is too large: the limit is {format_bytes(_MOST_BYTES)}")
    text = read_text(path, "the array", fallback=True)
    lines: list[Line] = []
    try:
        lines = _lines(text)
        return _scheme([cells for _, cells in lines], files)
    except SchemeError as error:
        row = error.where[0] if error.where else None
        place = f"{name}, line {lines[row][0]}" if isinstance(row, int) else name
        raise SchemeError(printable(f"{place}: {error}"), error.where) from None
    except InputError as error:
        raise type(error)(printable(f"{name}: {error}")) from None


def pda_from_rows(rows: object, files: int | None) -> Scheme:
    """From a list of rows of cells, or from the text that a file would have."""
    if isinstance(rows, str):
        return _scheme([cells for _, cells in _lines(rows)], files)
    listed = ordered(rows, "rows", 'a list of rows such as [["*", 1], [1, "*"]], or their text')
    limits.require_within(len(listed), limits.MAX_PIECES, "rows")
    if listed and all(isinstance(row, str) for row in listed):
        return pda_from_rows("\n".join(listed), files)
    array = []
    for number, row in enumerate(listed, 1):
        cells = ordered(row, f"row {number}", 'a list of cells such as ["*", 1, 2]')
        for column, cell in enumerate(cells, 1):
            if isinstance(cell, bool) or not isinstance(cell, str | Integral | tuple):
                raise refusal(cell, f"row {number}, column {column}", '"*" or a label such as 1')
        array.append([_cell(str(cell)) for cell in cells])
    return _scheme(array, files)


def _scheme(array: Array, files: int | None) -> Scheme:
    """An error's `where` starts with a row of `array`, though its words count without headings."""
    heading_row, heading_column = _find_headings(array)
    rows = [row for row in range(len(array)) if row != heading_row]
    bare = [[cell for k, cell in enumerate(array[row]) if k != heading_column] for row in rows]
    try:
        return pda_scheme(bare, len(bare[0]) if files is None and bare else files or 0)
    except SchemeError as error:
        where = (rows[int(error.where[0])], *error.where[1:]) if error.where else ()
        headed = (heading_row, heading_column) != (None, None)
        raise SchemeError(f"{error}{', not counting the headings' * headed}", where) from None


def _find_headings(array: Array) -> tuple[int | None, int | None]:
    """The row and the column that are headings, if any, wherever they stand."""
    found = []
    for row, column in _likely_headings(array):
        top, left = _headings([_to_front(cells, column) for cells in _to_front(array, row)])
        found.append((row if top else None, column if left else None))
    return min(found, key=lambda places: places.count(None))


def _likely_headings(array: Array) -> Iterable[tuple[int, int]]:
    """The first lines, or ones without a star: words, or too many numbers in order for a slip."""

    def likely(lines: Iterable[Sequence[str]]) -> list[int]:
        for at, line in enumerate(lines):
            if at and STAR not in line:
                numbers = [*filter(str.isdigit, line)]
                if not numbers or (len(numbers) > 3 and _counts_up(numbers)):
                    return [0, at]
        return [0]

    if len(set(map(len, array))) != 1:
        return [(0, 0)]
    return product(likely(array), likely(zip(*array, strict=True)))


def _to_front(items: Sequence[_Item], place: int) -> Sequence[_Item]:
    return [items[place], *items[:place], *items[place + 1 :]] if place else items


def _headings(array: Array) -> tuple[bool, bool]:
    """Whether the first row and the first column are headings.

    A line without a star can also be part of the array, but then its labels come nowhere else.
    """
    if len(array) < 2 or len(array[1]) < 2 or not all(array):
        return False, False
    row, column = array[0], [cells[0] for cells in array]
    inner = [cell for cells in array[1:] for cell in cells[1:]]
    # Where spaces part the cells, an empty corner leaves no trace.
    cornerless = len(row) == len(array[1]) - 1
    if STAR not in (*row, *column) and (
        cornerless
        or not row[0]
        or (_counts_up(row[1:]) and _counts_up(column[1:]))
        or (_is_heading(row[1:], inner) and _is_heading(column[1:], inner))
    ):
        return True, True
    top = _is_heading(row, [*column[1:], *inner])
    return top, not top and _is_heading(column, [*row[1:], *inner])


def _is_heading(line: Sequence[str], others: Sequence[str]) -> bool:
    """Words beside numbered labels, or numbers in order of which several are labels too."""
    labels = set(others) - {STAR}
    if STAR in line or "" in line or not labels:
        return False
    if not any(map(str.isdigit, line)):
        return all(map(str.isdigit, labels))
    return _counts_up(line) and len(labels.intersection(line)) > 1


def _counts_up(line: Sequence[str]) -> bool:
    return any(list(line) == [str(first + n) for n in range(len(line))] for first in (0, 1))


def _lines(text: str) -> list[Line]:
    """Each row's line in the text, and its cells."""
    text = re.sub(r"(?m)^ *```\w*$", "", text)
    latex = re.search(r"&|\\\\|\\begin", text)
    rows, labels, places = [], {STAR, ""}, 0
    for line, cells in (_latex_rows if latex else _table_rows)(text):
        if broken := next(
            (c for c in cells if c[:1] == "#" and re.match(_SPREADSHEET_ERROR, c)), None
        ):
            raise InputError(
                f"line {line} has the spreadsheet's error {broken[:40]}; correct that cell"
            )
        rows.append((line, cells))
        labels.update(cells)
        places += len(cells) - cells.count(STAR) - cells.count("")
        _within(len(labels) - 2, limits.MAX_SIGNALS, "labels")
        _within(places, limits.MAX_LANE_PIECES, "cells with a label")
    if any(sum(map(bool, cells)) > 1 for _, cells in rows):
        rows = list(dropwhile(lambda row: _is_title(row[1]), rows))
    # A table may have a border, and a spreadsheet empty columns around it.
    if rows:
        filled = [[k for k, cell in enumerate(cells) if cell] for _, cells in rows]
        first = min((found[0] for found in filled if found), default=0)
        last = max((found[-1] for found in filled if found), default=0)
        rows = [(line, cells[first : last + 1]) for line, cells in rows if any(cells)]
    return rows


def _is_title(cells: Sequence[str]) -> bool:
    """Words in a single cell, such as "Users" above the columns, or an empty row."""
    filled = [cell for cell in cells if cell]
    return len(filled) < 2 and not any(cell == STAR or cell.isdigit() for cell in filled)


def _table_rows(text: str) -> Iterator[Line]:
    _within(text.count("\n"), limits.MAX_PIECES, "rows", slack=4)
    lines = [(n, row) for n, row in enumerate(text.split("\n"), 1) if not _NO_ROW.fullmatch(row)]
    _within(max((len(row) for _, row in lines), default=0), _LONGEST_ROW, "characters in a row")
    bare = re.sub(f'"[^"]*"|{_SET}', "", "\n".join(row for _, row in lines[:20]))
    separator = next((sign for sign in "\t;|," if sign in bare), None)
    for line, row in lines:
        cells = _split(row, separator, line) if separator else row.replace('"', "").split()
        yield line, list(map(_cell, cells))


def _split(row: str, separator: str, line: int) -> list[str]:
    if '"' not in row:
        return re.findall(rf"((?:{_SET}|[^{separator}])*)[{separator}]", row + separator)
    try:
        return next(csv.reader([row], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise InputError(f"line {line} has a cell without an end; close its double quote") from None


def _latex_rows(text: str) -> Iterator[Line]:
    text = _COMMENT.sub("", text)
    starts = [begin.end() for begin in _BEGIN.finditer(text)]
    if len(starts) > 1:
        raise InputError(f"there are {len(starts)} arrays in this LaTeX; keep one")
    start = starts[0] if starts else 0
    body = text[start:].partition("\\end{")[0]
    _within(max(body.count("\\\\"), body.count("\n")), limits.MAX_PIECES, "rows", slack=4)
    # A paste that lost its backslashes still has its line ends.
    written = _ROW_END.split(body) if _ROW_END.search(body) else body.splitlines(keepends=True)
    line = text.count("\n", 0, start) + 1
    for row in written:
        _within(len(row), _LONGEST_ROW, "characters in a row")
        plain = _DECORATION.sub("", row)
        if plain.strip():
            own = line + plain[: len(plain) - len(plain.lstrip())].count("\n")
            yield own, list(map(_cell, plain.split("&")))
        line += row.count("\n")


def _within(count: int, limit: int, what: str, slack: int = 1) -> None:
    """On the way, so that nothing large is read to its end. `slack` allows for what is blank."""
    if count > limit * slack:
        raise LimitError(f"there are too many {what}: the limit is {limit:,}")


def _cell(written: str) -> str:
    """The same label however it is spelt: 1, 01, 1.0 and {1}."""
    cell = written.strip()
    if cell == STAR or (cell.isascii() and cell.isdigit() and cell[0] != "0"):
        return cell
    cell = re.sub(r"[\u200b\ufeff]", "", unicodedata.normalize("NFKC", cell)).strip("' ")
    cell = re.sub(r" ?([{(,)}]) ?", r"\1", " ".join(cell.split()))
    while inner := re.fullmatch(r"\{([^,]{0,200})\}", cell):
        cell = inner[1]
    if number := re.fullmatch(r"0*([0-9]+?)(?:\.0+)?", cell[:100]):
        return number[1]
    return STAR if cell in _STARS else cell
