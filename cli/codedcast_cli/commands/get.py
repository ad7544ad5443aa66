"""`codedcast get`"""

from __future__ import annotations

import sys
import time
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from codedcast.values.names import printable
from codedcast_cli.options import Json
from codedcast_cli.output import note, print_json, progress
from codedcast_cli.server_options import (
    LOCAL_SERVER,
    CaFile,
    Server,
    Token,
    TokenFile,
    resolve_address,
)

if TYPE_CHECKING:
    from codedcast_lab.remote import Document

EXAMPLE = """codedcast get --client alpha films/nosferatu.mkv
codedcast get --client alpha --update films/"""


def command(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="By path, or by number from 1. FOLDER/ is all files in it, and ./ the library.",
        ),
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
    update: Annotated[
        bool, typer.Option("--update", help="Skip the files that the client already has whole.")
    ] = False,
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
    from codedcast.values.units import parse_seconds
    from codedcast_lab.batches import ask, follow
    from codedcast_lab.remote import Remote

    deadline = time.monotonic() + parse_seconds(timeout, "--timeout")
    address = resolve_address(server, token, token_file, ca_file)
    requests: list[Document] = []
    # On a terminal the progress line takes over sys.stdout, which must not cost a pipe its lines.
    pipe = None if sys.stdout.isatty() else sys.stdout
    with closing(Remote(address, deadline=deadline)) as remote, progress() as say:
        batches = ask(remote, client, files, update, say)
        for batch in batches:
            for request in follow(remote, batch, deadline if wait else 0, say):
                requests.append(request)
                if wait and not request["ok"]:
                    reason = _reason(request, timeout)
                    note(f"error: {request['file']} has not reached {client}: {reason}")
                elif not as_json:
                    line = f"{request['file']}: {_outcome(request, wait)}"
                    print(printable(line), file=pipe, flush=True)
            if unknown := batch.report["files"] - batch.listed:
                number = batch.report["id"]
                note(f"error: no word of {unknown:,} files of batch {number}: {batch.lost}")
    whole = len(requests) == sum(batch.report["files"] for batch in batches)
    ok = whole and (not wait or all(request["ok"] for request in requests))
    if as_json:
        print_json({"ok": ok, "requests": requests, "batches": [b.report for b in batches]})
    return 0 if ok else 1


def _outcome(request: Document, waited: bool) -> str:
    if not waited:
        return f"request {request['id']}"
    return f"{'already there' if request['skipped'] else 'delivered'} as {request['path']}"


def _reason(request: Document, timeout: str) -> str:
    why = f", as {request['waiting']}" if request["waiting"] else ""
    return str(request["error"] or f"request {request['id']} is still pending after {timeout}{why}")
