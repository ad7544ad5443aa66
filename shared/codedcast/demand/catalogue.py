"""Catalogues: each file's name, its bytes and, if known, its weight, from CSV or a web log."""

import csv
import io
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from codedcast.demand.columns import Column, decimals, whole_number
from codedcast.demand.matching import logged_name
from codedcast.demand.model import Catalogue
from codedcast.demand.sources import Source, readings
from codedcast.demand.table import CsvTable
from codedcast.demand.web_log import WebLog
from codedcast.errors import InputError, LimitError
from codedcast.filesystem.safe_paths import check_relative, folders_of
from codedcast.formats.text import write_text
from codedcast.limits import MAX_FILES
from codedcast.values.names import counted, suggestion
from codedcast.values.units import parse_bytes

# Without this bound, the ten most wanted of 10,000 files would seem to be hardly asked for.
_UNSTATED_PART = 0.1
_HEADERS = [("bytes", "file", "weight"), ("bytes", "file")]
_LARGEST_FILE = 1 << 44
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def read_catalogue(path: Path) -> Catalogue:
    def read(source: Source) -> Catalogue:
        return _from_log(source) if isinstance(source, WebLog) else _from_table(source)

    # No names are known yet that could tell one code page from another.
    [(catalogue, code_page)] = readings(path, "the catalogue", _HEADERS, read, most=1)
    if not catalogue.names:
        raise InputError(f"the catalogue {path} lists no file; add a row such as a.bin,1000")
    notes = list(catalogue.notes)
    doubtful = next((name for name in catalogue.names if not name.isascii()), None)
    if code_page and doubtful:
        notes.append(
            f"it is not UTF-8, so it is read as {code_page}, which gives {doubtful!r}; "
            "if that is wrong, save it as UTF-8"
        )
    return replace(catalogue, notes=tuple(f"the catalogue {path}: {note}" for note in notes))


def write_catalogue(path: Path, catalogue: Catalogue) -> None:
    """With weights, the file also serves as a popularity."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    names = ["'" * name.startswith(_FORMULA_STARTS) + name for name in catalogue.names]
    columns = [names, catalogue.sizes, *([catalogue.weights] if catalogue.weights else [])]
    writer.writerow(["file", "bytes", "weight"][: len(columns)])
    writer.writerows(zip(*columns, strict=True))
    write_text(path, text.getvalue())


def complete_weights(weights: list[float | None]) -> tuple[float, ...]:
    """A file without a weight is wanted less than any other, and all such are a small part."""
    stated = [weight for weight in weights if weight]
    part = _UNSTATED_PART * sum(stated) / max(1, weights.count(None))
    small = min(min(stated) / 2, part) if stated else 1.0
    return tuple(small if weight is None else weight for weight in weights)


def _from_table(table: CsvTable) -> Catalogue:
    lines: dict[str, int] = {}
    sizes, cells, notes = [], [], []
    for line, (size, name, *weight) in table.rows():
        if len(lines) == MAX_FILES:
            raise LimitError(f"line {line}: too many files; the limit is {MAX_FILES:,} files")
        try:
            name = _name(name)
            sizes.append(_size(size))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        if lines.setdefault(name, line) != line:
            raise InputError(f"line {line}: {name[:200]!r} is on line {lines[name]} too; keep one")
        cells += weight
    last = next(reversed(lines), "")
    if re.fullmatch(r"(?i)(grand )?(totals?|sum):?", last) and sizes[-1] == sum(sizes[:-1]):
        notes.append(f"line {lines.pop(last)} is the total of the others, and is left out")
        del sizes[-1], cells[-1:]
    for name, line in lines.items():
        if folder := next(filter(lines.__contains__, folders_of(name)), None):
            raise InputError(
                f"line {line}: {folder[:200]!r} is a folder here, but a file on line "
                f"{lines[folder]}; list only files"
            )
    if not cells and (near := [h for h in table.header if suggestion(h, ["weight"])]):
        notes.append(f"the column {near[0]!r} is ignored; call it weight if it is the popularity")
    stated = [line for cell, line in zip(cells, lines.values(), strict=False) if cell.strip()]
    column = Column(stated.__getitem__)
    numbers = [column.add(cell) if cell.strip() else None for cell in cells]
    values = decimals(column, table.separator, "the weight")
    if values and not any(values) and None not in numbers:
        raise InputError(f"line {stated[0]}: every weight is 0; give some file more")
    weights = complete_weights([n if n is None else values[n] for n in numbers]) if values else None
    return Catalogue(tuple(lines), tuple(sizes), weights, tuple(notes))


@dataclass(slots=True)
class _Seen:
    """What a log shows of one file. A download may break off, or fetch a part twice."""

    requests: int = 0
    longest_whole: int = 0
    times_whole: int = 0
    longest_request: int = 0

    @property
    def size(self) -> int:
        """The longest whole answer if it came twice, or else the most that one request got."""
        return self.longest_whole if self.times_whole > 1 else self.longest_request


def _from_log(log: WebLog) -> Catalogue:
    """The files that it shows, from the most requested, with their requests as weights."""
    files: dict[str, _Seen] = defaultdict(_Seen)

    @lru_cache(maxsize=10_000)
    def file_at(address: str) -> _Seen:
        host, name = logged_name(address)
        return files[f"{host}/{name}" if host else name]

    for _, _, _, address, whole, total, is_first in log.answers():
        seen = file_at(address)
        seen.requests += is_first
        seen.longest_request = max(seen.longest_request, total)
        if whole is not None and whole >= seen.longest_whole:
            seen.times_whole = 1 + seen.times_whole * (whole == seen.longest_whole)
            seen.longest_whole = whole
    ranked = sorted(files, key=lambda name: -files[name].requests)[:MAX_FILES]
    folders = {name[: slash.start()] for name in ranked for slash in re.finditer("/", name[:999])}
    names = []
    for name in ranked:
        with suppress(InputError):
            check_relative(name)
            names += [name] * (name not in folders and files[name].size <= _LARGEST_FILE)
    if not names:
        raise InputError("line 1: this log shows no name that a file can have")
    notes = [f"it is a log, and shows {counted(len(names), 'file')} with their sizes and requests"]
    if guessed := sum(files[name].size != files[name].longest_whole for name in names):
        notes.append(f"the size of {counted(guessed, 'file')} is a sum of ranges, and may be off")
    if others := len(files) - len(names):
        notes.append(
            f"it leaves out {counted(others, 'name')} that no file can have, or that come after "
            f"the {MAX_FILES:,} most requested"
        )
    sizes = tuple(files[name].size for name in names)
    weights = tuple(float(files[name].requests) for name in names)
    return Catalogue(tuple(names), sizes, weights, tuple(notes))


def _name(cell: str) -> str:
    name = cell.strip()
    if name.startswith("'") and name[1:].startswith(_FORMULA_STARTS):
        name = name[1:]
    # `find` and web servers write their root in front.
    name = re.sub(r"^\.?/", "", name)
    if not name:
        raise InputError("the file has no name; give it one, or delete the row")
    check_relative(name)
    return name


def _size(cell: str) -> int:
    size = whole_number(cell)
    if size is None and re.search("[bB]", cell):
        size = parse_bytes(cell, "the size")
    if size is None or size > _LARGEST_FILE:
        raise InputError(
            f"the size is {cell.strip()[:80]!r}, but it must be whole bytes such as 4096, or have "
            "a unit such as 1.5MB, and be at most 16 TiB"
        )
    return size
