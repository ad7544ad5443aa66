"""`codedcast status`"""

from contextlib import closing

from codedcast_cli.flags import JSON, SERVER
from codedcast_cli.output import print_json
from codedcast_cli.tables.status import print_status
from codedcast_client.address import Address
from codedcast_client.api.calls import Remote

EXAMPLE = "codedcast status --server http://127.0.0.1:8000"


def command(as_json: bool = JSON, address: Address = SERVER) -> int:
    with closing(Remote(address)) as remote:
        status = remote.call("/status")
    (print_json if as_json else print_status)(status)
    return 0 if status["ready"] else 1
