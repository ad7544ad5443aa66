"""The token, in a volume that the server writes and the others read."""

import os
import secrets
import socket
import time
from contextlib import suppress
from pathlib import Path

from codedcast_cli.output import note

_POLL_SECONDS = 0.1
_CONTAINER = "server-container"


def token_file() -> Path:
    return Path(os.environ["CODEDCAST_TOKEN_FILE"])


def provide_token() -> None:
    """Make one on the first start. A swarm has put its secret there, in a read-only folder."""
    file = token_file()
    if not file.exists():
        _publish(file, secrets.token_urlsafe(32))
    if os.access(file.parent, os.W_OK):
        _publish(file.with_name(_CONTAINER), socket.gethostname())
    note(_hint(socket.gethostname()))


def await_token() -> None:
    if not token_file().exists():
        note("Waiting for the server to make its token")
    while not token_file().exists():
        time.sleep(_POLL_SECONDS)


def repeat_hint() -> None:
    """Say what the server said, where it has left its container's name."""
    with suppress(FileNotFoundError):
        print(_hint(token_file().with_name(_CONTAINER).read_text().strip()))


def _hint(container: str) -> str:
    """A container's host name is its id, which holds under any Compose, project name or folder."""
    return f"To see the token, run: docker exec {container} cat {token_file()}"


def _publish(file: Path, line: str) -> None:
    """Whole or not at all, and readable by all who mount the volume, whichever user they are."""
    draft = file.with_name(f".{file.name}.new")
    draft.unlink(missing_ok=True)
    with draft.open("x") as stream:
        os.fchmod(stream.fileno(), 0o444)
        print(line, file=stream, flush=True)
        os.fsync(stream.fileno())
    draft.replace(file)
