"""Named columns out of a CSV file as spreadsheets save it."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

from codedcast.errors import InputError
from codedcast.values.names import suggestion

_SEPARATORS = ",;\t|"
_LINES_BEFORE_THE_HEADER = 100
_END = "\0"


def read_columns(text: str, columns: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and its cells in these columns, untrimmed. Errors begin with their line.

    The header is the first line that names every column, and it shows the separator.
    """
    lines = io.StringIO(text)
    start, separator, header = _find_header(lines, columns)
    places = [header.index(column) for column in columns]
    for line, cells in _rows(lines, separator, start):
        if not any(map(str.strip, cells)) or [_heading(cell) for cell in cells] == header:
            continue
        if cells[0].lstrip().startswith("#") and not any(map(str.strip, cells[1:])):
            continue
        if len(cells) <= max(places):
            missing = next(c for c in columns if header.index(c) >= len(cells))
            raise InputError(
                f"line {line}: the row ends before its {missing}; "
                f"give it the header's columns, with {separator!r} between them"
            )
        if any(map(str.strip, cells[len(header) :])):
            raise InputError(
                f"line {line}: the row has more cells than the header; "
                f"put a name that contains {separator!r} in double quotes"
            )
        yield line, [cells[place] for place in places]


def _rows(lines: Iterator[str], separator: str, start: int) -> Iterator[tuple[int, list[str]]]:
    # A quote that is never closed would swallow the rest of the file, and this last line with it.
    reader = csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    line = start + 1
    with suppress(csv.Error):
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                break
            yield line, cells
            line = start + reader.line_num + 1
    raise InputError(f"line {line}: a cell has no end; close its double quote")


def _find_header(lines: Iterator[str], columns: Sequence[str]) -> tuple[int, str, list[str]]:
    nearest: tuple[int, int, list[str]] = (0, 0, [])
    for line, text in enumerate(islice(lines, _LINES_BEFORE_THE_HEADER), 1):
        for separator in _SEPARATORS:
            cells = next(csv.reader([text[:10_000]], delimiter=separator, skipinitialspace=True))
            header = [_heading(cell) for cell in cells]
            named = sum(column in header for column in columns)
            if named == len(columns):
                for column in columns:
                    if header.count(column) > 1:
                        raise InputError(f"line {line}: two columns are called {column}; keep one")
                return line, separator, header
            if named > nearest[0]:
                nearest = (named, line, header)
    named, line, header = nearest
    wanted = ",".join(columns)
    if not named:
        raise InputError(f"line 1: there is no header; begin the file with the line {wanted}")
    missing = next(column for column in columns if column not in header)
    near = next((name for name in header if suggestion(name, [missing])), None)
    hint = f"rename {near!r}" if near else f"it must name {wanted}"
    raise InputError(f"line {line}: the header has no column {missing!r}; {hint}")


def _heading(cell: str) -> str:
    return re.sub(r"^[\W_]+|[\W_]+$", "", cell[:200]).casefold()
