"""`codedcast verify`: prove a saved or a planned scheme right, or say where it fails."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from codedcast.errors import InputError
from codedcast.values.names import printable
from codedcast_cli import options, output

if TYPE_CHECKING:
    from collections.abc import Callable

    from codedcast.scheme.model import Scheme
    from codedcast.verification.verdict import Verdict

EXAMPLE = """\
codedcast verify --caches 0.2,0.3,0.5 --files 4
codedcast verify my-scheme.json"""


def command(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A scheme in JSON, as `plan --save` writes it."),
    ] = None,
    caches: options.Caches = None,
    files: Annotated[
        int | None, typer.Option("--files", metavar="N", help="The number of files.")
    ] = None,
    file_size: options.FileSize = None,
    scheme: options.SchemeName = None,
    max_demands: Annotated[
        int | None,
        typer.Option(
            "--max-demands",
            metavar="COUNT",
            help="Check every demand if there are at most this many, and else a sample of this "
            "size. The default follows from the scheme's size.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option("--seed", metavar="S", help="Seeds the sample.")] = 0,
    as_json: options.Json = False,
) -> None:
    """Prove by rank that a scheme decodes, fits its caches and keeps to its load."""
    from codedcast.formats.scheme_file import read_scheme_file
    from codedcast.verification.verifier import check_demand_budget, verify

    check_demand_budget(max_demands, "--max-demands")
    flags = {"--caches": caches, "--files": files, "--file-size": file_size, "--scheme": scheme}
    given = [flag for flag, value in flags.items() if value is not None]
    with output.progress() as progress:
        if file is not None and given:
            raise InputError(f"give either a scheme file or {given[0]}, not both")
        if file is not None:
            saved = read_scheme_file(file)
            subject, stated = saved.scheme, saved.stated_load
        elif caches is not None and files is not None:
            subject, stated = _plan(caches, files, file_size, scheme, progress), None
        else:
            raise InputError(
                "give a scheme file, or --caches and --files, as in --caches 0.2,0.3,0.5 --files 4"
            )
        verdict = verify(
            subject, demands=max_demands, seed=seed, stated_load=stated, progress=progress
        )
    if as_json:
        output.print_json(_document(subject, verdict))
    else:
        print("\n".join(map(printable, _lines(subject, verdict))))
    if not verdict.ok:
        raise typer.Exit(1)


def _plan(
    caches: str,
    files: int,
    file_size: str | None,
    name: str | None,
    progress: Callable[[str], None],
) -> Scheme:
    """The size of the files only turns caches in bytes into shares: the proof rounds nothing."""
    from codedcast.planning.planner import plan_scheme
    from codedcast.scenario.model import check_files, parse_file_size
    from codedcast.scheme.system import System
    from codedcast.values.units import parse_shares

    check_files(files, "--files")
    library = None if file_size is None else files * parse_file_size(file_size, "--file-size")
    system = System.of(parse_shares(caches, files, library), files)
    return plan_scheme(system, "auto" if name is None else name, progress)


def _document(scheme: Scheme, verdict: Verdict) -> dict[str, object]:
    from dataclasses import asdict

    return {
        "ok": verdict.ok,
        "scheme": scheme.name,
        "exhaustive": verdict.exhaustive,
        "demands": verdict.demands,
        "seed": verdict.seed,
        "load": float(verdict.load),
        "worst_load": float(verdict.worst_load),
        "failures": [asdict(failure) for failure in verdict.failures],
        "decoder_obstacle": verdict.decoder_obstacle,
    }


def _lines(scheme: Scheme, verdict: Verdict) -> list[str]:
    from codedcast.verification.verdict import fraction_text

    title = f"{scheme.name} ({scheme.construction})" if scheme.construction else scheme.name
    counts = {
        "client": scheme.clients,
        "file": scheme.files,
        "piece": len(scheme.pieces),
        "signal": len(scheme.signals),
    }
    sizes = ", ".join(f"{count:,} {what}{'s' * (count != 1)}" for what, count in counts.items())
    lines = [f"Scheme   {title}: {sizes}", f"Demands  {_coverage(scheme, verdict)}"]
    if not verdict.ok:
        return [*lines, "FAILED", *(f"  {failure.message}" for failure in verdict.failures)]
    lines += [
        "Rank     each client's cache and the broadcast span its file",
        "Caches   each is within its budget",
        f"Load     {fraction_text(verdict.load)}; "
        f"the longest broadcast checked is {fraction_text(verdict.worst_load)}",
    ]
    if verdict.decoder_obstacle:
        lines.append(
            "Warning  codedcast's decoder cancels one signal at a time, so it cannot run this "
            f"scheme: {verdict.decoder_obstacle}"
        )
    scope = "every demand" if verdict.exhaustive else "every demand in the sample"
    return [*lines, f"OK: proved for {scope}"]


def _coverage(scheme: Scheme, verdict: Verdict) -> str:
    from codedcast.verification.demands import count_demands

    if verdict.exhaustive:
        return f"all {verdict.demands:,}, with repeats and idle clients"
    count = count_demands(scheme)
    possible = f"{count:,}" if count < 10**12 else f"{scheme.files + 1}^{scheme.clients}"
    if verdict.ok:
        return f"a sample of {verdict.demands:,} out of {possible}, with seed {verdict.seed}"
    return f"stopped after {verdict.demands:,} out of {possible}"
