"""A placement in one line, for the top of a page or a table."""

from codedcast.values.names import printable
from codedcast.values.units import format_bytes
from codedcast_lab.remote import Document


def describe_placement(facts: Document, clients: int) -> str:
    files, size = facts["files"], format_bytes(facts["file_bytes"])
    construction = f" ({facts['construction']})" if facts["construction"] else ""
    return printable(
        f"Scheme {facts['scheme']}{construction}: {clients} client{'s' * (clients != 1)}, "
        f"{files:,} file{'s' * (files != 1)} of {'' if equal_files(facts) else 'up to '}{size}"
    )


def equal_files(facts: Document) -> bool:
    return bool(facts["files"] * facts["file_bytes"] == facts["library_bytes"])
