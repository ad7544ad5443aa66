"""`codedcast serve`"""

import signal
import sys
from pathlib import Path

from codedcast import events
from codedcast.constructions.registry import require_clients
from codedcast.errors import InputError
from codedcast.filesystem.folders import keep_out_of_library
from codedcast.formats.pda_file import read_pda
from codedcast.formats.scheme_file import load_scheme
from codedcast.memory import uncollected
from codedcast.scenario.model import SCHEME_HELP, parse_scheme
from codedcast.scheme.check import check_scheme
from codedcast.scheme.linear import AnyScheme
from codedcast.values.settings import flag, parse_settings, variable
from codedcast_cli.flags import TOKEN, Given, of_program, option, resolve_token, takes
from codedcast_cli.systemd import notify_ready
from codedcast_server.settings import Settings

EXAMPLE = "codedcast serve --library ./films --clients 3 --state ./state"


def command(
    given: Given = takes(of_program(Settings)),
    scheme: str | None = option("NAME", SCHEME_HELP, envvar=variable("scheme")),
    scheme_file: Path | None = option(
        "FILE", "A scheme saved by `plan --save`.", envvar=variable("scheme_file")
    ),
    pda: Path | None = option(
        "FILE", "A placement delivery array, as the scheme.", envvar=variable("pda")
    ),
    token: str | None = takes(TOKEN, resolve_token),
    fd: int | None = option("FD", "Listen on this socket, which is inherited.", hidden=True),
) -> None:
    # Until the server takes the signals over, there is nothing to finish.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))

    if scheme is not None and scheme_file is not None:
        raise InputError("give either --scheme or --scheme-file, not both")
    if pda is not None and (scheme is not None or scheme_file is not None):
        raise InputError("--pda is a scheme, so give neither --scheme nor --scheme-file with it")
    for name in ("popularity", "multicast_group"):
        if given.get(name) == "":
            del given[name]
    values = parse_settings(Settings, given, flag)
    if isinstance(values["library"], Path):
        keep_out_of_library(values.get("state"), "--state", values["library"])
    own = _given_scheme(scheme_file, pda)
    settings = Settings(
        scheme=own or parse_scheme("auto" if scheme is None else scheme, "--scheme"),
        token=token,
        **values,
    )
    require_clients(settings.clients or 1, settings.scheme, settings.popularity is not None)
    if settings.viewers and not settings.popularity:
        raise InputError("--viewers needs to know what they watch: give --popularity too")
    if settings.viewers and settings.per_round > 1:
        raise InputError("--viewers stands in place of --per-round: give one of them")
    if own is not None and own.clients != settings.clients:
        raise InputError(
            f"{scheme_file or pda} is for {own.clients} clients, "
            f"but --clients is {settings.clients}"
        )
    if settings.key is not None and settings.certificate is None:
        raise InputError("--tls-key needs its certificate: give that with --tls-cert")
    if settings.channel != "multicast" and (
        settings.multicast_group or settings.interface or settings.multicast_ttl != 1
    ):
        raise InputError(
            "--multicast-group, --multicast-ttl and --interface are about datagrams, and the "
            "websocket channel sends none: set --channel to multicast"
        )

    with uncollected(for_good=True):
        from codedcast_server.main import serve

    events.log_to_stderr()
    serve(settings, fd, notify_ready)


def _given_scheme(scheme_file: Path | None, pda: Path | None) -> AnyScheme | None:
    """It is fitted to the library later, and rows are proved then."""
    given = read_pda(pda) if pda else load_scheme(scheme_file) if scheme_file else None
    return given if given is None or given.linear else check_scheme(given)
