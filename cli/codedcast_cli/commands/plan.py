"""`codedcast plan`: find a scheme, and set it beside the others and the lower bound."""

from pathlib import Path
from typing import Annotated

import typer

from codedcast_cli import options, output

EXAMPLE = """\
codedcast plan --caches 0.2,0.3,0.5 --files 4
codedcast plan --caches 64MiB,25%,1/2 --library videos --save my-scheme.json"""


def command(
    file: options.ScenarioArgument = None,
    scenario: options.ScenarioOption = None,
    caches: options.Caches = None,
    files: options.Files = None,
    file_size: options.FileSize = None,
    library: options.Library = None,
    scheme: options.SchemeName = None,
    scheme_file: options.SchemeFile = None,
    save: Annotated[
        Path | None,
        typer.Option("--save", metavar="FILE", help="Write the scheme as JSON that you can edit."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Plan a scheme, show its tables, and compare its load with the others and the bound."""
    from codedcast_lab.plans.comparison import make_plan

    stated = options.resolve_scenario(
        file,
        scenario=scenario,
        caches=caches,
        library=library,
        files=files,
        file_size=file_size,
        scheme=scheme,
        scheme_file=scheme_file,
    )
    with output.progress() as progress:
        plan = make_plan(stated, save, progress)
    if as_json:
        from codedcast_lab.plans.document import plan_document

        for line in plan.notes:
            output.note(line)
        output.print_json(plan_document(plan))
    else:
        from codedcast_cli.tables.plan import show_plan

        show_plan(plan)
    if save is not None:
        output.note(f"saved the scheme in {save}")
