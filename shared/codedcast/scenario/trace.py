"""Demands from a CSV file with a row for each request: round, client and file."""

import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from pathlib import Path
from unicodedata import normalize

from codedcast.errors import InputError
from codedcast.scenario.codepages import readings
from codedcast.scenario.model import IDLE, MAX_ROUNDS, Round
from codedcast.scenario.table import read_columns
from codedcast.values.names import FileNames, suggestion

# A spreadsheet may show 7 as 7.00 or 7,0, and 1200 as 1,200 or 1.200 or 1.2E+03.
_WHOLE = re.compile(r"\+?([0-9]{1,18}|[0-9]{1,3}(?:[,.' ][0-9]{3}){1,5})([.,]0{1,2})?")
_SCIENTIFIC = re.compile(r"[0-9]([.,][0-9]{1,18})?[eE]\+?[0-9]{1,2}")
# Windows' slash, and what an editor's autocorrection makes of apostrophes, quotes and hyphens.
_PLAIN_SIGNS = str.maketrans("\\‘’“”‐–—", "/''\"\"---")

# For each line: the round's number, the client's place, and the file's place or None.
_Requests = dict[int, tuple[int, int, int | None]]


def read_trace(path: Path, clients: Sequence[str], files: Sequence[str]) -> list[Round]:
    """The rounds in the order of their numbers. A client without a row in a round is idle."""
    found: list[_Requests] = []
    errors = []
    for reading in readings(path, "the trace"):
        # The names of the clients and files tell which code page was meant.
        try:
            found.append(_requests(reading.text, clients, files))
        except InputError as error:
            guessed = f" (read as {reading.code_page}, as it is not UTF-8)"
            errors.append(f"{error}{guessed if reading.code_page else ''}")
    try:
        if not found:
            raise InputError(max(errors, key=_line_of))
        _require_agreement(found)
        rounds = _rounds(found[0], clients)
    except InputError as error:
        raise InputError(f"the trace {path}, {error}") from None
    if all(file is None for demand in rounds for file in demand):
        raise InputError(f"the trace {path} asks for no file; add a row such as 1,1,2")
    return rounds


def _line_of(message: str) -> int:
    return int(message.removeprefix("line ").partition(":")[0])


def _require_agreement(found: list[_Requests]) -> None:
    for line, request in found[0].items():
        if any(other.get(line) != request for other in found[1:]):
            raise InputError(
                f"line {line}: the file is not UTF-8, and this line names different things in "
                "different code pages; save the file as UTF-8"
            )


def _requests(text: str, clients: Sequence[str], files: Sequence[str]) -> _Requests:
    find_client, find_file = cache(_client_finder(clients)), cache(_file_finder(files))
    requests = {}
    for line, (number, client, file) in read_columns(text, ("round", "client", "file")):
        try:
            whole = _whole(number)
            if whole is None:
                raise InputError(
                    f"the round is {number[:80]!r}, but every row needs a whole number such as 1"
                )
            requests[line] = (whole, find_client(client), find_file(file))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    return requests


def _rounds(requests: _Requests, clients: Sequence[str]) -> list[Round]:
    rounds: dict[int, dict[int, tuple[int, int | None]]] = {}
    for line, (number, client, file) in requests.items():
        first, asked = rounds.setdefault(number, {}).setdefault(client, (line, file))
        if asked != file:
            raise InputError(
                f"line {line}: {clients[client]} already has a demand in round {number}, on line "
                f"{first}; a client asks for one file in a round"
            )
        if len(rounds) > MAX_ROUNDS:
            raise InputError(f"line {line}: too many rounds; the limit is {MAX_ROUNDS:,} rounds")
    return [
        tuple(asked[client][1] if client in asked else None for client in range(len(clients)))
        for _, asked in sorted(rounds.items())
    ]


def _whole(cell: str) -> int | None:
    text = normalize("NFKC", cell).strip()
    if (
        _SCIENTIFIC.fullmatch(text)
        and (number := Fraction(text.replace(",", "."))).denominator == 1
    ):
        return int(number)
    match = _WHOLE.fullmatch(text)
    return int(re.sub(r"\D", "", match[1])) if match else None


def _spellings(cell: str) -> list[str]:
    """As written, trimmed, and without the apostrophe that keeps a text from being a formula."""
    return [cell, cell.strip(), cell.strip().removeprefix("'")]


def _folded(name: str) -> str:
    return normalize("NFKC", name).casefold().translate(_PLAIN_SIGNS)


def _loose_index(names: Sequence[str]) -> dict[str, int]:
    """Names in any letter case and style of punctuation, wherever that leaves no doubt."""
    places: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        places.setdefault(_folded(name), []).append(place)
    return {name: found[0] for name, found in places.items() if len(found) == 1}


def _client_finder(clients: Sequence[str]) -> Callable[[str], int]:
    loose = _loose_index(clients)

    def find(cell: str) -> int:
        for name in _spellings(cell):
            if name in clients:
                return clients.index(name)
            if _folded(name) in loose:
                return loose[_folded(name)]
        if (number := _whole(cell)) is not None and 1 <= number <= len(clients):
            return number - 1
        hint = suggestion(cell, clients) or f"; give its name, or a number from 1 to {len(clients)}"
        raise InputError(f"there is no client {cell.strip()[:80]!r}{hint}")

    return find


def _file_finder(names: Sequence[str]) -> Callable[[str], int | None]:
    exact = {name: place for place, name in enumerate(names)}
    loose, files = _loose_index(names), FileNames(names)

    def find(cell: str) -> int | None:
        if _folded(_spellings(cell)[-1]) in ("", IDLE):
            return None
        for name in _spellings(cell):
            if name in exact:
                return exact[name]
            if _folded(name) in loose:
                return loose[_folded(name)]
        number = _whole(cell)
        if number and re.fullmatch(r"[0-9]{1,3}[.,]000", cell.strip()):
            raise InputError(
                f"the file {cell.strip()} may be number {number // 1000} or {number}; "
                "write it in digits alone"
            )
        return files.find(cell.strip() if number is None else number)

    return find
