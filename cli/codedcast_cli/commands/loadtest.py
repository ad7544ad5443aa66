"""`codedcast loadtest`"""

import signal
import sys

from codedcast.errors import InputError
from codedcast.values.settings import check_count
from codedcast.values.units import format_bytes, parse_seconds
from codedcast_cli.flags import ACCESS, JSON, Given, option, resolve_address, takes
from codedcast_cli.output import note, print_json, progress
from codedcast_client.api import Document

EXAMPLE = """codedcast loadtest
codedcast loadtest --server http://127.0.0.1:8000 --requests 10000 --callers 200"""

# Python runs on one core, so beyond this share of it the callers wait for each other.
_BUSY = 0.8


def command(
    # It has no variable: a load test must never reach a server that was not named for it.
    server: str | None = option("URL", "A server of yours. Without it, an emulation is used."),
    requests: int = option("COUNT", "How many files to ask for.", 1_000),
    callers: int = option("COUNT", "How many ask at the same time.", 20),
    duration: str = option("TIME", "Send no request after this time.", "5min"),
    timeout: str = option("TIME", "A request that takes longer is lost.", "60s"),
    seed: int = option("S", "Seeds who asks for which file.", 0),
    access: Given = takes(ACCESS),
    as_json: bool = JSON,
) -> int:
    from codedcast.web.ports import allow_many_sockets
    from codedcast_lab.loadtest import (
        MAX_CALLERS,
        MAX_REQUESTS,
        Traffic,
        load_emulation,
        load_server,
    )

    traffic = Traffic(
        requests=check_count(requests, "--requests", MAX_REQUESTS, "requests"),
        callers=check_count(callers, "--callers", MAX_CALLERS, "callers"),
        duration=_some_time(duration, "--duration"),
        timeout=_some_time(timeout, "--timeout"),
        seed=seed,
    )
    allow_many_sockets()
    signal.signal(signal.SIGTERM, lambda caught, _: sys.exit(128 + caught))
    with progress() as say:
        if server is None:
            result = load_emulation(traffic, say=say)
        else:
            result = load_server(resolve_address(server, **access), traffic, say)
    (print_json if as_json else _print_result)(result)
    _warn(result)
    return 0 if result["ok"] else 1


def _some_time(text: str, flag: str) -> float:
    if not (seconds := parse_seconds(text, flag)):
        raise InputError(f"{flag} is {text}, which leaves no time: give one such as 30s")
    return seconds


def _print_result(result: Document) -> None:
    print(
        "{sent:,} requests from {callers:,} callers: {delivered:,} delivered, {lost:,} lost, "
        "{wrong:,} wrong\n"
        "throughput      {requests_per_second:,.1f} requests/s for {seconds:.2f} s".format(**result)
    )
    for label, key in (("request", "latency"), ("status call", "status_latency")):
        if times := result[key]:
            figures = (f"{name} {seconds * 1000:,.1f} ms" for name, seconds in times.items())
            print(f"{label:<16}{', '.join(figures)}")
    if memory := result["server_memory_bytes"]:
        first, most, last = map(format_bytes, (memory[0], max(memory), memory[-1]))
        print(f"server memory   {first} before, {most} at most, {last} after")


def _warn(result: Document) -> None:
    if unsent := result["requests"] - result["sent"]:
        why = "callers stop when they get no answer" if result["lost"] else "--duration ran out"
        note(f"note: {unsent:,} requests were not sent: {why}")
    if result["refused"]:
        note(f"note: {result['refused']:,} calls met a limit of the server, and were tried again")
    if result["cpu_share"] > _BUSY:
        note(f"warning: the callers used {result['cpu_share']:.0%} of a core, and may set the pace")
    for problem in result["problems"]:
        note(f"error: {problem}")
