"""The results of rounds or of viewers, for a person."""

from collections.abc import Callable, Mapping

from rich.console import Console

from codedcast.values.names import printable
from codedcast.values.units import format_bytes
from codedcast_cli.output import console, note, table
from codedcast_client.api import Document
from codedcast_client.api.status import describe_placement
from codedcast_lab.reports.summary import (
    CLIENT_COLUMNS,
    client_rows,
    conclusions,
    failures,
    is_for_the_mean,
    link_bytes,
    total,
)

# Beyond this many lines of clients, each round gets one line and each client one.
_MOST_LINES = 72
_BAR_WIDTH = 24


def print_run(result: Document) -> None:
    screen = console()
    screen.print(describe_placement(result, len(result["clients"])), style="bold")
    if streaming := result.get("streaming"):
        _print_viewers(screen, streaming)
    else:
        _print_played(screen, result)
    for line in conclusions(result):
        screen.print(line)


def _print_viewers(screen: Console, streaming: Document) -> None:
    lines = table(CLIENT_COLUMNS[0], *(f">{column}" for column in CLIENT_COLUMNS[1:]))
    for row in client_rows(streaming):
        lines.add_row(*map(printable, row))
    screen.print(lines)
    _print_bars(screen, ("the link", ">bytes"), link_bytes(streaming), format_bytes)


def _print_played(screen: Console, result: Document) -> None:
    rounds, clients = result["rounds"], len(result["clients"])
    if len(rounds) * clients <= _MOST_LINES or len(rounds) == 1:
        for played in rounds:
            screen.print(f"\nRound {played['id']}: {_summary(played)}")
            _print_clients(screen, [played])
    else:
        _print_rounds(screen, result)
        _print_clients(screen, rounds)
    if result["popularity"] is not None:
        _print_parts(screen, result)
    (_print_means if is_for_the_mean(result) else _print_loads)(screen, result)
    if result.get("delivery_time") and all(p["link_seconds"] is not None for p in rounds):
        screen.print(f"The plan is for the rates: {result['delivery_time']:.3f} s at worst.")


def warn_of_trouble(result: Document) -> None:
    """On standard error, so that it shows with --json too."""
    rounds = result["rounds"]
    if paced := [played for played in rounds if played["cpu_bound"]]:
        took, needed = (sum(played[key] for played in paced) for key in ("seconds", "link_seconds"))
        note(
            f"warning: the CPU set the pace, not the link, in {len(paced)} of {len(rounds)} "
            f"rounds: {took:.2f} s where the link alone needs {needed:.2f} s"
        )
    if (streaming := result.get("streaming")) and streaming["cpu_bound"]:
        note(
            "warning: this machine's processors were fully busy, so the viewers' waits say little "
            "about the link: use fewer clients or viewers, or a lower --bitrate"
        )
    for line in failures(result):
        note(f"error: {line}")


def _summary(played: Document) -> str:
    text = f"{format_bytes(played['broadcast_bytes'])} broadcast in {played['seconds']:.3f} s"
    if played["link_seconds"] is not None:
        text += f" (the link alone: {played['link_seconds']:.3f} s)"
    if played["repair_bytes"]:
        text += f", and {format_bytes(played['repair_bytes'])} of repairs"
    return text


def _print_rounds(screen: Console, result: Document) -> None:
    weighted = result["popularity"] is not None
    lines = table(">round", "verdict", ">popular" if weighted else ">load", "sent")
    for played in result["rounds"]:
        verdict = "ok" if played["ok"] else "FAILED"
        beside = format_bytes(played["popular_bytes"]) if weighted else f"{played['load']:.4f}"
        lines.add_row(str(played["id"]), verdict, beside, _summary(played))
    screen.print(lines)


def _print_clients(screen: Console, rounds: list[Document]) -> None:
    one = len(rounds) == 1 and all(len(part["files"]) <= 1 for part in rounds[0]["clients"])
    lines = table(
        "client",
        "file" if one else ">files",
        "verdict",
        ">cache used",
        ">budget",
        ">bytes received",
    )
    for parts in zip(*(played["clients"] for played in rounds), strict=True):
        asked, last = [part for part in parts if part["file"] is not None], parts[-1]
        verdict = "identical" if all(part["ok"] for part in asked) else "FAILED"
        lines.add_row(
            printable(last["name"]),
            printable(last["file"] or "-")
            if one
            else f"{sum(len(part['files']) for part in asked):,}",
            verdict if asked else "idle",
            format_bytes(last["cache_bytes"]),
            format_bytes(last["cache_budget"]),
            f"{sum(part['received_bytes'] for part in parts):,}",
        )
    screen.print(lines)


def _print_loads(screen: Console, result: Document) -> None:
    measured = [played["load"] for played in result["rounds"]]
    loads = {"measured": max(measured)}
    if len(measured) > 1:
        loads = {"measured, mean": sum(measured) / len(measured), "measured, worst": max(measured)}
    loads |= {
        "planned": result["planned_load"],
        "uncoded placement": result["uncoded_load"],
        "no caches": result["no_cache_load"],
    }
    _print_bars(screen, ("load", ">in files"), loads, "{:.4f}".format)


def _print_parts(screen: Console, result: Document) -> None:
    meanings = {"head": "kept whole by some client", "body": "cut and coded", "tail": "sent plain"}
    lines = table("library", ">files", ">bytes", "")
    for part, meaning in meanings.items():
        size = format_bytes(result[f"{part}_bytes"])
        lines.add_row(part, f"{result[f'{part}_files']:,}", size, meaning)
    screen.print(lines)


def _print_means(screen: Console, result: Document) -> None:
    """All but the plan's forecast are of the very rounds that were played."""
    count = len(result["rounds"])
    means = {"measured": total(result, "broadcast_bytes") / count}
    if result["popularity"] is not None:
        means |= {
            "planned": result["mean_bytes"],
            "popular": total(result, "popular_bytes") / count,
        }
    means["no caches"] = total(result, "no_cache_bytes") / count
    _print_bars(screen, ("a round", ">mean bytes"), means, format_bytes)


def _print_bars(
    screen: Console,
    header: tuple[str, str],
    values: Mapping[str, float],
    show: Callable[[float], str],
) -> None:
    longest = max(values.values()) or 1
    block = "#" if screen.options.ascii_only else "█"
    lines = table(*header, "")
    for label, value in values.items():
        lines.add_row(label, show(value), block * round(value / longest * _BAR_WIDTH))
    screen.print(lines)
