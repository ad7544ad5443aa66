"""Opening a catalogue, a popularity or a trace. Each is a CSV table or a web server's log."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TypeVar

from codedcast.demand.table import CsvTable
from codedcast.demand.web_log import WebLog
from codedcast.errors import InputError, LimitError
from codedcast.formats.text import possible_texts

T = TypeVar("T")
Source = CsvTable | WebLog


def readings(
    path: Path,
    what: str,
    headers: Sequence[Sequence[str]],
    read: Callable[[Source], T],
    advice: str = "",
    most: int | None = None,
) -> Iterator[tuple[T, str | None]]:
    """What `read` makes of the file in each code page that suits it, and that code page.

    If none does, the error is that of the one which got furthest. An error begins with its line.
    """
    errors, suited = [], False
    for text, code_page in islice(possible_texts(path, what), most):
        log = WebLog.of(text)
        try:
            yield read(log or CsvTable(text, headers, advice)), code_page
            suited = True
        except LimitError as error:
            raise LimitError(f"{what} {path}, {error}") from None
        except InputError as error:
            guessed = f" (read as {code_page}, as it is not UTF-8)" if code_page else ""
            errors.append(f"{error}{guessed}")
        # A server escapes the names in its log, so the code page of a stray byte does not matter.
        if log:
            break
    if not suited:
        furthest = max(errors, key=lambda error: int(error.split()[1].rstrip(":")))
        raise InputError(f"{what} {path}, {furthest}")
