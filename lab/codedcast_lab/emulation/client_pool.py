"""Several clients in one process: the server's URL, then each one's name, cache and folders."""

import os
import sys
from pathlib import Path

from codedcast import events
from codedcast.errors import CodedcastError
from codedcast_client.address import Address
from codedcast_client.main import run_clients
from codedcast_client.settings import Settings


def _main(url: str, *fields: str) -> None:
    server = Address.parse(url, os.environ.get("CODEDCAST_TOKEN"))
    rows = (fields[start : start + 4] for start in range(0, len(fields), 4))
    events.log_to_stderr()
    try:
        run_clients(
            [Settings(server, n, size, Path(held), Path(out)) for n, size, held, out in rows]
        )
    except CodedcastError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    _main(*sys.argv[1:])
