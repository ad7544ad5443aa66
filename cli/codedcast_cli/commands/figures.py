"""`codedcast figures`: the paper's figures with bounds and measurements, and the map of regions."""

from pathlib import Path

from codedcast.values.names import printable
from codedcast_cli import output
from codedcast_cli.flags import option

EXAMPLE = "codedcast figures --out figures"


def command(
    out: Path = option("DIR", "The folder for the SVG, PNG and CSV files.", Path("figures")),
) -> None:
    from codedcast_lab.plots import (
        few_files,
        load_by_cache,
        load_by_files,
        region_map,
        time_by_budget,
    )

    for figure in (region_map, load_by_cache, load_by_files, few_files, time_by_budget):
        with output.progress() as progress:
            progress(f"drawing {figure.NAME}")
            figure.write(out, progress)
        print(printable(f"Wrote {out / figure.NAME}.svg, .png and .csv"), flush=True)
