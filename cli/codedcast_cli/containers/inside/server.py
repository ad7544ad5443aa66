"""The server's container: find or make the library and the token, and serve."""

import argparse
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from codedcast.coding.digest import digest
from codedcast.errors import InputError
from codedcast.filesystem.library import generate_library, scan_folder
from codedcast.values.units import format_bytes
from codedcast_cli.containers import places
from codedcast_cli.containers.inside.tokens import provide_token
from codedcast_cli.main import execute
from codedcast_cli.output import note


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser("server")
    for flag in ("--files", "--file-size", "--seed"):
        parser.add_argument(flag, type=int)
    given = parser.parse_args(arguments)
    # What one user wrote another cannot, so each has a folder of its own in the volume.
    home = Path(places.DATA, f"user-{os.getuid()}")
    if origin := os.environ.get("CODEDCAST_LIBRARY_ORIGIN"):
        library = Path(os.environ["CODEDCAST_LIBRARY"])
        check_mounted(library, origin)
    else:
        library = generated(home, given.files, given.file_size, given.seed)
    provide_token()
    state = state_folder(home, origin or library.name)
    return execute(["serve", f"--library={library}", f"--state={state}"])


def state_folder(home: Path, origin: str) -> Path:
    """Every library is mounted at one path, so the server itself cannot tell them apart."""
    return home / f"state-{digest(os.fsencode(origin.rstrip('/'))).hex()[:12]}"


def check_mounted(library: Path, origin: str) -> None:
    try:
        scan_folder(library)
    except InputError as error:
        reason = str(error).replace(str(library), origin.rstrip("/"), 1)
        if isinstance(error.__context__, PermissionError):
            reason += (
                f". The server runs as user {os.getuid()}; to run it as yourself, "
                "set CODEDCAST_USER=$(id -u):$(id -g)"
            )
        raise InputError(reason) from None


def generated(home: Path, files: int, file_size: int, seed: int) -> Path:
    """It is made once, and has its name only when it is whole. Earlier ones give way."""
    library = home / "generated" / f"{files}-{file_size}-{seed}"
    if not library.exists():
        note(f"Making {files:,} files of {format_bytes(file_size)}")
        shutil.rmtree(library.parent, ignore_errors=True)
        draft = library.with_name("draft")
        generate_library(draft, files, file_size, seed)
        for path in draft.iterdir():
            with path.open("rb") as file:
                os.fsync(file.fileno())
        draft.rename(library)
    return library
