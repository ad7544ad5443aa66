"""`codedcast cancel`"""

from contextlib import closing, suppress

from codedcast.values.names import counted, printable
from codedcast_cli.flags import JSON, SERVER, argument, switch
from codedcast_cli.output import print_json
from codedcast_client.address import Address
from codedcast_client.api.calls import Remote, UnknownError

EXAMPLE = "codedcast cancel 17\ncodedcast cancel --request 17"


def command(
    id: int = argument("ID", "A batch's, or else a request's.", min=1),
    request: bool = switch("Only this request: a batch shares its first one's id."),
    as_json: bool = JSON,
    address: Address = SERVER,
) -> None:
    with closing(Remote(address)) as remote:
        report = None
        if not request:
            with suppress(UnknownError):
                report = remote.delete(f"/batches/{id}")
        report = report or remote.delete(f"/requests/{id}")
    if as_json:
        print_json(report)
    elif "files" in report:
        files = counted(report["files"], "file")
        print(f"Batch {id} is over, with {report['delivered']:,} of {files} delivered.")
    else:
        outcome = report["error"] or "it was delivered already"
        print(printable(f"Request {id} for {report['file']} is over: {outcome}."))
