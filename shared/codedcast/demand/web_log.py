"""The access logs of nginx, Apache and Squid, read as requests for files.

Only the start of a line is read, so fields that a site adds at the end do no harm.
"""

import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from operator import itemgetter
from pathlib import Path

from codedcast.demand.columns import moment
from codedcast.demand.table import blocks
from codedcast.errors import InputError
from codedcast.formats.text import possible_texts
from codedcast.values.names import counted

# The common format, with which the combined one starts. A virtual host or syslog's header may come
# first, and a user's name may have spaces.
_COMMON = re.compile(
    r"(?:.{0,120}? )??(?P<client>\S{1,255}+) - [^\[\n]{1,64}+"
    r"\[(?P<minute>\d\d/\w{3}/\d{4}:\d\d:\d\d):(?P<second>[0-6]\d)(?P<zone> [+-]\d{4})\] "
    r'"(?P<request>(?:[^"\\\n]++|\\.)*+)" (?P<status>\d{3}) (?P<bytes>\d{1,13}|-)(?!\S)',
    re.ASCII,
)
_SQUID = re.compile(
    r" {0,9}(?P<second>\d{9,10})\.\d{3} ++-?\d++ (?P<client>\S{1,255}+) "
    r"[A-Z_]++/(?P<status>\d{3}) (?P<bytes>\d{1,13}) (?P<request>\S++ \S++)",
    re.ASCII,
)
# A log is known by a line that starts within so many characters.
_START = 20_000
_WHOLE, _RANGE = ("200", "203"), "206"
# A player asks for range after range, and may rest this many seconds between two.
_PAUSE = 600
# At least so many of the latest requests can be continued.
_REMEMBERED = 100_000
_minute = lru_cache(maxsize=64)(moment)


# A request may have many answers. Of each: its line, its time, the client, the address, the bytes
# if they are the whole file and else None, the request's bytes so far, and whether it is the first.
_Answer = tuple[int, int, str, str, int | None, int, bool]


class WebLog:
    """It gives rows as a `CsvTable` does. `notes` are complete once the rows have been read."""

    separator = ","

    def __init__(self, text: str, form: re.Pattern[str]) -> None:
        self._text, self._form = text, form
        self.notes: list[str] = []

    @classmethod
    def of(cls, text: str) -> "WebLog | None":
        """None for a text that is no log."""
        lines = text[:_START].split("\n")
        return next((cls(text, f) for f in (_COMMON, _SQUID) if any(map(f.match, lines))), None)

    def rows(self) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Each request's line, and its time, client and file."""
        for line, seconds, client, address, _, _, is_first in self.answers():
            if is_first:
                yield line, (str(seconds), client, address)

    def answers(self) -> Iterator[_Answer]:
        """Those that sent a file or a range. A range continues a recent request for its file."""
        left_out = Counter[str]()
        latest: dict[tuple[str, str], tuple[int, int]] = {}
        for line, match in self._matches():
            client, request, status, size = match.group("client", "request", "status", "bytes")
            if not request.startswith("GET "):
                left_out["not GET"] += 1
            elif status != _RANGE and status not in _WHOLE:
                left_out[f"status {status}"] += 1
            else:
                address = request[4:].rsplit(" HTTP/", 1)[0].partition("?")[0].replace("\\x", "%")
                seconds, sent = self._seconds(match, line), 0 if size == "-" else int(size)
                before = latest.get((client, address)) if status == _RANGE else None
                goes_on = before is not None and abs(seconds - before[0]) <= _PAUSE
                total = sent + (before[1] if before and goes_on else 0)
                latest[client, address] = seconds, total
                whole = None if status == _RANGE else sent
                yield line, seconds, client, address, whole, total, not goes_on
                if len(latest) > 2 * _REMEMBERED:
                    latest = dict(sorted(latest.items(), key=itemgetter(1))[_REMEMBERED:])
        if not latest:
            raise InputError("line 1: no line of this log fetched a file, by GET with status 200")
        if left_out:
            kinds = ", ".join(f"{count:,} {kind}" for kind, count in left_out.most_common(4))
            more = ", and others" * (len(left_out) > 4)
            self.notes.append(f"it leaves out the lines that fetched no file: {kinds}{more}")

    def _matches(self) -> Iterator[tuple[int, re.Match[str]]]:
        lines = (block.removesuffix("\n").split("\n") for block in blocks(self._text))
        others = first_other = 0
        for line, text in enumerate(chain.from_iterable(lines), 1):
            if match := self._form.match(text):
                yield line, match
            else:
                first_other = first_other or line
                others += text.lstrip()[:1] not in ("", "#")
        if others:
            self.notes.append(
                f"it leaves out {counted(others, 'line')} in another format, "
                f"at or after line {first_other}"
            )

    def _seconds(self, match: re.Match[str], line: int) -> int:
        if self._form is _SQUID:
            return int(match["second"])
        if (minute := _minute(match["minute"] + match["zone"])) is None:
            raise InputError(f"line {line}: there is no such time as {match['minute']}")
        return int(minute) + int(match["second"])


def is_web_log(path: Path) -> bool:
    """Never a pipe, which this look would use up."""
    try:
        return path.is_file() and WebLog.of(next(possible_texts(path, "the log"))[0]) is not None
    except InputError:
        return False
