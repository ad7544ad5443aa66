"""`codedcast verify`: prove a saved or a planned scheme right, or say where it fails."""

from dataclasses import replace
from pathlib import Path

from codedcast.errors import InputError
from codedcast.values.names import printable
from codedcast.values.settings import flag
from codedcast.verification.verifier import check_demand_budget
from codedcast_cli import output
from codedcast_cli.flags import JSON, Given, argument, option, takes
from codedcast_cli.scenario_flags import group, only, scenario_of
from codedcast_cli.tables.verify import verdict_document, verdict_lines
from codedcast_lab.proofs import prove, subject_of

EXAMPLE = """\
codedcast verify --caches 0.2,0.3,0.5 --files 4
codedcast verify my-scheme.json
codedcast verify --pda array.csv --files 6"""

# A scheme file says all else itself, and an array all but its caches and its number of files.
_WITH_A_FILE = {"library", "catalogue", "rates"}


def command(
    given: Given = takes(group("system", "scheme") | only("pda")),
    file: Path | None = argument("[FILE]", "A scheme in JSON, as `plan --save` writes it.", None),
    max_demands: int | None = option(
        "COUNT",
        "Cover every demand if there are at most this many, and else a sample of this size. By "
        "default all are covered, unless the scheme is too large for that.",
    ),
    demand: str | None = option(
        "FILES", "Check only this demand, such as A,B,A or 1,2,- with an idle client."
    ),
    seed: int = option("S", "Seeds the sample.", 0),
    as_json: bool = JSON,
) -> int:
    check_demand_budget(max_demands, "--max-demands")
    if file is not None and (other := [name for name in given if name not in _WITH_A_FILE]):
        raise InputError(f"give either a scheme file or {flag(other[0])}, not both")
    if file is None and not given.keys() & {"caches", "pda", "budget"}:
        raise InputError(
            "give a scheme file, or --caches and --files, as in --caches 0.2,0.3,0.5 --files 4"
        )
    scenario = replace(scenario_of(given), scheme_file=file)
    with output.progress() as progress:
        subject = subject_of(scenario, progress)
        verdict = prove(subject, max_demands, seed, progress, demand)
    for note in subject.notes:
        output.note(note)
    if as_json:
        output.print_json(verdict_document(subject, verdict))
    else:
        print("\n".join(map(printable, verdict_lines(subject, verdict))))
    return 0 if verdict.ok else 1
