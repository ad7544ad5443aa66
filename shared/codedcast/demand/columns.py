"""A table's columns, and the numbers and times in them as spreadsheets and logs write them.

A column is read as a whole, since one cell can settle how the others were meant. That is why dates
are not left to dateutil: it guesses the order of day and month anew for each cell, fills a missing
part with today's, and reads neither a web server's dates nor all of ISO 8601.
"""

import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from fractions import Fraction
from itertools import chain, compress, islice
from math import isfinite
from operator import add
from typing import TypeVar
from unicodedata import normalize

from codedcast.errors import InputError

T = TypeVar("T", int, float)

# Beyond so many, a column forgets which cells it has seen, and packs them into one text.
_REMEMBERED = 1_000_000

# A spreadsheet may show 7 as 7.00 or 7,0, and 1200 as 1,200 or 1.200 or 1.2E+03.
_WHOLE = re.compile(r"\+?([0-9]{1,18}|[0-9]{1,3}(?:[,.'’ ][0-9]{3}){1,5})([.,]0{1,2})?")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,]([0-9]{1,18}))?[eE]\+?([0-9]{1,2})")
_PLAIN = re.compile(r"[0-9]{1,30}(?:\.[0-9]{1,30})?")
_DIGITS = re.compile(r"[0-9]{1,30}")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECIMAL = {
    mark: re.compile(
        rf"\+?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}'’ ][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]{{1,3}})?"
    )
    for mark, other in (".,", ",.")
}

_CLOCK = re.compile(
    r"(?:^|[ T:,]+)(\d{1,2}):(\d\d)(?::(\d\d)([.,]\d+)?)? ?([AP]M)?"
    r" ?(?:Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_BASIC = re.compile(
    r"((?:19|20)\d\d[01]\d[0-3]\d)(?:[T _-]?(\d{6}|\d{4}|\d\d))?"
    r"([.,]\d+|(?<=\d{14})\d{3})? ?(Z|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# From here on a Unix time is not in seconds: that would be after the year 5000.
_FINER_THAN_SECONDS = 1e11
# The days since 1900 by which spreadsheets store the dates from 1982 to 2064.
_SERIAL_DAYS = (30_000, 60_000)
_EPOCH = "1970-01-01"


class Column:
    """The different cells of a column, numbered as they first appear, so that each is read once.

    `rows` has the number of each row's cell. `line_of` finds a row's line, for a message.
    """

    def __init__(self, line_of: Callable[[int], int]) -> None:
        self.rows, self.count = array("i"), 0
        self._line_of = line_of
        self._numbers: dict[str, int] = {}
        self._packed: list[str] = []

    def __iter__(self) -> Iterator[str]:
        older = chain.from_iterable(text.split("\0") for text in self._packed)
        return chain(older, self._numbers)

    def add(self, cell: str) -> int:
        """The next row's."""
        self.rows.append(number := self._numbers.setdefault(cell, self.count))
        if number == self.count:
            self.count += 1
            if len(self._numbers) == _REMEMBERED:
                self._packed.append("\0".join(self._numbers))
                self._numbers.clear()
        return number

    def cell(self, number: int) -> str:
        return next(islice(self, number, None))

    def line(self, number: int) -> int:
        return self._line_of(self.rows.index(number))

    def error(self, number: int, message: str, kind: type[InputError] = InputError) -> InputError:
        return kind(f"line {self.line(number)}: {message}")

    def read(self, meaning: Callable[[str], T], typecode: str) -> "array[T]":
        """What each cell means. A complaint about one gets its line."""
        values: array[T] = array(typecode)
        try:
            for cell in self:
                values.append(meaning(cell))
        except InputError as error:
            raise self.error(len(values), str(error), type(error)) from None
        return values

    def by_row(self, values: Sequence[T]) -> Iterator[T]:
        """From a value for each cell to one for each row."""
        return map(values.__getitem__, self.rows)

    def within(self, kept: bytes, line_of: Callable[[int], int]) -> "Column":
        """Only the rows that are marked, and their cells in the same order."""
        used, column = bytearray(self.count), Column(line_of)
        for number in compress(self.rows, kept):
            used[number] = 1
        cells = zip(self, used, strict=True)
        numbers = array("i", (column.add(cell) if is_used else -1 for cell, is_used in cells))
        column.rows = array("i", compress(self.by_row(numbers), kept))
        return column


def whole_number(cell: str) -> int | None:
    if cell.isdecimal() and len(cell) <= 18:
        return int(cell)
    text = normalize("NFKC", cell).strip().removeprefix("'")
    if _SCIENTIFIC.fullmatch(text):
        number = Fraction(text.replace(",", "."))
        return int(number) if number.denominator == 1 else None
    match = _WHOLE.fullmatch(text)
    return int(re.sub(r"\D", "", match[1])) if match else None


def decimals(column: Column, separator: str, what: str) -> "array[float]":
    """Numbers from 0 up. 1,234 and 1.234 follow the decimal mark that other cells show."""
    if all(map(_PLAIN.fullmatch if separator == "," else _DIGITS.fullmatch, column)):
        return array("d", map(float, column))

    def tidied(cell: str) -> str:
        return normalize("NFKC", cell[:100]).strip().removeprefix("'")

    marks = [
        mark
        for mark, form in _DECIMAL.items()
        if all(cell.isdecimal() or form.fullmatch(tidied(cell).rstrip("% ")) for cell in column)
    ]

    def value(cell: str) -> float:
        if cell.isdecimal() and len(cell) < 100:
            return float(cell)
        number = (text := tidied(cell)).rstrip("% ")
        either_way = _EITHER_WAY.fullmatch(number)
        # Programs write a decimal point and no groups. Where commas part the cells, so do people.
        usual = separator == "," or (separator != ";" and "." in number)
        if len(marks) == 2 and either_way and not usual:
            raise InputError(
                f"{what} {text} may be {number.replace(',', '.')} or {re.sub('[.,]', '', number)}; "
                "write it without a mark between thousands, or with another count of decimals"
            )
        mark = next((mark for mark in marks or _DECIMAL if _DECIMAL[mark].fullmatch(number)), None)
        if mark and (marks or not either_way):
            with suppress(ValueError):
                found = float(re.sub(rf"[^0-9eE+\-{mark}]", "", number).replace(",", "."))
                if isfinite(found):
                    return found / 100 if text.endswith("%") else found
        raise InputError(
            f"{what} is {cell.strip()[:80]!r}, but it must be a number from 0 up, "
            "such as 12 or 0.25"
        )

    return column.read(value, "d")


def moments(column: Column, separator: str) -> tuple["array[float]", list[str]]:
    """Seconds from some start, and notes. A time without a zone is taken for UTC."""
    first, notes = next(iter(column), "").strip(), list[str]()
    if _basic_form(first) and re.fullmatch(r"[0-9.,]+", first):
        # Numbers are dates only if all of them can be.
        others = (number for number, cell in enumerate(column) if _iso(cell.strip()) is None)
        if (other := next(others, None)) is not None:
            values, notes = _counted_moments(column, separator)
            doubt = f"{first} is not read as a date, since line {column.line(other)} has none"
            return values, [doubt, *notes]
        notes = [f"times such as {first} are read as dates, with the year first"]
    elif not re.search(r"[:/]|\d[-T]\d|[A-Za-z]{3}|\.\d\d?\.", first) and not _basic_form(first):
        return _counted_moments(column, separator)
    dates = Column(column.line)

    def clock(cell: str) -> float:
        text = cell.strip().strip("[]'")
        iso = _iso(text)
        date, seconds = _split_clock(text) if iso is None else (_EPOCH, iso)
        dates.add(date)
        return seconds

    clocks = column.read(clock, "d")
    return array("d", map(add, dates.by_row(_midnights(dates)), clocks)), notes


def moment(text: str) -> float | None:
    """One time whose month has a name, or None if there is no such time."""
    try:
        date, seconds = _split_clock(text)
    except InputError:
        return None
    return None if (midnight := _midnight(date, True)) is None else midnight + seconds


def _basic_form(cell: str) -> str | None:
    """ISO 8601 without its marks, as in 20240301201500, in the form that `datetime` reads."""
    if not (match := _BASIC.fullmatch(cell.strip())):
        return None
    date, clock, part, zone = match.groups("")
    if len(clock) < 6 and part.strip(".,0"):
        return None
    return f"{date}T{clock.ljust(6, '0')}.{part.lstrip('.,') or 0}{zone}"


def _iso(text: str) -> float | None:
    try:
        found = datetime.fromisoformat(_basic_form(text) or text)
        return (found if found.tzinfo else found.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None


def _counted_moments(column: Column, separator: str) -> tuple["array[float]", list[str]]:
    for number, match in enumerate(map(_SCIENTIFIC.fullmatch, map(str.strip, column))):
        if match and len(match[1] or "") < int(match[2]) > 6:
            advice = "save the column as plain numbers"
            raise column.error(number, f"the time {match[0]} has lost its last digits; {advice}")
    values = decimals(column, separator, "the time")
    first, last = min(values, default=0), max(values, default=0)
    if _SERIAL_DAYS[0] < first <= last < _SERIAL_DAYS[1]:
        return values, [
            f"times such as {first:g} are read as seconds; if they are a spreadsheet's dates, "
            "save them as 2024-03-01 20:15:00"
        ]
    for power, unit in ((3, "nanoseconds"), (2, "microseconds"), (1, "milliseconds")):
        if first >= _FINER_THAN_SECONDS * 1000 ** (power - 1):
            scaled = array("d", (value / 1000**power for value in values))
            return scaled, [f"times such as {first:.0f} are read as {unit} since 1970"]
    return values, []


def _split_clock(text: str) -> tuple[str, float]:
    """The date as it is written, and the seconds since its midnight in UTC."""
    text = normalize("NFKC", text[:100])
    # A web server writes 10/Oct/2000:13:55:36.
    clock = _CLOCK.search(re.sub(r"(?<=\d{4}):", " ", text))
    if not text:
        raise InputError(_no_time(text))
    if clock is None:
        return text, 0.0
    hour, minute, second, part, half, sign, zone_hours, zone_minutes = clock.groups("")
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    if hours > 24 or int(minute) > 59 or int(second or 0) > 60:
        raise InputError(_no_time(text))
    zone = (int(zone_hours or 0) * 60 + int(zone_minutes or 0)) * (-60 if sign == "-" else 60)
    seconds = (hours * 60 + int(minute)) * 60 + float((second or "0") + part.replace(",", "."))
    return text[: clock.start()], seconds - zone


def _midnights(dates: Column) -> list[float]:
    """Of day first and month first, only one may suit every date, unless there is just one."""
    written = list(dates)
    if "" in written and dates.count > 1:
        raise dates.error(written.index(""), "this time has no date, but others have; give it one")
    both = [[_midnight(date, day_first) for date in written] for day_first in (True, False)]
    if not (suited := [reading for reading in both if None not in reading]):
        wrong = max(reading.index(None) for reading in both)
        raise dates.error(wrong, _no_time(written[wrong]))
    for number, date in enumerate(written):
        if suited[0][number] != suited[-1][number] and dates.count > 1:
            advice = "write dates as 2024-03-01"
            raise dates.error(number, f"in {date} the day or the month may come first; {advice}")
    return [seconds or 0.0 for seconds in suited[0]]


def _midnight(date: str, day_first: bool) -> float | None:
    if not date:
        return 0.0
    words = re.findall(r"[a-z]{3,}", date.lower())
    named = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
    if named and len(numbers := re.findall(r"\d{1,4}", date)) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(named[0])
    elif match := _NUMERIC_DATE.fullmatch(date):
        day, mark, month, year = match.groups()
        if len(day) == 4:
            day, year = year, day
        elif not day_first and mark != ".":
            day, month = month, day
    else:
        return None
    try:
        full_year = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000)
        return datetime(full_year, int(month), int(day), tzinfo=UTC).timestamp()
    except ValueError:
        return None


def _no_time(text: str) -> str:
    return (
        f"the time is {text[:80]!r}, but it must be seconds such as 1709324100, "
        "or a date such as 2024-03-01 20:15:00"
    )
