"""`codedcast place`"""

import time
from contextlib import closing
from typing import Annotated

import typer

from codedcast.errors import CodedcastError
from codedcast_cli.options import Json
from codedcast_cli.output import print_json, progress
from codedcast_cli.server_options import (
    LOCAL_SERVER,
    CaFile,
    Server,
    Token,
    TokenFile,
    resolve_address,
)

EXAMPLE = "codedcast place\ncodedcast place --client alpha --client beta --scheme uncoded"

_POLL_SECONDS = 0.1


def command(
    clients: Annotated[
        list[str] | None,
        typer.Option(
            "--client", metavar="NAME", help="Repeat for each. By default, all that are connected."
        ),
    ] = None,
    scheme: Annotated[
        str | None,
        typer.Option("--scheme", metavar="NAME", help="By default, the one last asked for."),
    ] = None,
    server: Server = LOCAL_SERVER,
    token: Token = None,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
    as_json: Json = False,
) -> None:
    """Have a running server read its library again, and fill its clients' caches anew."""
    from codedcast_cli.tables.status import print_status
    from codedcast_lab.placement_progress import placing_progress, raise_if_failed
    from codedcast_lab.remote import Remote

    address = resolve_address(server, token, token_file, ca_file)
    with closing(Remote(address)) as remote, progress() as say:
        status = remote.call("/placements", {"clients": clients or None, "scheme": scheme})
        while not status["ready"] and status["state"] != "waiting":
            raise_if_failed(status)
            say(placing_progress(status))
            time.sleep(_POLL_SECONDS)
            status = remote.call("/status")
    raise_if_failed(status)
    (print_json if as_json else print_status)(status)
    if absent := [client["name"] for client in status["clients"] if not client["connected"]]:
        raise CodedcastError(f"not connected, and to be placed on return: {', '.join(absent)}")
