import csv

import pytest

from codedcast.demand.trace import read_trace
from codedcast_lab.spreadsheet import write_csv


def saved(path, *cells):
    write_csv(path / "table.csv", [{f"heading {n}": cell for n, cell in enumerate(cells)}])
    with (path / "table.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))[1]


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1", "\r1", "＝1"])
def test_a_name_is_never_a_formula(tmp_path, name):
    assert saved(tmp_path, name) == ["'" + name]


def test_other_cells_stay_as_they_are(tmp_path):
    cells = saved(tmp_path, -1, -0.5, None, True, 'a, "b"\n=1', "映画")
    assert cells == ["-1", "-0.5", "", "true", 'a, "b"\n=1', "映画"]
    assert (tmp_path / "table.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_a_table_of_rounds_can_be_read_back_as_a_trace(tmp_path):
    header = ("round", "client", "file", "ok")
    rows = [(1, "@home", "=1+1", True), (1, "b", None, True)]
    write_csv(tmp_path / "rounds.csv", [dict(zip(header, row, strict=True)) for row in rows])
    assert read_trace(tmp_path / "rounds.csv", ("@home", "b"), ("a", "=1+1"))[:2] == (
        [((1,), ())],
        [],
    )
