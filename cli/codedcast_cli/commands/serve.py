"""`codedcast serve`"""

import re
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from codedcast.errors import InputError
from codedcast.filesystem.folders import keep_out_of_library
from codedcast.memory import uncollected
from codedcast_cli.options import SCHEME_HELP
from codedcast_cli.server_options import Interface, Token, TokenFile, resolve_token, setting

if TYPE_CHECKING:
    from codedcast.scheme.linear import AnyScheme

EXAMPLE = "codedcast serve --library ./films --clients 3 --state ./state"


def command(
    library: Annotated[Path, setting("--library", "DIR", "The folder of files to serve.")],
    clients: Annotated[int, setting("--clients", "K", "Place as soon as so many have joined.")],
    scheme: Annotated[str | None, setting("--scheme", "NAME", SCHEME_HELP)] = None,
    scheme_file: Annotated[
        Path | None, setting("--scheme-file", "FILE", "A scheme saved by `plan --save`.")
    ] = None,
    pda: Annotated[
        Path | None, setting("--pda", "FILE", "A placement delivery array, as the scheme.")
    ] = None,
    popularity: Annotated[
        str | None,
        setting("--popularity", "SOURCE", "Plan for it: uniform, zipf:S, history, or a CSV file."),
    ] = None,
    per_round: Annotated[
        int, setting("--per-round", "B", "Plan for so many files a client in a round.")
    ] = 1,
    follow: Annotated[
        bool, setting("--follow", "", "Take up the library's changes without `place`.")
    ] = False,
    channel: Annotated[
        str, setting("--channel", "NAME", "What carries a broadcast: websocket or multicast.")
    ] = "websocket",
    multicast_group: Annotated[
        str | None, setting("--multicast-group", "ADDRESS:PORT", "Where multicast is sent.")
    ] = None,
    multicast_ttl: Annotated[
        int, setting("--multicast-ttl", "HOPS", "1 keeps multicast on the local network.")
    ] = 1,
    interface: Interface = None,
    host: Annotated[
        str, setting("--host", "ADDRESS", "Where to listen. Off loopback it takes a token.")
    ] = "127.0.0.1",
    port: Annotated[int, setting("--port", "PORT", "0 takes any that is free.")] = 8000,
    state: Annotated[
        Path | None, setting("--state", "DIR", "Keep the placement, requests and rounds here.")
    ] = None,
    keep_history: Annotated[
        int | None,
        setting("--keep-history", "N", "Keep only so many past requests, and as many rounds."),
    ] = None,
    link_rate: Annotated[
        str | None, setting("--link-rate", "RATE", "Limit the shared link, as in 100Mbit.")
    ] = None,
    link_delay: Annotated[str, setting("--link-delay", "TIME", "Its one-way delay.")] = "0ms",
    placement_rate: Annotated[
        str | None, setting("--placement-rate", "RATE", "Limit the filling of the caches.")
    ] = None,
    window: Annotated[
        str, setting("--window", "TIME", "How long a request waits for others to share its round.")
    ] = "100ms",
    patience: Annotated[
        str, setting("--patience", "TIME", "How long a round waits for a client that lags.")
    ] = "5s",
    token: Token = None,
    token_file: TokenFile = None,
    allow_host: Annotated[
        list[str] | None,
        setting("--allow-host", "NAME", "A name that callers may use for this server. Repeatable."),
    ] = None,
    tls_cert: Annotated[
        Path | None, setting("--tls-cert", "FILE", "Serve https:// with this PEM certificate.")
    ] = None,
    tls_key: Annotated[Path | None, setting("--tls-key", "FILE", "The certificate's key.")] = None,
    descriptor: Annotated[int | None, typer.Option("--fd", hidden=True)] = None,
) -> None:
    """Serve a library: fill the clients' caches, then broadcast what they ask for."""
    # Until the server takes the signals over, there is nothing to finish.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))

    import socket

    from codedcast import events
    from codedcast.constructions.registry import check_scheme_name
    from codedcast.demand.model import check_per_round, parse_popularity
    from codedcast.limits import MAX_CLIENTS
    from codedcast.scenario.model import check_count, parse_channel, parse_group
    from codedcast.values.units import parse_rate, parse_seconds
    from codedcast_server.settings import Settings

    if scheme is not None and scheme_file is not None:
        raise InputError("give either --scheme or --scheme-file, not both")
    if pda is not None and (scheme is not None or scheme_file is not None):
        raise InputError("--pda is a scheme, so give neither --scheme nor --scheme-file with it")
    if tls_key is not None and tls_cert is None:
        raise InputError("--tls-key needs its certificate: give that with --tls-cert")
    if not 0 <= port <= 65535:
        raise InputError(f"--port is {port}, but a port lies between 0 and 65535")
    if not 1 <= multicast_ttl <= 255:
        raise InputError(f"--multicast-ttl is {multicast_ttl}, but it lies between 1 and 255")
    keep_out_of_library(state, "--state", library)
    given = _given_scheme(scheme_file, pda)
    if given is not None and given.clients != clients:
        raise InputError(
            f"{scheme_file or pda} is for {given.clients} clients, but --clients is {clients}"
        )
    settings = Settings(
        library=library,
        clients=check_count(clients, "--clients", MAX_CLIENTS, "clients"),
        scheme=given or check_scheme_name("auto" if scheme is None else scheme),
        state=state,
        link_rate=None if link_rate is None else parse_rate(link_rate, "--link-rate"),
        link_delay=parse_seconds(link_delay, "--link-delay"),
        placement_rate=(
            None if placement_rate is None else parse_rate(placement_rate, "--placement-rate")
        ),
        window=parse_seconds(window, "--window"),
        patience=parse_seconds(patience, "--patience"),
        host=host.removeprefix("[").removesuffix("]"),
        port=port,
        token=resolve_token(token, token_file),
        allowed_hosts=tuple(_host_name(n) for n in ",".join(allow_host or ()).split(",") if n),
        certificate=tls_cert,
        key=tls_key,
        popularity=popularity and parse_popularity(popularity, "--popularity", history=True),
        per_round=check_per_round(per_round, "--per-round"),
        follow=follow,
        channel=parse_channel(channel, "--channel"),
        multicast_group=multicast_group and parse_group(multicast_group, "--multicast-group"),
        multicast_ttl=multicast_ttl,
        interface=interface,
        keep_history=(
            None
            if keep_history is None
            else check_count(keep_history, "--keep-history", 2**53, "requests")
        ),
    )
    if settings.channel != "multicast" and (multicast_group or interface or multicast_ttl != 1):
        raise InputError(
            "--multicast-group, --multicast-ttl and --interface are about datagrams, and the "
            "websocket channel sends none: set --channel to multicast"
        )
    if not settings.patience:
        raise InputError("--patience is 0, so every client would be late: give a time such as 5s")

    with uncollected(for_good=True):
        from codedcast_server.main import serve

    events.log_to_stderr()
    serve(settings, None if descriptor is None else socket.socket(fileno=descriptor))


def _given_scheme(scheme_file: Path | None, pda: Path | None) -> "AnyScheme | None":
    """It is fitted to the library later, and rows are proved then."""
    from codedcast.formats.pda_file import read_pda
    from codedcast.formats.scheme_file import load_scheme
    from codedcast.scheme.check import check_scheme
    from codedcast.scheme.model import Scheme

    given = read_pda(pda) if pda else load_scheme(scheme_file) if scheme_file else None
    return check_scheme(given) if isinstance(given, Scheme) else given


def _host_name(text: str) -> str:
    name = text.strip().lower().strip("[]").rstrip(".")
    if not re.fullmatch(r"[a-z0-9_.-]+|[0-9a-f.]*(:[0-9a-f.]*){2,7}", name):
        raise InputError(
            f"--allow-host is {text!r}, but it must be one name or address in ASCII, such as "
            "films.example.org, with no scheme, port or wildcard"
        )
    return name
