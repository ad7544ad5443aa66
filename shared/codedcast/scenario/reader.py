"""Scenario files: TOML in, a checked `Scenario` out."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

from codedcast.constructions.registry import check_scheme_name
from codedcast.demand.model import (
    HISTORY,
    TraceFormat,
    check_per_round,
    parse_columns,
    parse_popularity,
    parse_window,
    zipf_exponent,
)
from codedcast.errors import InputError
from codedcast.limits import MAX_CLIENTS, require_within
from codedcast.scenario import model
from codedcast.scenario.axes import parse_axis
from codedcast.scenario.document import Node
from codedcast.scenario.model import ClientSpec, Demands, ListedRound, Scenario, SweepSpec
from codedcast.scenario.opening import open_document
from codedcast.values.names import check_client_name, printable
from codedcast.values.units import parse_cache, parse_rate, parse_seconds

VERSION = 1

KEYS = {
    "": (
        *("version", "seed", "scheme", "scheme_file", "pda", "caches"),
        *("library", "clients", "link", "demands", "sweep"),
    ),
    "library": ("path", "files", "file_size", "catalogue"),
    "clients": ("name", "cache", "count"),
    "link": ("rate", "delay", "placement_rate", "channel", "multicast_group", "loss"),
    "demands": (
        *("listed", "trace", "pattern", "rounds", "popularity", "per_round"),
        *("columns", "window", "positions"),
    ),
    "sweep": ("vary", "schemes"),
}

Entries = dict[str, Node]


def read_scenario(path: Path) -> Scenario:
    """Paths in the file start from the file's own folder."""
    root, notes = open_document(path)
    if not root.value:
        raise InputError(f"{root.source} is empty; begin with a line such as caches = [0.1, 0.3]")
    _check_version(root)
    top, folder = root.table("", KEYS), path.parent
    _refuse_both(top, "scheme", "scheme_file")
    _refuse_both(top, "scheme", "pda")
    _refuse_both(top, "scheme_file", "pda")
    _refuse_both(top, "caches", "clients")
    link, demands = _table(top, "link"), _table(top, "demands")
    scenario = Scenario(
        clients=_clients(top),
        seed=top["seed"].whole() if "seed" in top else 0,
        scheme=top["scheme"].parsed(_scheme) if "scheme" in top else "auto",
        scheme_file=_path(top["scheme_file"], folder) if "scheme_file" in top else None,
        link_rate=link["rate"].parsed(parse_rate) if "rate" in link else None,
        link_delay=link["delay"].parsed(parse_seconds) if "delay" in link else 0.0,
        placement_rate=(
            link["placement_rate"].parsed(parse_rate) if "placement_rate" in link else None
        ),
        pda=_path(top["pda"], folder) if "pda" in top else None,
        channel=link["channel"].parsed(model.parse_channel) if "channel" in link else "websocket",
        multicast_group=(
            link["multicast_group"].parsed(model.parse_group) if "multicast_group" in link else None
        ),
        loss=link["loss"].parsed(model.parse_loss) if "loss" in link else 0.0,
        demands=_demands(demands, folder),
        popularity=_popularity(demands["popularity"], folder) if "popularity" in demands else None,
        per_round=demands["per_round"].whole(check_per_round) if "per_round" in demands else None,
        trace_format=_trace_format(demands),
        sweep=_sweep(_table(top, "sweep")),
        notes=notes,
    )
    return _with_library(scenario, top, folder)


def _check_version(root: Node) -> None:
    """Before any key is judged, as a later version may have keys that this one does not know."""
    for child in root.children():
        if child.key.lower() == "version" and child.whole() != VERSION:
            raise child.error(
                f"the version is {child.whole()}, but this codedcast reads version {VERSION}; "
                f"upgrade it, or write version = {VERSION}"
            )


def _table(top: Entries, name: str) -> Entries:
    return top[name].table(name, KEYS) if name in top else {}


def _refuse_both(entries: Entries, first: str, second: str) -> None:
    if first in entries and second in entries:
        raise entries[second].error(f"give either {first} or {second}, not both")


def _scheme(name: str, _what: str) -> str:
    return check_scheme_name(name.lower())


def _cache(text: str, _what: str) -> str:
    parse_cache(text)
    return text


def _path(node: Node, folder: Path) -> Path:
    text = node.scalar()
    if not text or text != printable(text):
        raise node.error(
            f"{node.key} is {text[:200]!r}, which is not a path; write it with / between folders"
        )
    written, with_slashes = (
        folder / os.path.expanduser(t) for t in (text, text.replace("\\", "/"))
    )
    return written if os.path.exists(written) or not os.path.exists(with_slashes) else with_slashes


def _with_library(scenario: Scenario, top: Entries, folder: Path) -> Scenario:
    if "library" in top and isinstance(top["library"].value, str):
        return replace(scenario, library=_path(top["library"], folder))
    library = _table(top, "library")
    _refuse_both(library, "path", "files")
    _refuse_both(library, "path", "file_size")
    for other in ("path", "files", "file_size"):
        _refuse_both(library, other, "catalogue")
    return replace(
        scenario,
        catalogue=_path(library["catalogue"], folder) if "catalogue" in library else None,
        library=_path(library["path"], folder) if "path" in library else None,
        files=library["files"].whole(model.check_files) if "files" in library else None,
        file_size=(
            library["file_size"].parsed(model.parse_file_size) if "file_size" in library else None
        ),
    )


def _clients(top: Entries) -> tuple[ClientSpec, ...]:
    if "caches" in top:
        node = top["caches"]
        if isinstance(node.value, str):
            return node.parsed(lambda text, _: model.numbered_clients(text))
        caches = [item.parsed(_cache) for item in node.items('[0.1, "1/4", "64MiB"]')]
        with node.blamed():
            return model.numbered_clients(caches)
    if "clients" not in top:
        return ()
    if isinstance(top["clients"].value, dict):
        raise top["clients"].error("head each client with [[clients]], in double brackets")
    clients: dict[str, ClientSpec] = {}
    for node in top["clients"].items('[{name = "phone", cache = 0.1, count = 8}]'):
        for client in _client_group(node, len(clients)):
            if clients.setdefault(client.name, client) is not client:
                raise node.error(f"two clients are called {client.name!r}; rename one")
    return tuple(clients.values())


def _client_group(node: Node, before: int) -> list[ClientSpec]:
    """One client, or `count` alike whose names end in -1, -2, …"""
    entries = node.table("clients", KEYS)
    if "cache" not in entries:
        raise node.error("this client has no cache; add a line such as cache = 0.25")
    cache = entries["cache"].parsed(_cache)
    check = partial(model.check_count, limit=MAX_CLIENTS, things="clients")
    numbers = range(1, 1 + (entries["count"].whole(check) if "count" in entries else 1))
    with node.blamed():
        require_within(before + len(numbers), MAX_CLIENTS, "clients")
    if "name" not in entries:
        return [ClientSpec(f"client-{before + number}", cache) for number in numbers]
    name = entries["name"].parsed(lambda text, _: check_client_name(text))
    names = [f"{name}-{number}" for number in numbers] if "count" in entries else [name]
    with entries["name"].blamed():
        return [ClientSpec(check_client_name(name), cache) for name in names]


def _demands(entries: Entries, folder: Path) -> Demands:
    listed = entries["listed"].items('[[1, 2, "-"]]') if "listed" in entries else []
    return Demands(
        listed=tuple(map(_listed_round, listed)),
        trace=_path(entries["trace"], folder) if "trace" in entries else None,
        pattern=entries["pattern"].parsed(model.parse_pattern) if "pattern" in entries else None,
        rounds=entries["rounds"].whole(model.check_rounds) if "rounds" in entries else None,
    )


def _listed_round(node: Node) -> ListedRound:
    if not isinstance(node.value, list):
        raise node.error('listed holds a list for each round, as in [[1, 2, "-"], ["a.bin", 1, 1]]')
    files = tuple(
        None
        if item.value == model.IDLE
        else tuple(map(_wanted, item.children()))
        if isinstance(item.value, list)
        else _wanted(item)
        for item in node.children()
    )
    return ListedRound(files, lambda: node.place)


def _wanted(node: Node) -> model.Wanted:
    return node.value if isinstance(node.value, str) else node.whole()


def _popularity(node: Node, folder: Path) -> str:
    text = node.scalar()
    with node.blamed():
        is_word = zipf_exponent(text) is not None or text.strip().lower() == HISTORY
    source = text if is_word else os.path.abspath(_path(node, folder))
    with node.blamed():
        return parse_popularity(source, node.key)


def _trace_format(entries: Entries) -> TraceFormat:
    if "positions" in entries and not isinstance(entries["positions"].value, bool):
        raise entries["positions"].error("positions must be true or false, without quotes")
    return TraceFormat(
        columns=entries["columns"].parsed(parse_columns) if "columns" in entries else (),
        window=entries["window"].parsed(parse_window) if "window" in entries else None,
        positions=entries["positions"].value if "positions" in entries else True,
    )


def _sweep(entries: Entries) -> SweepSpec:
    vary = entries["vary"].items('["alpha=0.3:0.9:0.1"]') if "vary" in entries else []
    schemes = entries["schemes"].items('["auto", "uncoded"]') if "schemes" in entries else []
    return SweepSpec(
        tuple(item.parsed(lambda text, _: parse_axis(text)) for item in vary),
        tuple(item.parsed(_scheme) for item in schemes),
    )
