"""From a scenario's description of its library and demands to the files and rounds themselves."""

import csv
from collections.abc import Sequence
from dataclasses import replace

from codedcast.constructions.registry import require_clients
from codedcast.demand.catalogue import read_catalogue
from codedcast.demand.matching import position_doubt
from codedcast.demand.model import IDLE, MAX_ROUNDS, Catalogue, Round
from codedcast.demand.popularity import draw_by_weight, file_weights, zipf_weights
from codedcast.demand.trace import read_trace
from codedcast.errors import InputError
from codedcast.filesystem.library import generated_names, scan_still_files
from codedcast.limits import MAX_CLIENTS, require_within
from codedcast.scenario.model import ListedRound, Scenario, Wanted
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


def scenario_catalogue(scenario: Scenario) -> Catalogue:
    """The files of the folder, of the catalogue or of `files` and `file_size`, with any weights."""
    if scenario.catalogue is not None:
        catalogue = read_catalogue(scenario.catalogue)
    elif scenario.library is not None:
        listing = scan_still_files(scenario.library)
        catalogue = Catalogue(listing.names, listing.sizes, notes=listing.notes)
    elif scenario.files is None or scenario.file_size is None:
        raise InputError(
            "the files have no sizes: give --catalogue, --library, or --files and --file-size"
        )
    else:
        names = generated_names(scenario.files)
        catalogue = Catalogue(names, (scenario.file_size,) * scenario.files)
    if scenario.popularity is None:
        return catalogue
    weights, notes = file_weights(scenario.popularity, catalogue.names, scenario.trace_format)
    return replace(catalogue, weights=weights, notes=(*catalogue.notes, *notes))


def check_demand(scenario: Scenario, catalogue: Catalogue | None, own: bool = False) -> None:
    """Refuse viewers without a popularity, and more clients than the scheme serves."""
    weighted = catalogue is not None and catalogue.weights is not None
    require_clients(len(scenario.clients), None if own else scenario.scheme, weighted)
    if scenario.viewers and not weighted:
        raise InputError(
            "viewers need a popularity, which says what they watch: give one, such as uniform or "
            "zipf:0.8, or a catalogue with weights"
        )


def scenario_rounds(scenario: Scenario, catalogue: Catalogue) -> tuple[list[Round], list[str]]:
    """Every round to play, and notes on how they were read.

    With nothing said, that is one round: drawn by weight if there are weights, or the worst case.
    """
    demands, names, clients = scenario.demands, catalogue.names, len(scenario.clients)
    rounds, notes = _listed(scenario, names)
    if demands.trace is not None:
        known = [client.name for client in scenario.clients]
        traced, doubts, _ = read_trace(demands.trace, known, names, scenario.trace_format)
        rounds, notes = rounds + traced, notes + doubts
    if rounds and demands.pattern is None and demands.rounds is None:
        return rounds, notes

    pattern, count, per_round = demands.pattern, demands.rounds or 1, scenario.per_round or 1
    require_within(count * clients * per_round, MAX_ROUNDS * MAX_CLIENTS, "drawn requests")
    weights = None if pattern else catalogue.weights
    if pattern.kind == "worst-case" if pattern else not (weights or demands.rounds):
        return rounds + [_worst_case(scenario, catalogue.sizes, per_round)] * count, notes
    exponent = pattern.exponent if pattern and pattern.kind == "zipf" else 0.0
    weights = weights or zipf_weights(exponent, len(names))
    drawn = draw_by_weight(weights, clients, per_round, count, f"demands {scenario.seed}")
    return rounds + drawn, notes


def _listed(scenario: Scenario, names: Sequence[str]) -> tuple[list[Round], list[str]]:
    if not scenario.demands.listed:
        return [], []
    files, clients = FileNames(names), len(scenario.clients)
    rounds: list[Round] = []
    notes: list[str] = []

    def find(wanted: Wanted) -> int:
        if wanted == "":
            raise InputError(f"a demand is empty; write {IDLE} for an idle client")
        text = str(wanted).strip()
        try:
            place = files.find(wanted)
        except InputError:
            place = files.find(text if isinstance(wanted, str) else wanted)
        if text.isdecimal() and names[place] != text:
            if not scenario.trace_format.positions:
                raise InputError(f"the library has no file named {text}, and positions are off")
            if not notes and (doubt := position_doubt(names, place + 1, "file")):
                notes.append(f"{listed.origin()}: {doubt}")
        return place

    for listed in scenario.demands.listed:
        if len(listed.files) != clients:
            raise InputError(
                f"{listed.origin()}: the number of demands is {len(listed.files)} and the number "
                f"of clients {clients}; give one file for each client, or {IDLE} for an idle one"
            )
        lists = (c if isinstance(c, tuple) else () if c is None else (c,) for c in listed.files)
        try:
            rounds.append(tuple(tuple(dict.fromkeys(map(find, asked))) for asked in lists))
        except InputError as error:
            raise InputError(f"{listed.origin()}: {error}") from None
    return rounds, notes


def _worst_case(scenario: Scenario, sizes: Sequence[int], per_round: int) -> Round:
    """Different files as far as they go, and the largest for the client that holds the least."""
    largest = sorted(range(len(sizes)), key=lambda file: -sizes[file])
    largest = [file for file in largest if sizes[file]] or largest
    shares = [parse_cache(cache).share(len(sizes), sum(sizes)) for cache in scenario.caches]
    order = sorted(range(len(shares)), key=shares.__getitem__)
    count = min(per_round, len(largest))
    asked = {
        client: tuple(largest[(rank * count + turn) % len(largest)] for turn in range(count))
        for rank, client in enumerate(order)
    }
    return tuple(asked[client] for client in range(len(shares)))
