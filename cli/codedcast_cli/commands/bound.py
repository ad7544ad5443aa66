"""`codedcast bound`: prove a load that no scheme can beat, or check a saved proof."""

from pathlib import Path

from codedcast.bounds import lower_bound, search
from codedcast.bounds.proof import Proof
from codedcast.errors import InputError, ProofError
from codedcast.formats.proof_file import check_proof, save_proof
from codedcast.planning.planner import best_known
from codedcast.scheme.system import System
from codedcast.values.units import parse_seconds, parse_shares
from codedcast_cli import output
from codedcast_cli.flags import JSON, option, switch
from codedcast_cli.tables.bound import Rivals, proof_document, proof_text, timed_progress

EXAMPLE = """\
codedcast bound --caches 0.24,0.56,0.56 --files 4 --save proof.json
codedcast bound --caches 1/2,1/2,1/2 --files 2 --demands AAB,ABA --latex
codedcast bound --check proof.json"""


def command(
    caches: str | None = option("SIZES", "Each client's cache, as in 0.25,1/4,25%,1.5files."),
    files: int | None = option("N", "The number of files."),
    demands: list[str] | None = option(
        "ABA,CDA",
        "Use these demands and search for none. Each has a file's letter for each client, or - if "
        "it is idle.",
    ),
    effort: str = option("TIME", "Search so long, unless the best known load is met.", "20s"),
    seed: int = option("S", "Seeds the search.", 0),
    save: Path | None = option("FILE", "Write the proof as JSON."),
    check: Path | None = option("FILE", "Check a saved proof exactly. A wrong one has status 1."),
    latex: bool = switch("Print the proof as LaTeX."),
    as_json: bool = JSON,
) -> None:
    if check is not None:
        for name, value in (("caches", caches), ("files", files), ("demands", demands)):
            if value is not None:
                raise InputError(f"a proof states its own {name}: give either --check or --{name}")
        proof, rivals = _checked(check, as_json), None
    elif caches is None or files is None:
        raise InputError(
            "give --caches and --files, as in --caches 0.24,0.56,0.56 --files 4, or --check FILE"
        )
    else:
        proof, rivals = _proved(caches, files, demands, parse_seconds(effort, "--effort"), seed)
    # Shown first, so that a path that cannot be written does not lose the search.
    try:
        if as_json:
            output.print_json(proof_document(proof, rivals, latex))
        else:
            print(proof.to_latex() if latex else proof_text(proof, rivals))
    finally:
        # Also if the reader of a long proof has closed the pipe.
        if save is not None:
            save_proof(proof, save)
            output.note(f"saved the proof in {save}")


def _checked(path: Path, as_json: bool) -> Proof:
    try:
        return check_proof(path)
    except ProofError as error:
        if as_json:
            output.print_json({"ok": False, "error": str(error)})
        raise


def _proved(
    caches: str, files: int, demands: list[str] | None, seconds: float, seed: int
) -> tuple[Proof, Rivals]:
    if files < 1:
        raise InputError(f"--files is {files}, but it must be at least 1")
    system = System.of(parse_shares(caches, files), files)
    search.require_small(system)
    scheme, load = best_known(system)
    if demands is not None:
        proof = search.prove_from(system, ",".join(demands).split(","))
    else:
        with timed_progress(seconds) as progress:
            proof = search.prove(system, load, seconds, seed, progress)
    return proof, Rivals(scheme, load, lower_bound(system))
