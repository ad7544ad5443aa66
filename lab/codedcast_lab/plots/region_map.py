"""The paper's regions for three clients and the wedge between them, as exact polygons,
and where a shipped proof shows that their load is optimal.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon

from codedcast.bounds.proof import Proof
from codedcast.bounds.shipped import shipped_proofs
from codedcast.constructions.regions import REGIONS, achieved_load, region_loads
from codedcast_lab.plots import style

Corner = tuple[Fraction, Fraction]

FILES = 4
SMALLEST = tuple(Fraction(percent, 100) for percent in (10, 24, 34, 42))
_COLOURS = dict(
    zip(REGIONS, (style.SKY, style.YELLOW, "#7FCEB9", "#DDDDDD", style.VERMILION), strict=True)
)
# A name fits inside a region that is at least this thick.
_ROOM_FOR_A_NAME = 0.06
_PROVED: dict[str, Any] = {"fill": False, "hatch": "///", "edgecolor": style.GREY, "lw": 0}
_PROVED_LINE: dict[str, Any] = {"color": style.BLUE, "lw": 2.5, "marker": "o", "markersize": 3}


def polygons(smallest: Fraction) -> dict[str, list[Corner]]:
    """The regions in the plane of (m_2, m_3) at this m_1.

    Each formula is linear where m_1 ≤ m_2 ≤ m_3, so a region is that triangle less a half-plane
    for every other formula.
    """

    def lead(name: str, rival: str, corner: Corner) -> Fraction:
        loads = region_loads((smallest, *corner), FILES)
        return loads[name] - loads[rival]

    found = {name: _where(smallest, partial(lead, name)) for name in REGIONS}
    return {name: corners for name, corners in found.items() if len(corners) >= 3}


def proved(smallest: Fraction) -> list[list[Corner]]:
    """The areas, lines and points in which a proof's inequality meets the load."""

    def lead(proof: Proof, rival: str, corner: Corner) -> Fraction:
        caches = (smallest, *corner)
        bound = replace(proof, caches=caches[: len(proof.caches)]).bound
        return bound - region_loads(caches, FILES)[rival]

    shapes = (_where(smallest, partial(lead, proof)) for proof in shipped_proofs(FILES, 3))
    return [corners for corners in shapes if corners]


def _where(smallest: Fraction, lead: Callable[[str, Corner], Fraction]) -> list[Corner]:
    """The part of the triangle in which a linear function is behind no region's formula."""
    corners = [(smallest, smallest), (Fraction(1), Fraction(1)), (smallest, Fraction(1))]
    for rival in REGIONS:
        corners = _clip(corners, partial(lead, rival))
    return corners


def _clip(corners: list[Corner], height: Callable[[Corner], Fraction]) -> list[Corner]:
    """The part of a convex polygon where a linear function is not negative."""
    kept = []
    for start, end in zip(corners, corners[1:] + corners[:1], strict=True):
        here, there = height(start), height(end)
        if here >= 0:
            kept.append(start)
        if here * there < 0:
            part = here / (here - there)
            kept.append(
                (start[0] + part * (end[0] - start[0]), start[1] + part * (end[1] - start[1]))
            )
    return list(dict.fromkeys(kept))


def _within(points: list[Corner], area: list[Corner]) -> bool:
    """Whether a convex polygon, whose corners run anticlockwise, holds these points."""
    edges = list(zip(area, area[1:] + area[:1], strict=True))
    return all(
        (x1 - x0) * (y - y0) >= (y1 - y0) * (x - x0)
        for x, y in points
        for (x0, y0), (x1, y1) in edges
    )


def _thickness_and_centre(corners: list[Corner]) -> tuple[float, tuple[float, float]]:
    here = np.array(corners, dtype=float)
    there = np.roll(here, -1, axis=0)
    cross = here[:, 0] * there[:, 1] - there[:, 0] * here[:, 1]
    x, y = cross @ (here + there) / (3 * cross.sum())
    # This is the diameter of the circle inside a triangle, and near enough for the other shapes.
    return 2 * abs(cross.sum()) / np.hypot(*(there - here).T).sum(), (x, y)


def draw(slices: Sequence[Fraction] = SMALLEST) -> Figure:
    figure = Figure(figsize=(12, 4.3))
    panels = figure.subplots(1, len(slices), sharey=True)
    for smallest, panel in zip(slices, panels, strict=True):
        for name, corners in polygons(smallest).items():
            shape = np.array(corners, dtype=float)
            panel.add_patch(Polygon(shape, facecolor=_COLOURS[name], edgecolor=style.INK, lw=0.7))
            thickness, centre = _thickness_and_centre(corners)
            if name != "wedge" and thickness >= _ROOM_FOR_A_NAME:
                panel.text(*centre, name, ha="center", va="center", fontweight="bold")
            else:
                panel.annotate(
                    name,
                    centre,
                    (centre[0] + 0.17, centre[0] - (0.02 if name == "wedge" else 0.18)),
                    fontweight="bold",
                    arrowprops={"arrowstyle": "-", "color": style.INK, "shrinkB": 0, "lw": 0.8},
                )
        shapes = proved(smallest)
        areas = [corners for corners in shapes if len(corners) >= 3]
        for corners in shapes:
            shape = np.array(corners, dtype=float)
            if corners in areas:
                panel.add_patch(Polygon(shape, **_PROVED))
            elif not any(_within(corners, area) for area in areas):
                panel.plot(*shape.T, **_PROVED_LINE)
        panel.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel="middle cache, m₂")
        panel.set_title(f"smallest cache m₁ = {float(smallest):g}")
    panels[0].set_ylabel("largest cache, m₃")
    labels = {"wedge": "the wedge: no scheme reaches the paper's formula"}
    handles = [
        Patch(facecolor=colour, edgecolor=style.INK, lw=0.7, label=labels.get(n, f"Region {n}"))
        for n, colour in _COLOURS.items()
    ]
    marks: list[Patch | Line2D] = [Patch(label="proved optimal", **_PROVED)]
    if any(panel.lines for panel in panels):
        marks.append(Line2D([], [], label="proved optimal at this point or line", **_PROVED_LINE))
    figure.legend(handles=[*handles, *marks], loc="outside lower center", ncols=4)
    figure.suptitle(
        "Three clients, four files: which formula gives the load, and where it is optimal"
    )
    return figure


def corner_rows() -> Iterator[dict[str, object]]:
    for smallest in SMALLEST:
        for name, corners in polygons(smallest).items():
            for caches in ((smallest, *corner) for corner in corners):
                shares = {f"m{k}": float(share) for k, share in enumerate(caches, 1)}
                yield {"region": name, **shares, "load": float(achieved_load(caches, FILES))}
