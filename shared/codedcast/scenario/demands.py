"""From a scenario's description of its demands to the rounds themselves."""

import csv
from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate
from random import Random

from codedcast.errors import InputError
from codedcast.scenario.model import IDLE, ListedRound, Pattern, Round, Scenario
from codedcast.scenario.trace import read_trace
from codedcast.values.names import FileNames
from codedcast.values.units import parse_cache


def parse_round(text: str, origin: str) -> ListedRound:
    """One round written as `1,b.bin,-`. A name with a comma goes in double quotes."""
    try:
        cells = next(csv.reader([text], skipinitialspace=True, strict=True))
    except csv.Error:
        raise InputError(
            f"{origin}: cannot tell the files apart; put a name with a comma in double quotes, "
            'as in 1,"a,b.txt",-'
        ) from None
    files = tuple(None if cell.strip() == IDLE else cell for cell in cells)
    return ListedRound(files, lambda: origin)


def draw_rounds(scenario: Scenario, names: Sequence[str], sizes: Sequence[int]) -> list[Round]:
    """Every round to play: for each client its file's place from 0, or None when it is idle.

    With nothing said, that is one worst-case round.
    """
    demands, files = scenario.demands, FileNames(names)
    rounds = [_resolve(listed, files, len(scenario.clients)) for listed in demands.listed]
    if demands.trace is not None:
        rounds += read_trace(demands.trace, [client.name for client in scenario.clients], names)
    if rounds and demands.pattern is None and demands.rounds is None:
        return rounds

    pattern = demands.pattern or Pattern("worst-case" if demands.rounds is None else "uniform")
    count = demands.rounds or 1
    if pattern.kind == "worst-case":
        return rounds + [_worst_case(scenario, sizes)] * count
    exponent = pattern.exponent if pattern.kind == "zipf" else 0.0
    *borders, total = accumulate(rank**-exponent for rank in range(1, len(names) + 1))
    # Only `random()` is promised to give the same numbers in every version of Python.
    draw = Random(f"demands {scenario.seed}").random
    return rounds + [
        tuple(bisect(borders, draw() * total) for _ in scenario.clients) for _ in range(count)
    ]


def _resolve(listed: ListedRound, files: FileNames, clients: int) -> Round:
    if len(listed.files) != clients:
        raise InputError(
            f"{listed.origin()}: the number of demands is {len(listed.files)} and the number of "
            f"clients {clients}; give one file for each client, or {IDLE} for an idle one"
        )
    try:
        return tuple(None if wanted is None else _find(files, wanted) for wanted in listed.files)
    except InputError as error:
        raise InputError(f"{listed.origin()}: {error}") from None


def _find(files: FileNames, wanted: str | int) -> int:
    if wanted == "":
        raise InputError(f"a demand is empty; write {IDLE} for an idle client")
    try:
        return files.find(wanted)
    except InputError:
        if isinstance(wanted, str) and wanted != wanted.strip():
            return files.find(wanted.strip())
        raise


def _worst_case(scenario: Scenario, sizes: Sequence[int]) -> Round:
    """Different files as far as they go, and the largest for the client that holds the least."""
    largest = sorted(range(len(sizes)), key=lambda file: -sizes[file])
    largest = [file for file in largest if sizes[file]] or largest
    shares = [parse_cache(cache).share(len(sizes), sum(sizes)) for cache in scenario.caches]
    order = sorted(range(len(shares)), key=shares.__getitem__)
    asked = {client: largest[rank % len(largest)] for rank, client in enumerate(order)}
    return tuple(asked[client] for client in range(len(shares)))
