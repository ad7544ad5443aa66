"""Which file or client a cell of a table means."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import islice
from posixpath import basename, splitext
from unicodedata import normalize
from urllib.parse import unquote

from codedcast.demand.columns import whole_number
from codedcast.demand.model import IDLE
from codedcast.errors import InputError
from codedcast.values.names import suggestion

# Windows' slash, and what an editor's autocorrection makes of apostrophes, quotes and hyphens.
_PLAIN_SIGNS = str.maketrans("\\‘’“”‐–—", "/''\"\"---")
_SAMPLE = 10_000
_ADDRESS = re.compile(
    r"(?:(?i:https?|ftp)://(?:[^/@]*@)?(?P<host>[^/?]*)|\.?(?=/))/*(?P<path>[^?]*)"
)


def folded(cell: str) -> str:
    """In no letter case or style, and without the apostrophe that marks a text as no formula."""
    return normalize("NFKC", cell).strip().removeprefix("'").casefold().translate(_PLAIN_SIGNS)


def is_idle(cell: str) -> bool:
    return folded(cell) in ("", IDLE)


def logged_name(address: str) -> tuple[str, str]:
    """The host, if there is one, and the file in an address such as /sub/a%20b.txt?x=1."""
    match = _ADDRESS.match(address)
    if match is None:
        return "", address
    name = unquote(match["path"])
    return (match["host"] or "").lower(), name + "index.html" * (name[-1:] in ("", "/"))


def position_doubt(names: Sequence[str], number: int, kind: str) -> str | None:
    """A note, if a number taken for a position may have been an id in some name."""

    def ids(name: str) -> list[int]:
        return [int(digits) for digits in re.findall(r"[0-9]{1,18}", splitext(basename(name))[0])]

    if number in ids(names[number - 1]) or all(len(ids(name)) != 1 for name in names[:1000]):
        return None
    return (
        f"no {kind} is named {number}, so that number is taken for a position, which is the {kind} "
        f"{names[number - 1]!r}; if the numbers are ids, give --no-positions"
    )


class Matcher:
    """Finds places among `names`. `notes` tells of the first guess that was made."""

    def __init__(
        self, names: Sequence[str], kind: str, positions: bool, cells: Iterable[str] = ()
    ) -> None:
        self._names, self._kind, self._positions = names, kind, positions
        self._exact = {name: place for place, name in enumerate(names)}
        self._folder = self._served_under(cells)
        self.notes: list[str] = []
        if self._folder:
            self.notes = [f"the library is taken to be served under {'/' + self._folder[:80]!r}"]

    @cached_property
    def _loose(self) -> dict[str, int]:
        return self._index(folded)

    @cached_property
    def _stems(self) -> dict[str, int]:
        return self._index(lambda name: folded(splitext(basename(name))[0]))

    def _index(self, key: Callable[[str], str]) -> dict[str, int]:
        """Only the keys that leave no doubt."""
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self._names):
            places.setdefault(key(name), []).append(place)
        return {name: found[0] for name, found in places.items() if len(found) == 1}

    def _served_under(self, cells: Iterable[str]) -> str:
        """A site may serve the library under a folder such as /media/. Take the likeliest."""
        folders = Counter[str]()
        for cell in islice(cells, _SAMPLE):
            if _ADDRESS.match(cell.strip()):
                parts = logged_name(cell.strip())[1].split("/", 9)
                fitting = (n for n in range(len(parts)) if "/".join(parts[n:]) in self._exact)
                folders.update("/".join([*parts[:n], ""]) for n in fitting)
        return max(folders, key=lambda name: (folders[name], -len(name)), default="")

    def find(self, cell: str) -> int | None:
        text = cell.strip()
        host, logged = logged_name(text)
        logged = logged.removeprefix(self._folder)
        hosted = f"{host}/{logged}" if host else logged
        for name in (cell, text, text.removeprefix("'"), hosted, logged):
            if name in self._exact:
                return self._exact[name]
        for name in dict.fromkeys((text, hosted, logged)):
            if (place := self._loose.get(folded(name))) is not None:
                return place
        number = whole_number(cell)
        if number and re.fullmatch(r"[0-9]{1,3}[.,]000", text):
            raise InputError(
                f"the {self._kind} {text} may be number {number // 1000} or {number}; "
                "write it in digits alone"
            )
        if number is not None and str(number) in self._exact:
            return self._exact[str(number)]
        if not self._positions:
            return self._stems.get(folded(text), self._stems.get(str(number)))
        if number is None or not 1 <= number <= len(self._names):
            return None
        if not self.notes and (doubt := position_doubt(self._names, number, self._kind)):
            self.notes = [doubt]
        return number - 1

    def is_position(self, cell: str) -> bool:
        return self._positions and whole_number(cell) is not None

    def refusal(self, cell: str) -> str:
        text, count, number = cell.strip()[:200], len(self._names), whole_number(cell)
        hint = suggestion(text, self._names[:1000])
        if self._kind == "client":
            numbered = f", or a number from 1 to {count}" * self._positions
            return f"there is no client {text!r}{hint or f'; give its name{numbered}'}"
        if number is not None and self._positions:
            return f"the library has no file {number}: its files are numbered 1 to {count}"
        return f"the library has no file {text!r}{hint}"
