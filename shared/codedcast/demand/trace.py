"""Demands from a web log, or from CSV with a round or a time, a client and a file in each row."""

from array import array
from bisect import bisect
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import compress
from math import inf
from pathlib import Path
from typing import NamedTuple

from codedcast.demand.columns import Column, moments, whole_number
from codedcast.demand.matching import Matcher, folded, is_idle
from codedcast.demand.model import MAX_PER_ROUND, MAX_ROUNDS, Round, TraceFormat
from codedcast.demand.sources import Source, readings
from codedcast.demand.table import CsvTable
from codedcast.demand.web_log import WebLog
from codedcast.errors import InputError, LimitError, prefixed
from codedcast.values.names import counted

COLUMNS_ADVICE = "; or say which is which, as in --columns time=timestamp,client=user,file=path"
_DEFAULT_WINDOW = 60.0
_TOO_MANY_ROUNDS = f"too many rounds; the limit is {MAX_ROUNDS:,} rounds"
# More clients are not counted for a message.
_COUNTED_CLIENTS = 1_000_000
# What a row may have in place of a file: none, one that the library has not, or a mistake.
_IDLE, _OUTSIDE, _REFUSED = -1, -2, -3


class Trace(NamedTuple):
    """If it has times, `timed` has the seconds, the client and the file of each request."""

    rounds: list[Round]
    notes: list[str]
    timed: Iterable[tuple[float, int, int]] = ()


class _Requests(NamedTuple):
    """`rows` gives the line, the round, the client and the file of each. Each takes 20 bytes."""

    rows: Callable[[], Iterator[tuple[int, int, int, int]]]
    times: Iterator[float] | None
    left_out: int
    notes: list[str]


def trace_columns(form: TraceFormat) -> list[tuple[str, str, str]]:
    """The headers that a trace may have. All but one with `round` begin with a time."""
    named = dict(form.columns)
    if "round" in named or "time" in named:
        whens = [named.get("round") or named["time"]]
    else:
        whens = ["time", "timestamp"]
        whens.insert(len(whens) if form.window else 0, "round")
    return [(when, named.get("client", "client"), named.get("file", "file")) for when in whens]


def read_trace(
    path: Path, clients: Sequence[str], files: Sequence[str], form: TraceFormat | None = None
) -> Trace:
    """A client without a row in a round is idle."""
    form = form or TraceFormat()
    read = partial(_requests, clients=clients, files=files, form=form)
    each = (
        found for found, _ in readings(path, "the trace", trace_columns(form), read, COLUMNS_ADVICE)
    )
    best = next(each)
    # The names of the clients and files tell which code page was meant.
    for other in each:
        if other.left_out < best.left_out:
            best = other
        elif other.left_out == best.left_out and (line := _disagreement(best, other)):
            raise InputError(
                f"the trace {path}, line {line}: the file is not UTF-8, and this line names "
                "different things in different code pages; save the file as UTF-8"
            )
    with prefixed(f"the trace {path}, "):
        rounds = _rounds(best, clients)
    if not any(map(any, rounds)):
        raise InputError(f"the trace {path} asks for no file; add a row such as 1,1,2")
    rows = zip(best.times or (), best.rows(), strict=False)
    timed = ((time, client, file) for time, (_, _, client, file) in rows if file != _IDLE)
    return Trace(rounds, [f"the trace {path}: {note}" for note in best.notes], timed)


def _disagreement(one: _Requests, other: _Requests) -> int | None:
    return next((a[0] for a, b in zip(one.rows(), other.rows(), strict=False) if a != b), None)


def _requests(
    source: Source, clients: Sequence[str], files: Sequence[str], form: TraceFormat
) -> _Requests:
    named = dict(form.columns)
    has_rounds = (
        isinstance(source, CsvTable)
        and source.columns[0] == named.get("round", "round")
        and "time" not in named
    )

    def rounds(whens: Column) -> tuple[Sequence[int], Sequence[float], list[str]]:
        if has_rounds:
            unused = ["it has rounds and no times, so the window is not used"]
            return _numbered(whens), (), unused * bool(form.window)
        seconds, notes = moments(whens, source.separator)
        if form.window is None:
            notes.append(
                f"a round gathers the requests of {_DEFAULT_WINDOW:g} s; --window changes that"
            )
        return _gathered(whens, seconds, form.window or _DEFAULT_WINDOW), seconds, notes

    lines, checkpoint = array("i"), MAX_ROUNDS
    whens, whos, whats = (Column(lines.__getitem__) for _ in range(3))
    for line, (when, who, what) in source.rows():
        lines.append(line)
        whos.add(who)
        whats.add(what)
        if whens.add(when) == checkpoint:
            # Further rows never make fewer rounds, but they may settle how the times are meant.
            checkpoint = -1
            try:
                rounds(whens)
            except InputError as error:
                if has_rounds or isinstance(error, LimitError):
                    raise

    matcher = Matcher(files, "file", form.positions, whats)
    file_of = whats.read(partial(_file, matcher, is_log=not has_rounds), "i")
    asked, notes = array("i", whats.by_row(file_of)), list(source.notes)
    if left_out := asked.count(_OUTSIDE):
        example = whats.cell(number := file_of.index(_OUTSIDE))
        if left_out == len(asked):
            raise whats.error(
                number, f"{matcher.refusal(example)} (no row names a file that it has)"
            )
        notes.append(
            f"it leaves out {counted(left_out, 'request')} outside the library, "
            f"such as {example.strip()[:80]!r}"
        )
        # Those rows open no round, and their clients take no cache.
        kept = bytes(map(_OUTSIDE.__ne__, asked))
        lines, asked = (array("i", compress(column, kept)) for column in (lines, asked))
        whens, whos = (column.within(kept, lines.__getitem__) for column in (whens, whos))
    round_of, seconds, doubts = rounds(whens)
    client_of, guesses = _clients(whos, clients, form, may_share=isinstance(source, WebLog))
    if _REFUSED in file_of:
        raise whats.error(number := file_of.index(_REFUSED), matcher.refusal(whats.cell(number)))
    return _Requests(
        lambda: zip(lines, whens.by_row(round_of), whos.by_row(client_of), asked, strict=True),
        None if has_rounds else whens.by_row(seconds),
        left_out,
        notes + doubts + guesses + matcher.notes,
    )


def _file(matcher: Matcher, cell: str, is_log: bool) -> int:
    """In a log, a file outside the library is nobody's mistake. But a number beyond the last
    position suggests that all the numbers are ids."""
    if is_idle(cell):
        return _IDLE
    if (place := matcher.find(cell)) is not None:
        return place
    return _OUTSIDE if is_log and not matcher.is_position(cell) else _REFUSED


def _numbered(whens: Column) -> Sequence[int]:
    seen = set()

    def round_of(cell: str) -> int:
        if (number := whole_number(cell)) is None or number >= 1 << 63:
            raise InputError(
                f"the round is {cell[:80]!r}, but every row needs a whole number such as 1"
            )
        seen.add(number)
        if len(seen) > MAX_ROUNDS:
            raise LimitError(_TOO_MANY_ROUNDS)
        return number

    return whens.read(round_of, "q")


def _gathered(whens: Column, seconds: Sequence[float], window: float) -> Sequence[int]:
    """As on a server, a request opens a round, which takes all that come within the window."""
    starts, end = [], -inf
    for time in sorted(seconds):
        if time >= end:
            starts.append(time)
            # Times are rounded to floats, which must not move a request on the window's edge.
            end = time + (window - 5e-7)
            if len(starts) > MAX_ROUNDS:
                message = f"{_TOO_MANY_ROUNDS}, so give a longer --window"
                raise whens.error(seconds.index(time), message, LimitError)
    return array("i", map(partial(bisect, starts), seconds))


def _clients(
    whos: Column, clients: Sequence[str], form: TraceFormat, may_share: bool
) -> tuple[Sequence[int], list[str]]:
    """Clients that nobody named go to the trace's users in the order in which those appear."""
    matcher = Matcher(clients, "client", form.positions)

    def named(cell: str) -> int:
        if (place := matcher.find(cell)) is None:
            raise InputError(matcher.refusal(cell))
        return place

    try:
        return whos.read(named, "i"), matcher.notes
    except InputError as error:
        unnamed = all(name == f"client-{k}" for k, name in enumerate(clients, 1))
        if not unnamed or (whos.count > _COUNTED_CLIENTS and not may_share):
            raise
        users = {user: turn for turn, user in enumerate(dict.fromkeys(map(folded, whos)))}
        if not may_share and ("" in users or any(user.startswith("client") for user in users)):
            raise
        if not may_share and len(users) > len(clients):
            raise InputError(
                f"{error} (the trace has {len(users):,} clients, and there are caches for "
                f"{len(clients)})"
            ) from None
    first = next(iter(users))[:80]
    return [users[folded(cell)] % len(clients) for cell in whos], [
        f"its {len(users):,} hosts share the caches in turn, from {first!r} at client-1 on"
        if len(users) > len(clients)
        else f"its clients take the caches in the order in which they appear, so {first!r} is "
        "client-1; name the clients in a scenario file to choose"
    ]


def _rounds(requests: _Requests, clients: Sequence[str]) -> list[Round]:
    asked: dict[int, list[tuple[int, ...]]] = {}
    for line, number, client, file in requests.rows():
        if (files_of := asked.get(number)) is None:
            files_of = asked[number] = [()] * len(clients)
        if file != _IDLE and file not in files_of[client]:
            files_of[client] += (file,)
            if len(files_of[client]) > MAX_PER_ROUND:
                advice = ", so give a shorter --window" if requests.times else ""
                raise LimitError(
                    f"line {line}: {clients[client]} asks for too many files in one round; "
                    f"the limit is {MAX_PER_ROUND:,} files{advice}"
                )
    return [tuple(asked.pop(number)) for number in sorted(asked)]
