"""A run, in the words and figures that the terminal, the page and a notebook share."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean

from codedcast.values.names import counted
from codedcast.values.units import format_bytes, format_rate
from codedcast_client.api import Document
from codedcast_client.api.status import equal_files

CLIENT_COLUMNS = ("client", "viewers", "watched", "median start", "longest start", "stalls")
# Loads within this part of each other differ only by rounding.
_SAME = 0.0005


def client_rows(streaming: Document) -> list[list[str]]:
    return [
        [
            client["name"],
            f"{client['viewings']:,}",
            format_bytes(client["watched_bytes"]),
            _seconds(client["median_startup_seconds"]),
            _seconds(client["longest_startup_seconds"]),
            f"{client['stalls']:,}",
        ]
        for client in streaming["clients"]
    ]


def link_bytes(streaming: Document) -> dict[str, int]:
    return {
        "measured": streaming["link_bytes"],
        "popular": streaming["popular_link_bytes"],
        "no caches": streaming["watched_bytes"],
    }


def describe_viewers(streaming: Document) -> str:
    return (
        f"{counted(streaming['viewings'], 'viewer')} came in {streaming['seconds']:g} s, and read "
        f"at {format_rate(streaming['bitrate'])}. Each spool had "
        f"{format_bytes(streaming['spool_bytes'])}."
    )


def describe_waits(streaming: Document) -> Iterator[str]:
    if not streaming["requests"]:
        return
    median, most, longest = (
        _seconds(streaming[f"{which}_startup_seconds"]) for which in ("median", "p95", "longest")
    )
    yield f"Half of the viewers started within {median}, 95% within {most}, and all in {longest}."
    if not streaming["stalls"]:
        yield "Nobody stalled."
        return
    yield (
        f"{counted(streaming['stalled_viewings'], 'viewer')} stalled, for "
        f"{streaming['stall_seconds']:.1f} s in all. "
        f"{streaming['slow_requests'] / streaming['requests']:.1%} of the requests took over 2 s."
    )


def _seconds(seconds: float | None) -> str:
    return "-" if seconds is None else f"{seconds:.3f} s"


def failures(result: Document) -> Iterator[str]:
    if streaming := result.get("streaming"):
        yield from streaming["errors"]
        if more := streaming["failed_viewings"] - len(streaming["errors"]):
            yield f"{more:,} more viewers failed"
    for played in result["rounds"]:
        for client in played["clients"]:
            if not client["ok"]:
                lost = [each["file"] for each in client["files"] if not each["ok"]]
                more = f" and {len(lost) - 1:,} more" if len(lost) > 1 else ""
                yield (
                    f"in round {played['id']}, {client['name']} did not get "
                    f"{lost[0] if lost else client['file']}{more}: "
                    f"{client['error'] or 'it stopped answering'}"
                )


def total(result: Document, key: str) -> int:
    return sum(played[key] for played in result["rounds"])


def is_for_the_mean(result: Document) -> bool:
    """Loads are about the worst single file each, so they say nothing of such rounds."""
    lists = (client["files"] for played in result["rounds"] for client in played["clients"])
    return result["popularity"] is not None or any(len(files) > 1 for files in lists)


def conclusions(result: Document) -> Iterator[str]:
    """What the run saved, and what it did not."""
    if streaming := result.get("streaming"):
        yield describe_viewers(streaming)
        yield from describe_waits(streaming)
        if streaming["watched_bytes"]:
            sent, popular, watched = link_bytes(streaming).values()
            yield (
                f"The link carried {_against(sent, watched)} with no caches, "
                f"{'but' if sent > popular else 'and'} {_against(sent, popular)} with caches that "
                "keep the popular files."
            )
        return
    yield from (_mean_savings if is_for_the_mean(result) else _worst_savings)(result)
    if result.get("channel") == "multicast" and (payload := total(result, "broadcast_bytes")):
        sent, parities = total(result, "sent_bytes"), total(result, "parity_bytes")
        loss = fmean(c["loss"] or 0 for played in result["rounds"] for c in played["clients"])
        yield (
            f"The server sent {format_bytes(sent)}, {sent / payload:.3f} times the broadcast, with "
            f"{format_bytes(parities)} of parities. The clients lost {loss:.1%} of the datagrams."
        )


def _worst_savings(result: Document) -> Iterator[str]:
    planned, uncoded, bare = (result[f"{key}_load"] for key in ("planned", "uncoded", "no_cache"))
    if not bare:
        return
    equal = equal_files(result)
    saving = "For the worst demand, the plan sends"
    if not equal:
        saving = "If every file were as large as the largest, the plan would send"
    saving += f" {_against(planned, bare)} no caches"
    if planned < uncoded * (1 - _SAME):
        saving += f", and {_against(planned, uncoded)} uncoded placement"
    yield saving + "."
    if planned > uncoded * (1 + _SAME):
        yield (
            f"That is {_against(planned, uncoded)} uncoded placement would send. "
            "Both figures are from before the pieces are rounded to whole bytes."
        )
    sent, asked = total(result, "broadcast_bytes"), total(result, "no_cache_bytes")
    if asked and not equal and result["ok"]:
        yield (
            f"As the files are, it sent {format_bytes(sent)} where no caches would need "
            f"{format_bytes(asked)}: {1 - sent / asked:.1%} less."
        )


def _mean_savings(result: Document) -> Iterator[str]:
    sent, asked = total(result, "broadcast_bytes"), total(result, "no_cache_bytes")
    if not asked or not result["ok"]:
        return
    saving = f"These rounds sent {_against(sent, asked)} no caches"
    if result["popularity"] is not None:
        popular = total(result, "popular_bytes")
        saving += f", {'but' if sent > popular else 'and'} {_against(sent, popular)}"
        saving += " caches that keep the popular files"
    yield saving + "."
    if result["popularity"] is not None and not result["body_files"]:
        yield "Nothing is coded: each cache keeps the most wanted files whole."


def _against(ours: float, theirs: float) -> str:
    if ours == theirs:
        return "as much as"
    if not theirs:
        return "more than"
    return f"{abs(1 - ours / theirs):.1%} {'less' if ours < theirs else 'more'} than"


def percentiles(seconds: Sequence[float]) -> dict[str, float] | None:
    """By nearest rank, so each figure is a time that was measured."""
    if not (ranked := sorted(seconds)):
        return None
    shares = {"p50": 50, "p95": 95, "p99": 99, "max": 100}
    return {key: ranked[math.ceil(len(ranked) * n / 100) - 1] for key, n in shares.items()}
