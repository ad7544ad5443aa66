"""`codedcast client`"""

from pathlib import Path
from typing import Annotated

import typer

from codedcast.memory import uncollected
from codedcast_cli.server_options import (
    LOCAL_SERVER,
    CaFile,
    Interface,
    Server,
    Token,
    TokenFile,
    resolve_address,
    setting,
)

EXAMPLE = "codedcast client --name alpha --cache 25% --cache-dir ./alpha/cache --out ./alpha/files"


def command(
    name: Annotated[str, setting("--name", "NAME", "What the server calls this client.")],
    cache: Annotated[
        str, setting("--cache", "SIZE", "Its cache: 0.25, 1/4, 25%, 1.5files or 64MiB.")
    ],
    cache_dir: Annotated[Path, setting("--cache-dir", "DIR", "Where it keeps its cache.")],
    out: Annotated[Path, setting("--out", "DIR", "Where it writes the files that it decodes.")],
    server: Server = LOCAL_SERVER,
    token: Token = None,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
    interface: Interface = None,
    loss: Annotated[float, typer.Option("--loss", hidden=True, min=0, max=1)] = 0,
    loss_seed: Annotated[int, typer.Option("--loss-seed", hidden=True)] = 0,
) -> None:
    """Hold a cache, listen to a server's broadcasts, and decode this client's files."""
    with uncollected(for_good=True):
        from codedcast import events
        from codedcast_client.main import run_clients
        from codedcast_client.settings import Settings

    address = resolve_address(server, token, token_file, ca_file)
    events.log_to_stderr()
    run_clients([Settings(address, name, cache, cache_dir, out, interface, loss, loss_seed)])
