"""Each file's weight, from any source, and rounds drawn by weight."""

from array import array
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import accumulate, groupby
from pathlib import Path
from random import Random

from codedcast.demand.catalogue import complete_weights
from codedcast.demand.columns import Column, decimals
from codedcast.demand.matching import Matcher, is_idle
from codedcast.demand.model import Round, TraceFormat, zipf_exponent
from codedcast.demand.sources import Source, readings
from codedcast.demand.table import CsvTable
from codedcast.demand.trace import COLUMNS_ADVICE, trace_columns
from codedcast.errors import InputError

_HALF_LIFE_SECONDS = 7 * 24 * 3600
_HALF_LIFE_REQUESTS = 10_000
_NAMES_IN_A_NOTE = 3

Weights = tuple[float, ...]


def file_weights(
    source: str | Mapping[str, float], names: Sequence[str], trace_format: TraceFormat | None = None
) -> tuple[Weights, list[str]]:
    """A weight for each name, and notes. A law ranks the files in the order of `names`."""
    if not isinstance(source, str):
        return complete_weights([source.get(name) or None for name in names]), []
    if (exponent := zipf_exponent(source)) is not None:
        return zipf_weights(exponent, len(names)), []
    form = trace_format or TraceFormat()
    traces = trace_columns(form)
    _, client, file = traces[0]
    headers = [("weight", file), *((when, file) for when, _, _ in traces), (client, file)]
    read = partial(_read_weights, names=names, form=form, listing=headers[0])
    each = readings(Path(source), "the popularity", headers, read, COLUMNS_ADVICE)
    # The library's names tell which code page was meant.
    weights, notes = min((found for found, _ in each), key=lambda found: found[0].count(None))
    complete = complete_weights(weights)
    if names and not any(complete):
        raise InputError(f"the popularity {source} gives every file the weight 0; give some more")
    if names and weights.count(None) == len(names):
        notes.append("it names no file of the library, so all count as equally wanted")
    return complete, [f"the popularity {source}: {note}" for note in notes]


def zipf_weights(exponent: float, files: int) -> Weights:
    return tuple(rank**-exponent for rank in range(1, files + 1))


def history_weights(requests: Iterable[tuple[str, float, float]]) -> dict[str, float]:
    """From each file, time, and how many requests there were for it then.

    A request counts half for every week before the latest, and for every so many requests since,
    as a busy server's demand shifts within a day.
    """
    listed = sorted(requests, key=lambda request: -request[1])
    weights: dict[str, float] = defaultdict(float)
    later = 0.0
    for time, together in groupby(listed, key=lambda request: request[1]):
        age = (listed[0][1] - time) / _HALF_LIFE_SECONDS + later / _HALF_LIFE_REQUESTS
        for name, _, count in together:
            weights[name] += count * 0.5 ** min(60.0, age)
            later += count
    return dict(weights)


def _read_weights(
    source: Source, names: Sequence[str], form: TraceFormat, listing: Sequence[str]
) -> tuple[list[float | None], list[str]]:
    """A table whose columns are `listing` states weights. In any other, a row is a request."""
    is_trace = not isinstance(source, CsvTable) or source.columns is not listing
    lines = array("i")
    files, numbers = Column(lines.__getitem__), Column(lines.__getitem__)
    for line, cells in source.rows():
        if is_trace or cells[0].strip():
            lines.append(line)
            files.add(cells[-1])
            numbers.add("1" if is_trace else cells[0])
    # Only a trace has positions: a list of weights outlives changes to the library.
    matcher = Matcher(names, "file", form.positions and is_trace, files)
    values = decimals(numbers, source.separator, "the weight")
    unknown, missed = list[str](), 0

    def place_of(cell: str) -> int:
        nonlocal missed
        if (place := matcher.find(cell)) is None and not is_idle(cell):
            missed += 1
            unknown.extend([repr(cell.strip()[:80])] * (missed <= _NAMES_IN_A_NOTE))
        return -1 if place is None else place

    stated: dict[int, float] = defaultdict(float)
    places = files.read(place_of, "i")
    for place, value in zip(files.by_row(places), numbers.by_row(values), strict=True):
        stated[place] += value
    stated.pop(-1, None)
    if not is_trace:
        _order_ties(stated)
    notes = source.notes + matcher.notes
    if unknown:
        more = missed - len(unknown)
        notes.append(
            f"the library has no file {', '.join(unknown)}{f' nor {more:,} more' * (more > 0)}"
        )
    return [stated.get(place) for place in range(len(names))], notes


def _order_ties(weights: dict[int, float]) -> None:
    """Ties rank in the list's order, which a folder's files need not have. A hair parts them."""
    ties: dict[float, list[int]] = defaultdict(list)
    for place, weight in weights.items():
        ties[weight].append(place)
    for weight, places in ties.items():
        if places != sorted(places):
            for later, place in enumerate(places):
                weights[place] = weight * (1 - later * 2.0**-50)


def draw_by_weight(
    weights: Sequence[float], clients: int, per_round: int, rounds: int, seed: str
) -> list[Round]:
    """Each client asks for `per_round` different files, or for all that have a weight."""
    top = max(weights)
    *borders, total = accumulate(weight / top for weight in weights)
    ascending = sorted((f for f, w in enumerate(weights) if w / top), key=weights.__getitem__)
    below = list(accumulate(weights[file] / top for file in ascending))
    count = min(per_round, len(ascending))
    # Only `random()` is promised to give the same numbers in every version of Python.
    draw = Random(seed).random

    def one_client() -> tuple[int, ...]:
        chosen, last = {bisect(borders, draw() * total): None}, len(ascending) - 1
        while len(chosen) < count:
            # The heaviest files are cut off once taken, or nearly every draw would hit them again.
            while ascending[last] in chosen:
                last -= 1
            chosen[ascending[bisect(below, draw() * below[last], 0, last)]] = None
        return tuple(chosen)

    return [tuple(one_client() for _ in range(clients)) for _ in range(rounds)]
