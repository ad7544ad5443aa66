"""`codedcast plan`: find a scheme, and set it beside the others, the bound and ordinary caches."""

from pathlib import Path

from codedcast.memory import uncollected
from codedcast.scenario.model import Scenario
from codedcast_cli import output
from codedcast_cli.flags import JSON, Given, option, switch
from codedcast_cli.scenario_flags import file_and, group, only, scenario_of
from codedcast_lab.plans.document import plan_document
from codedcast_lab.plans.planning import make_plan

EXAMPLE = """\
codedcast plan --caches 0.2,0.3,0.5 --files 4
codedcast plan --caches 64MiB,25%,1/2 --library videos --save my-scheme.json
codedcast plan --caches 0.1,0.2,0.3,0.4 --catalogue films.csv --per-round 8
codedcast plan --caches 0.1,0.2,0.3,0.4 --catalogue films.csv --viewers 4 --link-rate 2Mbit
codedcast plan --rates 1,2,4,8 --budget 1.5 --files 5"""


def command(
    given: Given = file_and(
        group("system", "scheme", "own scheme", "trace", "viewing") | only("link_rate", "seed")
    ),
    save: Path | None = option("FILE", "Write the scheme as JSON that you can edit."),
    no_compare: bool = switch("Skip the other schemes and the lower bound."),
    as_json: bool = JSON,
) -> None:
    scenario = scenario_of(given)
    with uncollected(for_good=True):
        (_print_document if as_json else _print_tables)(scenario, save, not no_compare)
    if save is not None:
        output.note(f"saved the scheme in {save}")


def _print_document(scenario: Scenario, save: Path | None, compare: bool) -> None:
    with output.progress() as progress:
        plan = make_plan(scenario, save, progress, compare)
    for line in plan.notes:
        output.note(line)
    output.print_json(plan_document(plan))


def _print_tables(scenario: Scenario, save: Path | None, compare: bool) -> None:
    # They import rich, for which a script that reads the JSON need not wait.
    from codedcast_cli.tables.plan import show_answer, show_conclusions

    with output.progress() as progress:
        plan = make_plan(scenario, save, progress, compare, show_answer)
    show_conclusions(plan)
