"""The server's container: find or make the library and the token, and serve."""

import argparse
import json
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from codedcast.coding.digest import digest
from codedcast.demand.catalogue import write_catalogue
from codedcast.demand.model import Catalogue
from codedcast.errors import InputError
from codedcast.filesystem.library import generate_files, generated_names, scan_folder
from codedcast.values.units import format_bytes
from codedcast_cli.containers import places
from codedcast_cli.containers.inside import weights
from codedcast_cli.containers.inside.tokens import provide_token
from codedcast_cli.main import execute
from codedcast_cli.output import note


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser("server")
    for flag in ("--files", "--file-size", "--seed"):
        parser.add_argument(flag, type=int)
    weights.add_arguments(parser)
    given = parser.parse_args(arguments)
    # What one user wrote another cannot, so each has a folder of its own in the volume.
    home = Path(places.DATA, f"user-{os.getuid()}")
    if origin := os.environ.get("CODEDCAST_LIBRARY_ORIGIN"):
        library = Path(os.environ["CODEDCAST_LIBRARY"])
        check_mounted(library, origin)
    elif given.catalogue is not None:
        library = generated_from(home, given.catalogue, given.seed)
    else:
        library = generated(home, given.files, given.file_size, given.seed)
    provide_token()
    flags = [f"--library={library}", f"--state={state_folder(home, origin or library.name)}"]
    if given.popularity or (given.catalogue and given.catalogue.weights):
        listing = scan_folder(library)
        write_catalogue(home / "weights.csv", weights.weighted(given, listing.names, listing.sizes))
        flags.append(f"--popularity={home / 'weights.csv'}")
    return execute(["serve", *flags])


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
    catalogue = Catalogue(generated_names(files), (file_size,) * files)
    return _made_once(home / "generated" / f"{files}-{file_size}-{seed}", catalogue, seed)


def generated_from(home: Path, catalogue: Catalogue, seed: int) -> Path:
    mark = digest(json.dumps([catalogue.names, catalogue.sizes]).encode()).hex()[:12]
    return _made_once(home / "generated" / f"catalogue-{mark}-{seed}", catalogue, seed)


def _made_once(library: Path, catalogue: Catalogue, seed: int) -> Path:
    """It has its name only when it is whole. Earlier ones give way."""
    if not library.exists():
        note(f"Making {len(catalogue.names):,} files, {format_bytes(sum(catalogue.sizes))} in all")
        shutil.rmtree(library.parent, ignore_errors=True)
        draft = library.with_name("draft")
        generate_files(draft, catalogue.names, catalogue.sizes, seed)
        for name in catalogue.names:
            with (draft / name).open("rb") as file:
                os.fsync(file.fileno())
        draft.rename(library)
    return library
