"""`codedcast get`"""

from __future__ import annotations

import time
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from codedcast.errors import InputError
from codedcast.values.names import printable
from codedcast_cli.options import Json
from codedcast_cli.output import note, print_json
from codedcast_cli.server_options import (
    LOCAL_SERVER,
    CaFile,
    Server,
    Token,
    TokenFile,
    resolve_address,
)

if TYPE_CHECKING:
    from codedcast_lab.remote import Document, Remote

EXAMPLE = "codedcast get --client alpha films/nosferatu.mkv"

_POLL_SECONDS = 30.0
_RETRY_SECONDS = 0.25


def command(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="By path, or by number from 1.")
    ],
    client: Annotated[
        str,
        typer.Option(
            "--client",
            "--name",
            metavar="NAME",
            envvar="CODEDCAST_NAME",
            help="Who is to get them.",
        ),
    ],
    wait: Annotated[
        bool, typer.Option("--wait/--no-wait", help="Stay until they are delivered.")
    ] = True,
    timeout: Annotated[
        str, typer.Option("--timeout", metavar="TIME", help="How long to stay at most.")
    ] = "10min",
    server: Server = LOCAL_SERVER,
    token: Token = None,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
    as_json: Json = False,
) -> int:
    """Ask a server to deliver files to one of its clients, in the order given."""
    from codedcast.values.names import FileNames
    from codedcast.values.units import parse_seconds
    from codedcast_lab.remote import Remote

    deadline = time.monotonic() + parse_seconds(timeout, "--timeout")
    with closing(Remote(resolve_address(server, token, token_file, ca_file))) as remote:
        if len(files) > 1:
            # One misspelt name must not leave the files before it half asked for.
            known = FileNames([entry["name"] for entry in remote.call("/files")["files"]])
            for file in files:
                known.find(file)
        requests = [remote.call("/requests", {"client": client, "file": file}) for file in files]
        if wait:
            requests = [_follow(remote, request, deadline) for request in requests]
    ok = not wait or all(request["ok"] for request in requests)
    if as_json:
        print_json({"ok": ok, "requests": requests})
    for request in requests:
        if wait and not request["ok"]:
            reason = request["error"] or f"request {request['id']} is still pending after {timeout}"
            note(f"error: {request['file']} has not reached {client}: {reason}")
        elif not as_json:
            outcome = f"delivered as {request['path']}" if wait else f"request {request['id']}"
            print(printable(f"{request['file']}: {outcome}"))
    return 0 if ok else 1


def _follow(remote: Remote, request: Document, deadline: float) -> Document:
    """A stored request outlives a restart of the server, so the wait does too."""
    from codedcast_lab.remote import UnavailableError

    while request["finished_at"] is None and (left := deadline - time.monotonic()) > 0:
        try:
            latest = remote.call(f"/requests/{request['id']}", wait=min(left, _POLL_SECONDS))
        except UnavailableError:
            time.sleep(_RETRY_SECONDS)
            continue
        except InputError as error:
            return request | {"error": str(error)}
        if latest["created_at"] != request["created_at"]:
            return request | {"error": "the server was restarted without its --state"}
        request = latest
    return request
