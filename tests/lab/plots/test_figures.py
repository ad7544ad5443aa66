import csv
from fractions import Fraction
from itertools import product
from xml.etree import ElementTree

import pytest
from matplotlib.path import Path as Outline

from codedcast.bounds import lower_bound
from codedcast.constructions.regions import REGIONS, achieved_load, region
from codedcast.scheme.system import System
from codedcast_cli.main import execute
from codedcast_lab.plots import figures, region_map

STATED = {11: 8.218454, 20: 8.762391, 50: 8.934644}
STATED_UNCODED = 9.014433


def curves(panel):
    return {line.get_label(): list(line.get_ydata()) for line in panel.lines}


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def unmeasured(monkeypatch):
    for name in ("MEASURED_BY_CACHE", "MEASURED_BY_FILES", "MEASURED_WITH_FEW"):
        monkeypatch.setattr(figures, name, {})


def test_the_load_against_the_files_has_the_known_values(unmeasured):
    (panel,) = figures.draw_by_files(list(figures.by_files(print, list(STATED)))).axes
    drawn = curves(panel)
    assert drawn["coded placement"] == pytest.approx(list(STATED.values()), abs=5e-7)
    assert drawn["best uncoded placement"] == pytest.approx([STATED_UNCODED] * 3, abs=5e-7)
    assert all(
        7 < low < high for low, high in zip(drawn["lower bound"], STATED.values(), strict=True)
    )


def test_the_load_against_the_cache_has_the_known_values(unmeasured):
    rows = list(figures.by_cache(print, steps=5))
    panels = figures.draw_by_cache(rows).axes
    assert [panel.get_title().split("  ")[0] for panel in panels] == [
        "α = 0.2",
        "α = 0.5",
        "α = 0.8",
    ]
    # The middle panel begins with the caches (0, 0, 0) and (0.05, 0.1, 0.2).
    assert {label: loads[:2] for label, loads in curves(panels[1]).items()} == {
        "best uncoded placement": pytest.approx([3, 2.45]),
        "coded placement": pytest.approx([3, 2.3]),
        "lower bound": pytest.approx([3, 2.266667]),
    }
    assert all(r["lower_bound"] - 1e-8 <= r["coded_load"] <= r["uncoded_load"] for r in rows)


def test_with_few_files_the_linear_scheme_has_the_published_corners(unmeasured):
    rows = [r for r in figures.few_files(print, 24) if r["cache_files"] in (0, 1 / 4, 2 / 3, 1, 2)]
    drawn = curves(figures.draw_few_files(rows).axes[0])
    linear, bound = drawn["tian-chen: coded placement"], drawn["lower bound"]
    assert linear == pytest.approx([2, 3 / 2, 1, 2 / 3, 0])
    assert drawn["man: uncoded placement"][1:4] == pytest.approx([13 / 8, 19 / 18, 2 / 3])
    assert bound == pytest.approx(linear)
    assert all(low <= load + 1e-8 for low, load in zip(bound, linear, strict=True))


def test_a_measured_point_is_drawn_where_the_bytes_put_it(monkeypatch):
    monkeypatch.setattr(figures, "MEASURED_BY_CACHE", {(0.5, 1): ["coded"]})
    rows = list(figures.by_cache(print, steps=1))
    panel = figures.draw_by_cache(rows).axes[1]
    (load,) = curves(panel)["measured in a real delivery"]
    # No whole number of bytes is 11/12 of a mebibyte.
    assert 11 / 12 < load < 11 / 12 + 1e-4


@pytest.mark.parametrize("smallest", region_map.SMALLEST)
def test_the_map_puts_every_point_in_its_region_and_in_no_other(smallest):
    outlines = {
        name: Outline([(float(x), float(y)) for x, y in corners])
        for name, corners in region_map.polygons(smallest).items()
    }
    # With these denominators no point lies on a border.
    for i, j in product(range(1, 37), range(1, 41)):
        middle, largest = Fraction(i, 37), Fraction(j, 41)
        inside = [n for n, o in outlines.items() if o.contains_point((i / 37, j / 41))]
        in_order = smallest < middle < largest
        assert inside == ([region((smallest, middle, largest), 4)] if in_order else [])


def test_the_map_shows_every_region_with_the_load_at_its_corners(tmp_path):
    figures.write_figure("regions", tmp_path, print)
    rows = table(tmp_path / "regions.csv")
    assert {row["region"] for row in rows} == set(REGIONS)
    assert {"region": "IV", "m1": "0.24", "m2": "1.0", "m3": "1.0", "load": "0.76"} in rows


def test_a_file_in_the_folders_place_is_refused(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert execute(["figures", "--out", str(tmp_path / "file")]) == 2
    assert "not a folder" in capsys.readouterr().err


@pytest.mark.slow
def test_the_command_draws_four_figures_with_real_deliveries(tmp_path, monkeypatch):
    # Each delivery takes seconds, so only each figure's first measured point is kept.
    for name in ("MEASURED_BY_CACHE", "MEASURED_BY_FILES"):
        monkeypatch.setattr(figures, name, dict([min(getattr(figures, name).items())]))
    monkeypatch.setattr(figures, "MEASURED_WITH_FEW", {Fraction(2, 3): ["tian-chen"]})
    assert execute(["figures", "--out", str(tmp_path)]) == 0
    few = [row["measured_tian_chen_load"] for row in table(tmp_path / "few-files.csv")]
    assert [float(load) for load in few if load] == pytest.approx([1], abs=1e-3)
    for name in ("load-by-cache", "load-by-files", "regions", "few-files"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert ElementTree.parse(tmp_path / f"{name}.svg").getroot().tag.endswith("svg")
    by_cache, by_files = (table(tmp_path / f"load-by-{name}.csv") for name in ("cache", "files"))
    loads = {int(row["files"]): float(row["coded_load"]) for row in by_files}
    assert {files: loads[files] for files in STATED} == pytest.approx(STATED, abs=5e-7)
    excess = [
        float(row[f"measured_{kind}"]) - float(row[kind])
        for row, kind in product(by_cache + by_files, ("coded_load", "uncoded_load"))
        if row[f"measured_{kind}"]
    ]
    assert len(excess) == 3 and all(0 < rounding < 1e-3 for rounding in excess)


@pytest.mark.parametrize("smallest", region_map.SMALLEST)
def test_the_map_marks_as_optimal_just_where_a_bound_meets_the_load(smallest):
    shapes = region_map.proved(smallest)
    for corners in shapes:
        centre = [sum(axis) / len(corners) for axis in zip(*corners, strict=True)]
        caches = (smallest, *centre)
        assert lower_bound(System.of(caches, 4)).meets(achieved_load(caches, 4))
    for name, corners in region_map.polygons(smallest).items():
        caches = (smallest, *(sum(axis) / len(corners) for axis in zip(*corners, strict=True)))
        meets = lower_bound(System.of(caches, 4)).meets(achieved_load(caches, 4))
        assert meets == any(set(shape) == set(corners) for shape in shapes)
        assert meets or name in ("I", "II")
    (panel, _) = region_map.draw([smallest, Fraction(1)]).axes
    assert sum(bool(patch.get_hatch()) for patch in panel.patches) >= 2
