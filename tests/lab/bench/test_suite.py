import json
import shutil

import pytest

from codedcast_cli.main import execute
from codedcast_lab.bench import suite
from codedcast_lab.bench.figure import Figure
from codedcast_lab.bench.rig import UnmeasurableError
from tests.cluster import codedcast


def test_a_ratio_is_judged_by_the_median_of_its_pairs():
    figure = Figure("x", "s", [1, 10, 6]).beside("y", [1, 2, 4], most=2)
    assert figure.document()["ratio"] == {"median": 1.5, "min": 1, "max": 5, "samples": [1, 5, 1.5]}
    assert figure.met is True
    assert Figure("x", "s", [1, 10, 6], most=2).met is False
    assert Figure("x", "s", [1]).beside("y", [1], 1.5, 2).met is False
    assert Figure("x", "s", [1]).met is None


def test_a_peer_that_failed_leaves_fewer_pairs_or_no_figure():
    ours = Figure("x", "s", [2, 9], most=1)
    (paired,) = ours.beside_peer("y", [4], least=0.5)
    assert (paired.ratios, paired.document()["target"]) == ([0.5], {"least": 0.5, "most": None})
    assert ours.beside_peer("y", [], least=0.5) == []


def test_a_missed_target_shows_and_fails_the_command(monkeypatch, capsys, tmp_path):
    def absent(_rig):
        raise UnmeasurableError("no ruler")

    parts = {"a": lambda _: [Figure("slow", "s", [4], most=3)], "b": absent}
    monkeypatch.setattr(suite, "PARTS", parts)
    assert execute(["bench", "--save", str(tmp_path / "bench.json")]) == 1
    shown = capsys.readouterr().out
    assert "MISSED" in shown and "b is not measured: no ruler" in shown
    assert json.loads((tmp_path / "bench.json").read_text())["ok"] is False


def test_an_unknown_part_is_refused_and_help_lists_the_known(capsys):
    assert execute(["bench", "--only", "feild"]) == 2
    assert "did you mean 'field'" in capsys.readouterr().err
    execute(["bench", "--help"])
    shown = capsys.readouterr().out
    assert all(part in shown for part in suite.PARTS)


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.skipif(not shutil.which("rsync"), reason="rsync is not installed")
@pytest.mark.skipif(not shutil.which("minio"), reason="MinIO is not installed")
def test_every_part_of_the_benchmark_runs():
    # That one takes longest, and has a test of its own.
    parts = [part for part in suite.PARTS if part != "multicast"]
    flags = ("--quick", "--repeats", 1, "--only", ",".join(parts), "--json")
    ended = codedcast("bench", *flags, timeout=590)
    assert ended.returncode == 0, ended.stderr
    figures = json.loads(ended.stdout)["figures"]
    assert {figure["part"] for figure in figures} == set(parts)
    assert all(figure["met"] is None for figure in figures)
    zeros = [figure["name"] for figure in figures if not figure["measured"]["median"] > 0]
    assert zeros == ["10,000 requests, 200 callers: lost or wrong, in all"]
