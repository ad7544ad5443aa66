"""Scenario files: TOML in, a checked `Scenario` out."""

import os
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

from codedcast.demand.model import HISTORY, IDLE, parse_popularity, zipf_exponent
from codedcast.errors import InputError
from codedcast.limits import MAX_SITE_CLIENTS, require_within
from codedcast.scenario import model
from codedcast.scenario.axes import parse_axis
from codedcast.scenario.document import Node, open_document
from codedcast.scenario.model import ClientSpec, ListedRound, Scenario, SweepSpec
from codedcast.values.names import check_client_name, printable
from codedcast.values.settings import Setting, check_count, declared
from codedcast.values.units import Rates, parse_cache, parse_rates

VERSION = 1

_DECLARED = declared(model.CommonSettings) | declared(Scenario)
_SETTINGS = {each.key: each for each in _DECLARED.values() if each.key}


def _keys(table: str) -> list[str]:
    places = (key.rpartition(".") for key in _SETTINGS)
    return [key for place, _, key in places if place == table]


_TABLES = tuple(dict.fromkeys(key.partition(".")[0] for key in _SETTINGS if "." in key))
KEYS = {
    "": ("version", *_keys(""), *_TABLES, "clients", "sweep"),
    **{table: tuple(_keys(table)) for table in _TABLES},
    "clients": ("name", "cache", "count", "rate"),
    "sweep": ("vary", "schemes"),
}

Entries = dict[str, Node]


def read_scenario(path: Path) -> Scenario:
    """Paths in the file start from the file's own folder."""
    root, notes = open_document(path)
    if not root.value:
        raise InputError(f"{root.source} is empty; begin with a line such as caches = [0.1, 0.3]")
    _check_version(root)
    top = root.table("", KEYS)
    _refuse_both(top, "caches", "clients")
    clients, rates = _listed_clients(top) if "clients" in top else (_caches(top), None)
    scenario = Scenario(clients, rates, sweep=_sweep(_table(top, "sweep")), notes=notes)
    for key, node in _stated(top).items():
        each = _SETTINGS[key]
        change = {each.field: _value(each, node, path.parent)}
        if each.part is not None:
            change = {each.part: replace(getattr(scenario, each.part), **change)}
        scenario = replace(scenario, **change)
    return scenario


def _stated(top: Entries) -> Entries:
    """The settings that the file has, by their keys, without the clients."""
    stated = {key: top[key] for key in _keys("") if key in top and key != "caches"}
    for table in _TABLES:
        if table == "library" and table in top and isinstance(top[table].value, str):
            stated["library.path"] = top[table]
        else:
            stated |= {f"{table}.{key}": node for key, node in _table(top, table).items()}
    excluded = list(map(set, model.exclusions()))
    for both in combinations(stated, 2):
        if {_SETTINGS[key].name for key in both} in excluded:
            pair = {key.rpartition(".")[2]: stated[key] for key in both}
            _refuse_both(pair, *pair)
    return stated


def _value(each: Setting, node: Node, folder: Path) -> Any:
    if each.name == "demands":
        return tuple(map(_listed_round, node.items('[[1, 2, "-"]]')))
    if each.name == "rates" and isinstance(node.value, list):
        written = [item.scalar() for item in node.items('[1, 2, 4] or ["20Mbit", "50Mbit"]')]
        with node.blamed():
            return parse_rates(written, node.key)
    if each.name == "popularity":
        return _popularity(node, folder)
    if each.kind.form is bool:
        if not isinstance(node.value, bool):
            raise node.error(f"{node.key} must be true or false, without quotes")
        return node.value
    if each.kind.form is Path:
        return _path(node, folder)
    return node.whole(each.kind.parse) if each.kind.form is int else node.parsed(each.kind.parse)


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


def _caches(top: Entries) -> tuple[ClientSpec, ...]:
    if (node := top.get("caches")) is None:
        return ()
    if isinstance(node.value, str):
        return node.parsed(lambda text, _: model.numbered_clients(text))
    caches = [item.parsed(_cache) for item in node.items('[0.1, "1/4", "64MiB"]')]
    with node.blamed():
        return model.numbered_clients(caches)


def _listed_clients(top: Entries) -> tuple[tuple[ClientSpec, ...], Rates | None]:
    if isinstance(top["clients"].value, dict):
        raise top["clients"].error("head each client with [[clients]], in double brackets")
    clients: dict[str, ClientSpec] = {}
    rates, unrated = [], []
    for node in top["clients"].items('[{name = "phone", cache = 0.1, count = 8}]'):
        entries = node.table("clients", KEYS)
        for client in (group := _client_group(node, entries, len(clients))):
            if clients.setdefault(client.name, client) is not client:
                raise node.error(f"two clients are called {client.name!r}; rename one")
        if "rate" in entries:
            entries["rate"].parsed(lambda text, what: parse_rates([text], what))
            rates += [entries["rate"].scalar()] * len(group)
        else:
            unrated.append(node)
    if rates and "rates" in top:
        raise top["rates"].error("give either rates or a rate for each client, not both")
    if rates and unrated:
        raise unrated[0].error("this client has no rate, but others have; give each one, or none")
    with top["clients"].blamed():
        what = "the list of the clients' rates"
        return tuple(clients.values()), parse_rates(rates, what) if rates else None


def _client_group(node: Node, entries: Entries, before: int) -> list[ClientSpec]:
    """One client, or `count` alike whose names end in -1, -2, …"""
    if "cache" not in entries:
        raise node.error("this client has no cache; add a line such as cache = 0.25")
    cache = entries["cache"].parsed(_cache)
    check = partial(check_count, limit=MAX_SITE_CLIENTS, things="clients")
    numbers = range(1, 1 + (entries["count"].whole(check) if "count" in entries else 1))
    with node.blamed():
        require_within(before + len(numbers), MAX_SITE_CLIENTS, "clients")
    if "name" not in entries:
        return [ClientSpec(f"client-{before + number}", cache) for number in numbers]
    name = entries["name"].parsed(lambda text, _: check_client_name(text))
    names = [f"{name}-{number}" for number in numbers] if "count" in entries else [name]
    with entries["name"].blamed():
        return [ClientSpec(check_client_name(name), cache) for name in names]


def _listed_round(node: Node) -> ListedRound:
    if not isinstance(node.value, list):
        raise node.error('listed holds a list for each round, as in [[1, 2, "-"], ["a.bin", 1, 1]]')

    def file(item: Node) -> model.Wanted:
        return item.value if isinstance(item.value, str) else item.whole()

    def cell(item: Node) -> model.Wanted | tuple[model.Wanted, ...] | None:
        if isinstance(item.value, list):
            return tuple(map(file, item.children()))
        return None if item.value == IDLE else file(item)

    return ListedRound(tuple(map(cell, node.children())), lambda: node.place)


def _popularity(node: Node, folder: Path) -> str:
    text = node.scalar()
    with node.blamed():
        is_word = zipf_exponent(text) is not None or text.strip().lower() == HISTORY
    source = text if is_word else os.path.abspath(_path(node, folder))
    with node.blamed():
        return parse_popularity(source, node.key)


def _sweep(entries: Entries) -> SweepSpec:
    vary = entries["vary"].items('["alpha=0.3:0.9:0.1"]') if "vary" in entries else []
    schemes = entries["schemes"].items('["auto", "uncoded"]') if "schemes" in entries else []
    return SweepSpec(
        tuple(item.parsed(lambda text, _: parse_axis(text)) for item in vary),
        tuple(item.parsed(model.parse_scheme) for item in schemes),
    )
