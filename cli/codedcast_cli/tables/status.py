"""A server's status, for a person."""

from collections.abc import Iterator
from math import ceil

from codedcast.values.names import printable
from codedcast.values.units import format_bytes
from codedcast_cli.output import console, table
from codedcast_client.api import Document
from codedcast_client.api.status import describe_placement, placing_progress

_CHANGES_SHOWN = 20


def print_status(status: Document) -> None:
    screen, placement = console(), status["placement"]
    headline = {"ready": "Ready", "failed": "The placement has failed"}.get(status["state"])
    screen.print(printable(headline or placing_progress(status)), style="bold")
    remarks = [status["error"]["message"]] if status["error"] else []
    if placement is not None:
        screen.print(describe_placement(placement, len(placement["clients"])))
        for line in _plan_lines(placement):
            screen.print(line)
        screen.print(
            f"Rounds: {status['last_round']:,}. Pending requests: {status['pending_requests']:,}."
        )
        remarks += placement["notes"]
        changed = placement["changed_files"]
        remarks += [f"changed since the placement: {name}" for name in changed[:_CHANGES_SHOWN]]
        if (more := len(changed) - _CHANGES_SHOWN) > 0:
            remarks.append(f"and {more:,} more have changed")
    multicast = any(c["channel"] == "multicast" or c["channel_problem"] for c in status["clients"])
    clients = table("client", "state", ">cache", ">placed", ">pending", *["channel"] * multicast)
    for client in status["clients"]:
        clients.add_row(
            printable(client["name"]),
            client["state"].replace("_", " "),
            printable(client["cache"]),
            format_bytes(client["placed_bytes"]) if client["connected"] else "",
            f"{client['pending_requests']:,}",
            *[_channel(client)] * multicast,
        )
        problems = filter(None, (client["error"], client["channel_problem"]))
        remarks += [f"{client['name']}: {problem}" for problem in problems]
    if status["clients"]:
        screen.print(clients)
    for remark in remarks:
        screen.print(printable(remark))


def _plan_lines(placement: Document) -> Iterator[str]:
    if placement["body_files"] < placement["files"] and placement["scheme"] != "scatter":
        parts = (
            f"{part} {placement[f'{part}_files']:,} ({format_bytes(placement[f'{part}_bytes'])})"
            for part in ("head", "body", "tail")
        )
        yield f"Files: {', '.join(parts)}."
    if (mean := placement["mean_bytes"]) is None:
        if placement["body_files"] and placement["scheme"] != "scatter":
            yield (
                f"Load {placement['planned_load']:.4f}, against "
                f"{placement['uncoded_load']:.4f} with uncoded placement."
            )
    else:
        yield (
            f"{_occasion(placement)} takes {format_bytes(mean)} on average, against "
            f"{format_bytes(placement['popular_bytes'])} with `popular` and "
            f"{format_bytes(placement['no_cache_bytes'])} with no cache."
        )
    if placement["appraising"]:
        yield "What a fresh plan would save is being worked out."
    elif (fresh := placement["fresh"]) is not None:
        yield _fresh_line(fresh, mean, in_rounds=not placement.get("viewers"))


def _occasion(placement: Document) -> str:
    """What the forecast is for. Each viewer counts as one file."""
    if not (viewers := placement.get("viewers")):
        return "A round"
    count = max(1, round(viewers))
    return f"Serving {count:,} viewer{'s' * (count != 1)} at each client, with a file for each,"


def _fresh_line(fresh: Document, mean: float, in_rounds: bool) -> str:
    saved, cost = fresh["saved_bytes"], fresh["cost_bytes"]
    sending = f"would cost {format_bytes(cost)} sent to the caches"
    if not saved:
        return "A fresh plan would save nothing" + (f", and {sending}." if cost else ".")
    if in_rounds:
        saving = f"{format_bytes(saved)} a round ({saved / mean:.1%})"
        repaid = f"which {ceil(cost / saved):,} rounds repay"
    else:
        saving = f"{saved / mean:.1%} of that"
        repaid = f"which is repaid over the next {format_bytes(cost * mean / saved)} of traffic"
    price = f"{sending}, {repaid}" if cost else "would cost nothing"
    return f"A fresh plan would save {saving}, and {price}: `codedcast place --fresh`."


def _channel(client: Document) -> str:
    loss = "" if client["loss"] is None else f", {client['loss']:.1%} lost"
    return f"{client['channel'] or ''}{loss}"
