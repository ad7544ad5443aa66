"""`codedcast bench`"""

import json
from pathlib import Path

from codedcast.formats.text import write_text
from codedcast_cli.flags import JSON, option, switch
from codedcast_cli.output import print_json, progress
from codedcast_cli.tables.bench import print_results

EXAMPLE = "codedcast bench --only field,startup\ncodedcast bench --save bench.json"


def command(
    only: list[str] | None = option(
        "PARTS",
        "Some of: link, rates, throughput, placement, field, overhead, memory, scaling, startup, "
        "planning, planner, proofs, bounds, service, demand, changes, unequal, many-files, files, "
        "durability, bucket, multicast, push, fleet, first-byte, gateway, readers, forecast, "
        "viewers, thin-link, signals.",
    ),
    repeats: int = option("R", "Runs of each figure.", 3, min=1, max=100),
    quick: bool = switch("Use tiny sizes, to see that it works. Judges nothing."),
    save: Path | None = option("FILE", "Also write the JSON here."),
    as_json: bool = JSON,
) -> int:
    """All of it takes most of an hour on two cores, and over 10 GB in the temporary folder."""
    from codedcast_lab.bench.suite import run_suite

    parts = [part.strip() for listed in only or () for part in listed.split(",")]
    with progress() as say:
        results = run_suite(parts, repeats, quick, say)
    (print_json if as_json else print_results)(results)
    if save is not None:
        write_text(save, json.dumps(results, indent=2) + "\n")
    return 0 if results["ok"] else 1
