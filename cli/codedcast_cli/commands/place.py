"""`codedcast place`"""

import time
from collections.abc import Callable
from contextlib import closing

from codedcast.errors import CodedcastError
from codedcast_cli.flags import JSON, SERVER, option, switch
from codedcast_cli.output import note, print_json, progress
from codedcast_cli.tables.status import print_status
from codedcast_client.address import Address
from codedcast_client.api import Document
from codedcast_client.api.calls import Remote
from codedcast_client.api.status import placing_progress, raise_if_failed, update_progress

EXAMPLE = (
    "codedcast place\ncodedcast place --fresh\n"
    "codedcast place --client alpha --client beta --scheme uncoded"
)

_POLL_SECONDS = 0.1


def command(
    client: list[str] | None = option(
        "NAME", "Repeat for each. By default, all that are connected."
    ),
    scheme: str | None = option("NAME", "By default, the one last asked for."),
    fresh: bool = switch("Plan anew. With a popularity the plan is otherwise kept."),
    as_json: bool = JSON,
    address: Address = SERVER,
) -> None:
    with closing(Remote(address)) as remote, progress() as say:

        def follow(status: Document, busy: Callable[[Document], object]) -> Document:
            while doing := busy(status):
                say(str(doing))
                time.sleep(_POLL_SECONDS)
                status = remote.insist("/status", say=say)
            return status

        # The server may be taking up a change by itself, and does one thing at a time.
        before = follow(
            remote.call("/status"), lambda s: s["state"] == "planning" and placing_progress(s)
        )
        order = {"clients": client or None, "scheme": scheme} | ({"fresh": True} if fresh else {})
        status = follow(remote.call("/placements", order), update_progress)
    raise_if_failed(status)
    if (status["placement"] or {}).get("id") == (before["placement"] or {}).get("id"):
        raise CodedcastError("the server was restarted before it had planned: run this again")
    (print_json if as_json else print_status)(status)
    placed = set(status["placement"]["clients"])
    if left := [
        name for name in (before["placement"] or {}).get("clients", ()) if name not in placed
    ]:
        note(f"left out of the placement, until one is made with them again: {', '.join(left)}")
    if absent := [each["name"] for each in status["clients"] if not each["connected"]]:
        raise CodedcastError(f"not connected, and to be placed on return: {', '.join(absent)}")
