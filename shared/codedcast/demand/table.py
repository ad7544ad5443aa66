"""Named columns out of a CSV file as spreadsheets save it. Errors begin with their line."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from operator import itemgetter

from codedcast.errors import InputError, LimitError
from codedcast.values.names import printable, suggestion

_SEPARATORS = ",;\t|"
_LINES_BEFORE_THE_HEADER = 100
_END = "\0"
_BLOCK = 1 << 20


class CsvTable:
    """The header is the first line that names every column of a choice. It shows the separator.

    A choice has at least two columns, and is read fastest if its first holds numbers. `advice`
    ends the message about a header with other names.
    """

    def __init__(self, text: str, choices: Sequence[Sequence[str]], advice: str = "") -> None:
        self._text = text
        self.notes: list[str] = []
        self._start, self.separator, self.header, self.columns = _find_header(text, choices, advice)
        self._places = [self.header.index(_heading(column)) for column in self.columns]

    def rows(self) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Each row's line and its cells in the chosen columns, untrimmed."""
        line = start = self._start + 1

        def checked_blocks() -> Iterator[io.StringIO]:
            """A row's cells take eight bytes for each separator, so those are counted first."""
            separators, earlier, done = 0, 0, 0
            for block in blocks(self._text):
                goes_on, earlier, done = earlier == line, line, done + len(block)
                separators = block.count(self.separator) + separators * goes_on
                if separators > 2 * _BLOCK:
                    at = line if goes_on else self._text.count("\n", 0, done - 1) + 1
                    raise LimitError(f"line {at}: the row is too long; it has over a million cells")
                yield io.StringIO(block)

        lines = islice(chain.from_iterable(checked_blocks()), self._start, None)
        # A quote that is never closed would swallow the rest of the file, and this last line too.
        reader = csv.reader(chain(lines, [_END]), delimiter=self.separator, skipinitialspace=True)
        pick, width, first = itemgetter(*self._places), len(self.header), self._places[0]
        with suppress(csv.Error):
            for cells in reader:
                if cells and _END in cells[-1]:
                    if cells == [_END]:
                        return
                    break
                if (len(cells) == width and "0" <= cells[first] < ":") or self._is_row(line, cells):
                    yield line, pick(cells)
                line = start + reader.line_num
        raise InputError(f"line {line}: a cell has no end; close its double quote")

    def _is_row(self, line: int, cells: list[str]) -> bool:
        header = self.header
        if not "".join(cells).strip():
            return False
        if _heading(cells[0]) == header[0] and list(map(_heading, cells)) == header:
            return False
        if cells[0].lstrip().startswith("#") and not self._has_values(cells):
            return False
        if len(cells) <= max(self._places):
            places = zip(self.columns, self._places, strict=True)
            missing = next(column for column, place in places if place >= len(cells))
            raise InputError(
                f"line {line}: the row ends before its {missing}; "
                f"give it the header's columns, with {self.separator!r} between them"
            )
        if "".join(cells[len(header) :]).strip():
            raise InputError(
                f"line {line}: the row has more cells than the header; "
                f"put a name that contains {self.separator!r} in double quotes"
            )
        return True

    def _has_values(self, cells: list[str]) -> bool:
        """A comment may hold separators, and a file's name may start with #."""
        if cells[0].lstrip().startswith("# "):
            return any(cell.strip()[:1].isdigit() for cell in cells[1:])
        return any(map(str.strip, cells[1:]))


def blocks(text: str) -> Iterator[str]:
    """Runs of whole lines. All lines at once would take many times the memory of the text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield text[start:end]
        start = end


def _find_header(
    text: str, choices: Sequence[Sequence[str]], advice: str
) -> tuple[int, str, list[str], Sequence[str]]:
    lines = re.finditer(r"(?m)^.{0,10000}", text)
    # Ranked by the columns named, then by whether the line could be a header at all.
    best, nearest, nearest_line, nearest_cells = (0, False), choices[0], 1, [""]
    for line, start in enumerate(islice(lines, _LINES_BEFORE_THE_HEADER), 1):
        for separator in _SEPARATORS:
            cells = next(csv.reader([start[0]], delimiter=separator, skipinitialspace=True))
            header = [_heading(cell) for cell in cells]
            wordy = len(cells) > 1 and all(re.fullmatch(r"\D\S*( \S+)?|", h) for h in header)
            for columns in choices:
                counts = [header.count(_heading(column)) for column in columns]
                if all(counts):
                    if max(counts) > 1:
                        twice = columns[counts.index(max(counts))]
                        raise InputError(f"line {line}: two columns are called {twice}; keep one")
                    return line, separator, header, columns
                if (rank := (sum(map(bool, counts)), wordy and any(header))) > best:
                    best, nearest, nearest_line, nearest_cells = rank, columns, line, cells
    if best == (0, False):
        wanted = ",".join(choices[0])
        raise InputError(f"line 1: there is no header; begin the file with one such as {wanted}")
    header = [_heading(cell) for cell in nearest_cells]
    missing = next(column for column in nearest if _heading(column) not in header)
    near = next((name for name in header if suggestion(name, [_heading(missing)])), None)
    shown = printable(", ".join(cell.strip()[:40] for cell in nearest_cells[:20]))
    hint = f"rename {near!r}" if near else f"it must name {', '.join(nearest)}"
    raise InputError(
        f"line {nearest_line}: the header has no column {missing!r}; {hint} "
        f"(its columns are {shown}){advice}"
    )


def _heading(cell: str) -> str:
    return re.sub(r"^[\W_]+|[\W_]+$", "", cell[:200]).casefold()
