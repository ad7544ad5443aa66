"""Beside a cache of format 1 there was one temporary file, whatever it was for."""

from contextlib import suppress
from pathlib import Path

from codedcast_client.download import partial_name, partial_prefix


def adopt_partial_file(out: Path, client: str, name: str) -> None:
    """It becomes that of the file `name`, whose hashes then show what it is worth."""
    with suppress(OSError):
        single = out / f"{partial_prefix(client)}.part"
        if "/" in name:
            single.unlink()
        else:
            single.rename(out / partial_name(client, name))
