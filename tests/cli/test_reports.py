"""`run --report` and `run --csv`. How the page looks and behaves is in tests/browser."""

import csv
import json
import shlex
from html.parser import HTMLParser
from pathlib import Path

import pytest

from codedcast.errors import CodedcastError
from codedcast.scenario.model import Scenario
from codedcast.version import __version__
from codedcast_cli.main import execute
from codedcast_lab.reports import page
from codedcast_lab.reports.provenance import provenance
from tests.cluster import codedcast, write_library

MARKUP = "<script>alert(1)</script><!--"
FILES = {"-a, b.bin": 3000, "it's $HOME `x`.bin": 3001, "<b>x</b>": 3002, "=2+2": 3003}
SCENARIO = f"""
[library]
path = "my films"
[[clients]]
name = "=1+1"
cache = "1/4"
[[clients]]
name = "{MARKUP}"
cache = 0.5
"""


class Page(HTMLParser):
    """The tags, and the text of each element that has an id."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self._open = [], {}, {}
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if name := dict(attributes).get("id"):
            self._open[tag], self.texts[name] = name, ""

    def handle_endtag(self, tag):
        self._open.pop(tag, None)

    def handle_data(self, data):
        for name in self._open.values():
            self.texts[name] += data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    write_library(folder / "my films", FILES)
    (folder / "the plan.toml").write_text(SCENARIO)
    (folder / "seen.csv").write_text("file,weight\n")
    return folder


@pytest.fixture(scope="module")
def result(folder):
    demands = ("--demands=-,it's $HOME `x`.bin", "--demands", "=2+2,<b>x</b>", "--rounds", 2)
    outputs = ("--report", "new/report.html", "--csv", "rows.csv", "--json")
    done = codedcast("run", "the plan.toml", "--seed", 7, *demands, *outputs, cwd=folder)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_csv_has_a_row_for_each_client_and_round_and_no_formula(folder, result):
    with (folder / "rows.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["round"], row["client"], row["file"], row["state"]) for row in rows[:4]] == [
        ("1", "'=1+1", "", "idle"),
        ("1", MARKUP, "it's $HOME `x`.bin", "delivered"),
        ("2", "'=1+1", "'=2+2", "delivered"),
        ("2", MARKUP, "<b>x</b>", "delivered"),
    ]
    parts = [played | part for played in result["rounds"] for part in played["clients"]]
    assert len(parts) == 8
    for row, part in zip(rows, parts, strict=True):
        numbers = row.keys() - {"round", "client", "file", "state", "error", "files", "channel"}
        found = {key: json.loads(row[key] or "null") for key in numbers}
        assert found == {key: part[key] for key in numbers}
        assert (int(row["files"]), row["channel"] or None) == (len(part["files"]), part["channel"])


def test_the_report_holds_everything_and_names_are_text(folder, result):
    report = Page(folder / "new/report.html")
    links = [a[key] for _, a in report.tags for key in ("src", "href") if key in a]
    assert links and all(link.startswith("data:") for link in links)
    assert [tag for tag, _ in report.tags if tag in ("script", "b")] == ["script"] * 2
    assert MARKUP in report.texts["results"]
    total = sum(played["broadcast_bytes"] for played in result["rounds"])
    assert f"Broadcast{total:,} B" in report.texts["results"]
    for fact in ("seed7", f"codedcast{__version__}", SCENARIO):
        assert fact in report.texts["reproduce"]

    data = json.loads(report.texts["data"])
    assert data["run"] == result
    for played in result["rounds"]:
        assert data["drawings"][data["drawn"][str(played["id"])]]["load"] == played["load"]


def test_the_reports_command_gives_the_same_run(folder, result):
    program, *words = shlex.split(Page(folder / "new/report.html").texts["command"])
    again = json.loads(codedcast(*words, "--json", cwd=folder).stdout)

    def essence(run):
        return [(r["broadcast_bytes"], [c["file"] for c in r["clients"]]) for r in run["rounds"]]

    assert program == "codedcast" and essence(again) == essence(result)


def test_the_command_states_the_defaults_and_is_quoted():
    from codedcast_lab.emulation import prepare

    flags = {"scenario": None, "file_size": None, "demands": ["-,1,2", "a b,$x,;"]}
    assert provenance(flags, prepare(Scenario()).scenario).command == (
        "codedcast run --file-size 8388608 --demands=-,1,2 --demands 'a b,$x,;' --seed 0 "
        "--caches 0.05,0.15,0.45 --files 4"
    )


def test_a_long_run_that_fails_is_counted_whole_and_its_failure_drawn(result, tmp_path):
    def played(number, ok):
        asked = {"file": f"f{number}", "ok": ok}
        parts = [p | asked | {"files": [asked]} for p in result["rounds"][1]["clients"]]
        return result["rounds"][1] | {"id": number, "ok": ok, "clients": parts}

    run = result | {"ok": False, "rounds": [played(n, n < 1000) for n in range(1, 1001)]}
    origin = provenance({"scenario": None, "file_size": None}, Scenario())
    page.write_report(tmp_path / "r.html", run, origin, lambda _, order: order)
    report = Page(tmp_path / "r.html")
    data = json.loads(report.texts["data"])
    assert [r["id"] for r in data["run"]["rounds"]] == [*range(1, page.MOST_ROUNDS), 1000]
    assert len(data["drawings"]) == page.MOST_DRAWINGS
    assert data["drawings"][data["drawn"]["1000"]]["demands"]["=1+1"] == "f1000"
    assert "999 of 1,000" in report.texts["results"]
    assert report.texts["phase"] == "A delivery failed"


def test_the_results_are_kept_if_nothing_can_be_drawn(result, tmp_path):
    def refuse(*_):
        raise CodedcastError("too slow")

    origin = provenance({"scenario": None, "file_size": None}, Scenario())
    warnings = page.write_report(tmp_path / "r.html", result, origin, refuse)
    assert json.loads(Page(tmp_path / "r.html").texts["data"])["run"] == result
    assert warnings == ["the report has no drawing of round 1: too slow"]


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--report", "."], "it is a folder"),
        (["--csv", "the plan.toml/rows.csv"], "a part of that path is a file"),
        (["--csv", "x" * 300], "too long"),
        (["--report", "/proc/report.html"], "no file can be made in /proc"),
        (["--csv", "the plan.toml"], "would overwrite the scenario file"),
        (["--trace", "t.csv", "--csv", "./t.csv"], "would overwrite the trace"),
        (["--popularity", "seen.csv", "--csv", "seen.csv"], "would overwrite the popularity"),
        (["--pda", "p.csv", "--csv", "p.csv"], "would overwrite the array"),
        (["--report", "same", "--csv", "same"], "would overwrite the file of --report"),
        (["--report", "my films/r.html"], "lies in the library"),
        (["--csv", "/dev/stdout", "--json"], "is where --json prints"),
    ],
)
def test_a_bad_target_is_refused_before_the_run(folder, monkeypatch, capsys, flags, reason):
    monkeypatch.chdir(folder)
    before = sorted(folder.rglob("*"))
    assert execute(["run", "the plan.toml", "--out", "out", *flags]) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1 and reason in err
    assert sorted(folder.rglob("*")) == before
