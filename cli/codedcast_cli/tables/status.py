"""A server's status, for a person."""

from codedcast.values.names import printable
from codedcast.values.units import format_bytes
from codedcast_cli.output import console, table
from codedcast_cli.tables.run import describe_placement
from codedcast_lab.placement_progress import placing_progress
from codedcast_lab.remote import Document


def print_status(status: Document) -> None:
    screen, placement = console(), status["placement"]
    headline = {"ready": "Ready", "failed": "The placement has failed"}.get(status["state"])
    screen.print(printable(headline or placing_progress(status)), style="bold")
    remarks = [status["error"]["message"]] if status["error"] else []
    if placement is not None:
        screen.print(describe_placement(placement, len(placement["clients"])))
        screen.print(
            f"Load {placement['planned_load']:.4f}, against {placement['uncoded_load']:.4f} with "
            f"uncoded placement. Rounds: {status['last_round']:,}. "
            f"Pending requests: {status['pending_requests']:,}."
        )
        remarks += placement["notes"]
        remarks += [f"changed since the placement: {name}" for name in placement["changed_files"]]
    clients = table("client", "state", ">cache", ">placed", ">pending")
    for client in status["clients"]:
        clients.add_row(
            printable(client["name"]),
            client["state"].replace("_", " "),
            printable(client["cache"]),
            format_bytes(client["placed_bytes"]) if client["connected"] else "",
            f"{client['pending_requests']:,}",
        )
        if client["error"]:
            remarks.append(f"{client['name']}: {client['error']}")
    if status["clients"]:
        screen.print(clients)
    for remark in remarks:
        screen.print(printable(remark))
