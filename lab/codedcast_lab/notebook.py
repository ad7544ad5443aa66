"""Progress in a notebook: one line that changes, and goes when the work is over."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from codedcast.events import Progress
from codedcast.values.arguments import refusal

_SECONDS_APART = 0.2


@contextmanager
def progress_line(progress: Progress | None) -> Iterator[Progress]:
    """The caller's own function if there is one. Outside a notebook nothing else is shown."""
    if progress is not None and not callable(progress):
        raise refusal(progress, "progress", "a function that takes a line of text, such as print")
    # A notebook has imported it, and nobody else need have it installed.
    ipython = sys.modules.get("IPython")
    if progress is not None or ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        yield progress or (lambda _: None)
        return
    line = ipython.display.display({"text/plain": ""}, raw=True, display_id=True)
    last = ("", 0.0)

    def say(message: str) -> None:
        nonlocal last
        activity, now = message.partition(":")[0], time.monotonic()
        if activity != last[0] or now - last[1] >= _SECONDS_APART:
            last = (activity, now)
            line.update({"text/plain": message}, raw=True)

    try:
        yield say
    finally:
        line.update({"text/plain": ""}, raw=True)
