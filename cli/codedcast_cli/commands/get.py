"""`codedcast get`"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from operator import itemgetter

from codedcast.errors import InputError
from codedcast.values.names import printable
from codedcast.values.units import parse_seconds
from codedcast_cli.flags import JSON, SERVER, argument, option, switch
from codedcast_cli.output import note, print_json, progress
from codedcast_client.address import Address
from codedcast_client.api import Document
from codedcast_client.api.batches import ask
from codedcast_client.api.calls import Remote

EXAMPLE = """codedcast get --client alpha films/nosferatu.mkv
codedcast get --all --update --delete films/"""


def command(
    files: list[str] = argument(
        "FILE...", "By path, or by number from 1. FOLDER/ is all files in it, and ./ the library."
    ),
    clients: list[str] | None = option(
        "NAME",
        "Who is to get them; repeat it for several. By default, CODEDCAST_NAME.",
        None,
        "--client",
        "--name",
    ),
    everyone: bool = switch("Every client. One that is away gets them on its return.", "--all"),
    update: bool = switch("Send only what a client lacks, down to a file's changed parts."),
    delete: bool = switch(
        "Then remove, under the folders, the delivered and unchanged files that the library no "
        "longer has."
    ),
    dry_run: bool = switch("Only show what --delete would remove."),
    wait: bool = switch("Stay until they are delivered.", "--wait/--no-wait", default=True),
    timeout: str = option("TIME", "How long to stay at most.", "10min"),
    as_json: bool = JSON,
    address: Address = SERVER,
) -> int:
    deadline = time.monotonic() + parse_seconds(timeout, "--timeout")
    order = _recipients(clients, everyone) | {"update": update}
    if dry_run and not delete:
        raise InputError("--dry-run shows what --delete would remove, so give that too")
    order |= {"delete": True, "dry_run": dry_run} if delete else {}
    requests: list[Document] = []
    # On a terminal the progress line takes over sys.stdout, which must not cost a pipe its lines.
    pipe = None if sys.stdout.isatty() else sys.stdout
    with closing(Remote(address, deadline=deadline)) as remote, progress() as say:
        batches = ask(remote, order, files, say)
        for batch in batches:
            known, number = len(requests), batch.report["id"]
            for remark in batch.report.get("notes", ()):
                note(f"warning: {remark}")
            for request in batch.follow(deadline if wait else 0):
                requests.append(request)
                client, is_file = request["client"], not request["file"].endswith("/")
                for line in () if as_json else _outcome(request, wait):
                    prefix = "" if "client" in order else f"{client}: "
                    print(printable(prefix + line), file=pipe, flush=True)
                if request["error"] or (wait and not request["ok"]):
                    what = "has not reached" if is_file else "is not cleared at"
                    note(f"error: {request['file']} {what} {client}: {_reason(request, timeout)}")
            if unknown := batch.report["files"] - (len(requests) - known):
                note(f"error: no word of {unknown:,} files of batch {number}: {batch.lost}")
            elif batch.report["finished_at"] is None and batch.report["files"] > 1:
                note(f"Batch {number} goes on, unless you end it with `codedcast cancel {number}`.")
    whole = len(requests) == sum(batch.report["files"] for batch in batches)
    ok = whole and all(r["ok"] if wait else not r["error"] for r in requests)
    if as_json:
        requests.sort(key=itemgetter("id"))
        print_json({"ok": ok, "requests": requests, "batches": [b.report for b in batches]})
    return 0 if ok else 1


def _recipients(clients: list[str] | None, everyone: bool) -> Document:
    """One client is named as earlier releases expect it."""
    if everyone and not clients:
        return {"all": True}
    # Typer would split the variable at its spaces, which a name may have.
    names = list(dict.fromkeys(clients or filter(None, [os.environ.get("CODEDCAST_NAME")])))
    if everyone or not names:
        raise InputError("give either --client NAME, once for each client, or --all")
    return {"client": names[0]} if len(names) == 1 else {"clients": names}


def _outcome(request: Document, waited: bool) -> Iterator[str]:
    file, verb = request["file"], "would be " * (request.get("action") == "dry_run")
    yield from (f"{name}: {verb}deleted" for name in request.get("deleted") or ())
    yield from (f"{name}: {verb}kept: {why}" for name, why in (request.get("kept") or {}).items())
    if not waited and not request["error"]:
        yield f"{file}: request {request['id']}"
    elif request["ok"] and not file.endswith("/"):
        how = "already there" if request["skipped"] else "delivered"
        yield f"{file}: {how} as {request['path']}"
    elif request["ok"] and not request["deleted"]:
        yield f"{file}: nothing to delete"


def _reason(request: Document, timeout: str) -> str:
    why = f", as {request['waiting']}" if request["waiting"] else ""
    waited = timeout if timeout.strip()[-1:].isalpha() else f"{timeout.strip()} s"
    return str(request["error"] or f"request {request['id']} is still pending after {waited}{why}")
