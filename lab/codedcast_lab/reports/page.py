"""A run as one page that needs nothing else. Its tables can be read without scripts."""

import base64
import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template

from codedcast.display import markup
from codedcast.errors import CodedcastError
from codedcast.formats.text import write_text
from codedcast.values.names import counted
from codedcast.values.option_names import named
from codedcast.values.units import format_bytes
from codedcast_client.api import Document
from codedcast_client.api.status import describe_placement
from codedcast_lab.reports.bundle import bundle
from codedcast_lab.reports.provenance import Provenance
from codedcast_lab.reports.summary import (
    CLIENT_COLUMNS,
    client_rows,
    describe_viewers,
    describe_waits,
    failures,
    total,
)
from codedcast_server.dashboard.assets import LOCKED_DOWN, assets

Call = Callable[[str, object], Document]

# The tables count every round. These bound what can be looked into, and so the page's size.
MOST_ROUNDS = 200
MOST_DRAWINGS = 50
_DRAWING_BYTES = 2 << 20

_LOADS = {
    "Planned load": "planned_load",
    "Uncoded load": "uncoded_load",
    "No-cache load": "no_cache_load",
    "Lower bound": "lower_bound",
}


def write_report(path: Path, result: Document, origin: Provenance, call: Call) -> list[str]:
    """`call` reaches the server that played the rounds, which draws them. Returns warnings."""
    rounds = result["rounds"]
    # A run stops at a round that fails, so the last one always matters.
    listed = rounds[: MOST_ROUNDS - 1] + rounds[MOST_ROUNDS - 1 :][-1:]
    warnings: list[str] = []
    drawable = [] if result["scheme"] == "scatter" else listed
    drawings, drawn = _draw(drawable, call, warnings.append)
    data = {"run": result | {"rounds": listed}, "drawings": drawings, "drawn": drawn}
    script, thing = bundle("report.js"), "file" if rounds else "byte"
    style = "\n".join(text for name, text in sorted(assets().items()) if name.endswith(".css"))
    policy = f"{LOCKED_DOWN}; img-src data:; script-src {_hash(script)}; style-src {_hash(style)}"
    page = Template(assets()["report.html"]).substitute(
        policy=escape(policy),
        icon=base64.b64encode(assets()["icon.svg"].encode()).decode(),
        style=style,
        script=script,
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        title=escape(describe_placement(result, len(result["clients"]))),
        verdict=f"Every {thing} arrived identical" if result["ok"] else "A delivery failed",
        verdict_class="good" if result["ok"] else "bad",
        notes="".join(f'<p class="notice">{escape(line)}</p>' for line in _notes(result, listed)),
        results=_facts(_results(result)),
        clients=_clients(result),
        reproduce=_reproduce(origin),
    )
    write_text(path, page)
    return warnings


def _draw(
    rounds: Sequence[Document], call: Call, warn: Callable[[str], None]
) -> tuple[list[Document], dict[int, int]]:
    """A drawing for each different demand while there is room, and each round's place in them."""
    drawings: list[Document] = []
    places: dict[frozenset[tuple[str, str]], int] = {}
    drawn, room = {}, _DRAWING_BYTES
    for played in sorted(rounds, key=lambda played: played["ok"]):
        demands = {part["name"]: part["file"] for part in played["clients"] if part["file"]}
        key = frozenset(demands.items())
        if key not in places and room > 0 and len(drawings) < MOST_DRAWINGS:
            try:
                drawings.append(call("/dashboard/drawing", {"demands": demands}))
            except CodedcastError as error:
                warn(f"the report has no drawing of round {played['id']}: {error}")
                room = 0
            else:
                places[key] = len(drawings) - 1
                room -= len(json.dumps(drawings[-1]))
        if key in places:
            drawn[played["id"]] = places[key]
    return drawings, drawn


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _notes(result: Document, listed: Sequence[Document]) -> Iterable[str]:
    yield from failures(result)
    yield from result["notes"]
    if len(listed) < len(result["rounds"]):
        yield (
            f"Of {len(result['rounds']):,} rounds, the first {len(listed) - 1} and the last are "
            f"listed. The results count them all, and {named('csv')} writes them all."
        )


def _results(result: Document) -> dict[str, str]:
    if streaming := result.get("streaming"):
        return {
            "Viewers": describe_viewers(streaming),
            "Waiting": " ".join(describe_waits(streaming)),
            "On the link": f"{streaming['link_bytes']:,} B",
            "With an ordinary cache": f"{streaming['popular_link_bytes']:,} B",
            "With no caches": f"{streaming['watched_bytes']:,} B",
        }
    rounds, rate = result["rounds"], result["link_rate"]
    loads = [played["load"] for played in rounds]

    compared = all(played["popular_bytes"] is not None for played in rounds)
    divided = compared or result["body_bytes"] < result["library_bytes"]

    def part(name: str) -> str:
        return (
            f"{counted(result[f'{name}_files'], 'file')}, {format_bytes(result[f'{name}_bytes'])}"
        )

    def summed(key: str) -> str:
        return f"{total(result, key):,} B"

    return {
        "Rounds": f"{len(rounds):,}, in {total(result, 'seconds'):.3f} s",
        "Broadcast": summed("broadcast_bytes"),
        "With no caches": summed("no_cache_bytes"),
        **({"With an ordinary cache": summed("popular_bytes")} if compared else {}),
        "Left the server": summed("sent_bytes"),
        **({"Parities for lost datagrams": summed("parity_bytes")} if _multicast(result) else {}),
        "Repairs": summed("repair_bytes"),
        "Link": "no limit" if rate is None else f"{rate * 8 / 1e6:g} Mbit/s",
        "Measured load, mean": f"{sum(loads) / len(loads):.4f}",
        "Measured load, worst": f"{max(loads):.4f}",
        **({} if compared else {label: f"{result[key]:.4f}" for label, key in _LOADS.items()}),
        **({name.title(): part(name) for name in ("head", "body", "tail")} if divided else {}),
    }


def _multicast(result: Document) -> bool:
    parts = (part for played in result["rounds"] for part in played["clients"])
    return any(part["loss"] is not None for part in parts)


def _clients(result: Document) -> str:
    if streaming := result.get("streaming"):
        return markup.table(map(str.capitalize, CLIENT_COLUMNS), client_rows(streaming))
    lossy = _multicast(result)
    heads = ("Client", "Cache", "Cache used", "Budget", "Identical", "Bytes received")
    rows = []
    each = zip(*(played["clients"] for played in result["rounds"]), strict=True)
    for client, parts in zip(result["clients"], each, strict=True):
        asked = [file for part in parts for file in part["files"]]
        losses = [part["loss"] for part in parts if part["loss"] is not None]
        cells = (
            client["name"],
            client["cache"],
            format_bytes(client["cache_bytes"]),
            format_bytes(client["cache_budget"]),
            f"{sum(file['ok'] for file in asked):,} of {len(asked):,}",
            f"{sum(part['received_bytes'] for part in parts):,}",
            *[f"{sum(losses) / len(losses):.1%}" if losses else ""] * lossy,
        )
        rows.append(cells)
    return markup.table((*heads, *["Mean loss"] * lossy), rows)


def _reproduce(origin: Provenance) -> str:
    parts = [f'<pre id="command">{escape(origin.command)}</pre>']
    if origin.inputs:
        needs = escape(", ".join(origin.inputs))
        parts.append(f'<p class="note">Run it where it finds {needs}</p>')
    if origin.scenario_text is not None:
        text = escape(origin.scenario_text)
        parts.append(f"<details><summary>The scenario’s text</summary><pre>{text}</pre></details>")
    return "".join([*parts, _facts({"seed": str(origin.seed), **origin.versions})])


def _facts(facts: dict[str, str]) -> str:
    pairs = (f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in facts.items())
    return f"<dl>{''.join(pairs)}</dl>"
