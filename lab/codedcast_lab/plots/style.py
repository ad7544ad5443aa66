"""The look that all plots share, and saving them."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure

from codedcast.formats.text import write_text
from codedcast_lab.sweeps.quantities import UNITS

# Okabe and Ito's colours, which stay apart in the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
SKY, PURPLE, YELLOW, GREY, INK = "#56B4E9", "#CC79A7", "#F0E442", "#777777", "#222222"

LOAD_LABEL = UNITS["load"]

CODED: dict[str, Any] = {"color": BLUE, "linewidth": 2.2}
UNCODED: dict[str, Any] = {"color": VERMILION, "linewidth": 1.8, "linestyle": (0, (5, 2))}
GAIN: dict[str, Any] = {"color": SKY, "alpha": 0.3, "linewidth": 0}
BOUND: dict[str, Any] = {"color": INK, "linewidth": 1.3, "linestyle": (0, (1, 1.6)), "zorder": 3}
MEASURED: dict[str, Any] = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 7,
    "markerfacecolor": "white",
    "markeredgewidth": 1.6,
    "zorder": 4,
    "clip_on": False,
}

_SETTINGS = {
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "figure.titlesize": 13,
    "figure.labelsize": 11,
    # A dollar sign in a text is a dollar sign.
    "text.parse_math": False,
    # The same data give the same file.
    "svg.hashsalt": "codedcast",
}


class ShownFigure(Figure):
    """A notebook shows a plain `Figure` only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with styled():
            self.savefig(picture, format="png")
        return picture.getvalue()


def styled() -> AbstractContextManager[None]:
    """The common style, whatever the user's own settings."""
    return matplotlib.style.context(["default", _SETTINGS])


def save(draw: Callable[[], Figure], stem: Path) -> None:
    """Write `stem`.svg and `stem`.png."""
    with styled():
        figure, svg = draw(), io.StringIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
        write_text(stem.with_suffix(".svg"), svg.getvalue())
        figure.savefig(stem.with_suffix(".png"), dpi=150, metadata={"Software": None})
