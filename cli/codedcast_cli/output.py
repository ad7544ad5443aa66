"""The terminal: results on standard output, everything else on standard error.

rich is imported when it is used: `get`, `serve` and `client` start without it.
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from codedcast.values.names import printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table


def console(*, stderr: bool = False) -> Console:
    """A console that prints users' text as it is. Into a pipe, it never cuts a table short."""
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 160
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def table(*columns: str, title: str | None = None) -> Table:
    """A table in the common style. A column whose name starts with `>` is set to the right."""
    from rich import box
    from rich.table import Table

    made = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for column in columns:
        made.add_column(
            column.lstrip(">"),
            justify="right" if column.startswith(">") else "left",
            overflow="fold",
        )
    return made


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))


def note(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Yield a function that says what is going on.

    A terminal gets one line that changes. A log gets a line for each new activity, which is the
    text before any colon, and at most one every few seconds while the activity goes on.
    """
    if sys.stderr.isatty():
        from rich.text import Text

        with console(stderr=True).status("") as status:
            yield lambda message: status.update(Text(printable(message)))
        return

    last = ("", "", 0.0)

    def log(message: str) -> None:
        nonlocal last
        activity, now = message.partition(":")[0], time.monotonic()
        if activity != last[0] or (message != last[1] and now - last[2] >= 3):
            last = (activity, message, now)
            note(message)

    yield log
