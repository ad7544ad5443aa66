"""`codedcast token`"""

import re
import time
from contextlib import closing

from codedcast.errors import InputError
from codedcast.values.names import printable
from codedcast_cli.flags import JSON, SERVER, argument, option
from codedcast_cli.output import console, note, print_json, table
from codedcast_client.address import Address
from codedcast_client.api.calls import Remote

EXAMPLE = """codedcast token add --client alpha > alpha.token
codedcast token add --role monitor
codedcast token list
codedcast token revoke 3f9c01a27be4"""


def add(
    client: str | None = option("NAME", "It joins and orders as this client alone."),
    role: str = option("ROLE", "monitor only reads, and admin may do everything.", "client"),
    as_json: bool = JSON,
    address: Address = SERVER,
) -> None:
    """Make a token and print it. It cannot be shown again."""
    if role not in (("monitor", "admin") if client is None else ("client",)):
        raise InputError("give either --client NAME, or --role monitor, or --role admin")
    with closing(Remote(address)) as remote:
        added = remote.call("/tokens", {"role": role, "client": client})
    if as_json:
        print_json(added)
    else:
        print(printable(added["token"]))
        note(f"This token is shown only once. Its id is {added['id']}.")
    if not added["stored"]:
        note("The server has no --state, so this token ends when the server does.")


def list_(as_json: bool = JSON, address: Address = SERVER) -> None:
    """Show the added tokens' ids and roles, and which are connected."""
    with closing(Remote(address)) as remote:
        listed = remote.call("/tokens")
    if as_json:
        print_json(listed)
    elif not listed["tokens"]:
        print("No token has been added.")
    else:
        shown = table("id", "role", "client", "added (UTC)", "connected")
        for entry in listed["tokens"]:
            added = time.strftime("%Y-%m-%d %H:%M", time.gmtime(entry["created_at"]))
            cells = (entry["id"], entry["role"], entry["client"] or "", added)
            shown.add_row(*map(printable, cells), "yes" if entry["connected"] else "")
        console().print(shown)


def revoke(
    id: str = argument("ID", "As `token list` shows it."),
    as_json: bool = JSON,
    address: Address = SERVER,
) -> None:
    """Refuse a token from now on, end its connection, and change the multicast keys."""
    # A token given by mistake must not travel in a URL, which proxies log.
    if not re.fullmatch(r"[0-9a-f]{1,16}", id):
        raise InputError("give the token's id, which `codedcast token list` shows")
    with closing(Remote(address)) as remote:
        revoked = remote.delete(f"/tokens/{id}")
    if as_json:
        print_json(revoked)
    else:
        print(printable(f"Revoked {id}, a token of {revoked['client'] or revoked['role']}."))


command = {"add": add, "list": list_, "revoke": revoke}
