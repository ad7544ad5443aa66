"""The results of rounds, for a person."""

from rich.console import Console

from codedcast.values.names import printable
from codedcast.values.units import format_bytes
from codedcast_cli.output import console, note, table
from codedcast_lab.remote import Document
from codedcast_lab.reports.title import describe_placement, equal_files

# Beyond this many lines of clients, each round gets one line and each client one.
_MOST_LINES = 72
_BAR_WIDTH = 24


def print_run(result: Document) -> None:
    screen, rounds = console(), result["rounds"]
    clients = len(result["clients"])
    screen.print(describe_placement(result, clients), style="bold")
    if len(rounds) * clients <= _MOST_LINES or len(rounds) == 1:
        for played in rounds:
            screen.print(f"\nRound {played['id']}: {_summary(played)}")
            _print_clients(screen, [played])
    else:
        _print_rounds(screen, rounds)
        _print_clients(screen, rounds)
    _print_loads(screen, result)
    _print_savings(screen, result)


def warn_of_trouble(result: Document) -> None:
    """On standard error, so that it shows with --json too."""
    rounds = result["rounds"]
    if paced := [played for played in rounds if played["cpu_bound"]]:
        took, needed = (sum(played[key] for played in paced) for key in ("seconds", "link_seconds"))
        note(
            f"warning: the CPU set the pace, not the link, in {len(paced)} of {len(rounds)} "
            f"rounds: {took:.2f} s where the link alone needs {needed:.2f} s"
        )
    for played in rounds:
        for client in played["clients"]:
            if not client["ok"]:
                reason = client["error"] or "it stopped answering"
                note(
                    f"error: in round {played['id']}, {client['name']} did not get "
                    f"{client['file']}: {reason}"
                )


def _summary(played: Document) -> str:
    text = f"{format_bytes(played['broadcast_bytes'])} broadcast in {played['seconds']:.3f} s"
    if played["link_seconds"] is not None:
        text += f" (the link alone: {played['link_seconds']:.3f} s)"
    if played["repair_bytes"]:
        text += f", and {format_bytes(played['repair_bytes'])} of repairs"
    return text


def _print_rounds(screen: Console, rounds: list[Document]) -> None:
    lines = table(">round", "verdict", ">load", "sent")
    for played in rounds:
        verdict = "ok" if played["ok"] else "FAILED"
        lines.add_row(str(played["id"]), verdict, f"{played['load']:.4f}", _summary(played))
    screen.print(lines)


def _print_clients(screen: Console, rounds: list[Document]) -> None:
    one = len(rounds) == 1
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
            printable(last["file"] or "-") if one else f"{len(asked):,}",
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
    longest = max(loads.values()) or 1
    block = "#" if screen.options.ascii_only else "█"
    lines = table("load", ">in files", "")
    for label, load in loads.items():
        lines.add_row(label, f"{load:.4f}", block * round(load / longest * _BAR_WIDTH))
    screen.print(lines)


def _print_savings(screen: Console, result: Document) -> None:
    planned, uncoded, bare = (result[f"{key}_load"] for key in ("planned", "uncoded", "no_cache"))
    if not bare:
        return
    equal = equal_files(result)
    saving = "For the worst demand, the plan sends"
    if not equal:
        saving = "If every file were as large as the largest, the plan would send"
    saving += f" {1 - planned / bare:.1%} less than no caches"
    if planned < uncoded * 0.9995:
        saving += f", and {1 - planned / uncoded:.1%} less than uncoded placement"
    screen.print(saving + ".")
    sent, asked = (
        sum(r[f"{k}_bytes"] for r in result["rounds"]) for k in ("broadcast", "no_cache")
    )
    if asked and not equal and result["ok"]:
        screen.print(
            f"As the files are, it sent {format_bytes(sent)} where no caches would need "
            f"{format_bytes(asked)}: {1 - sent / asked:.1%} less."
        )
