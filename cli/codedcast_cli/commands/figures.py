"""`codedcast figures`: the paper's figures with bounds and measurements, and the map of regions."""

from pathlib import Path

from codedcast.values.names import printable
from codedcast_cli import output
from codedcast_cli.flags import option

EXAMPLE = "codedcast figures --out figures"


def command(
    out: Path = option("DIR", "The folder for the SVG, PNG and CSV files.", Path("figures")),
) -> None:
    from codedcast_lab.plots.figures import FIGURES, write_figure

    for name in FIGURES:
        with output.progress() as progress:
            progress(f"drawing {name}")
            write_figure(name, out, progress)
        print(printable(f"Wrote {out / name}.svg, .png and .csv"), flush=True)
