from pathlib import Path

from codedcast_cli.main import execute
from codedcast_cli.scenario_flags import scenario_of

FULL = Path(__file__).parents[1] / "shared/scenario/data/version-1.toml"


def test_a_guess_about_the_file_is_said_on_standard_error(tmp_path, capsys):
    (tmp_path / "s.toml").write_bytes(FULL.read_text("utf-8").encode("cp1252"))
    scenario_of({"scenario": tmp_path / "s.toml"})
    said = capsys.readouterr()
    assert "Windows-1252" in said.err and said.out == ""


def test_a_scenario_file_is_given_once(capsys):
    assert execute(["run", str(FULL), "--scenario", str(FULL)]) == 2
    assert "either a scenario file or --scenario" in capsys.readouterr().err
