import json
from dataclasses import replace

import pytest

from codedcast.formats.scheme_file import scheme_text
from codedcast_cli.main import execute
from tests.shared.scheme.samples import by_hand, two_clients


@pytest.fixture
def verify(capsys, tmp_path, monkeypatch):
    """Runs the command, with `scheme` or its text saved as s.json."""
    monkeypatch.chdir(tmp_path)

    def run(arguments, scheme=""):
        text = scheme if isinstance(scheme, str) else scheme_text(scheme)
        (tmp_path / "s.json").write_text(text, "utf-16", newline="\r\n")
        return execute(["verify", *arguments.split()]), *capsys.readouterr()

    return run


def test_a_planned_scheme_is_proved_for_every_demand(verify):
    status, out, _ = verify("--caches 0.2,30%,2MiB --files 4 --file-size 1MiB")
    assert status == 0
    assert "paper (Region III): 3 clients, 4 files" in out
    assert "all 125, with repeats and idle clients" in out
    assert out.endswith("OK: proved for every demand\n")


def test_a_sample_is_called_a_sample(verify):
    status, out, _ = verify("--caches 0.1,0.2 --files 300 --scheme man --max-demands 9 --seed 5")
    assert status == 0
    assert "Scheme   man" in out
    assert "a sample of 9 out of 90,601, with seed 5" in out
    assert out.endswith("OK: proved for every demand in the sample\n")


def test_json_is_one_document(verify):
    status, out, _ = verify("s.json --json", two_clients())
    assert status == 0
    assert json.loads(out) == {
        "ok": True,
        "scheme": "custom",
        "exhaustive": True,
        "demands": 16,
        "seed": 0,
        "load": 0.75,
        "worst_load": 0.75,
        "failures": [],
        "decoder_obstacle": None,
    }


def test_a_failure_names_the_client_the_demand_and_the_piece(verify):
    message = "client 1 cannot get piece 'b' of file 1 in demand 1,2"
    status, out, _ = verify("s.json", two_clients("1: c"))
    assert status == 1
    assert f"FAILED\n  {message}\n" in out
    assert "OK" not in out
    status, out, _ = verify("s.json --json", two_clients("1: c"))
    assert (status, json.loads(out)["ok"]) == (1, False)
    assert json.loads(out)["failures"][0] == {
        "kind": "piece",
        "message": message,
        "client": 1,
        "demand": [1, 2],
        "pieces": ["b"],
    }


def test_an_edited_load_or_cache_fails(verify):
    text = scheme_text(two_clients())
    status, out, _ = verify("s.json", text.replace('"3/4"', '"1/2"').replace('"7/12"', '"1/2"'))
    assert status == 1
    assert "client 2's cache is overfull" in out
    assert "the stated load is 1/2" in out


def test_a_right_scheme_that_the_decoder_cannot_run_gets_a_warning(verify):
    signals = "1: a + 1: b", "1: b + 1: c", "1: a + 1: b + 1: c"
    status, out, _ = verify("s.json", by_hand(2, "0", dict.fromkeys("abc", ("1/3",)), *signals))
    assert status == 0
    assert "cannot run this scheme" in out


def test_a_name_stays_text(verify):
    _, out, _ = verify("s.json", replace(two_clients("1: c"), name="\x1b[2J\nOK"))
    assert out.startswith(r"Scheme   \x1b[2J\nOK: 2 clients")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give a scheme file, or --caches and --files"),
        ("--caches 0.2", "give a scheme file, or --caches and --files"),
        ("s.json --scheme man", "either a scheme file or --scheme"),
        ("s.json", "s.json, line 2, column 2: remove this comment"),
        ("other.json", "other.json does not exist"),
        (".", "is a folder"),
        ("--caches 0.2,1.5 --files 4", "cache 2 is 1.5"),
        ("--caches 0.2 --files 0", "--files is 0"),
        ("--caches 0.2 --files 10001", "10,000"),
        ("--caches 0.2 --files 4 --scheme best", "there is no scheme 'best'"),
        ("--caches 0.24,0.56,0.56 --files 4 --scheme paper", "auto"),
        ("s.json --max-demands 0", "--max-demands is 0"),
    ],
)
def test_bad_input_gets_one_line(verify, arguments, message):
    status, out, err = verify(f"{arguments} --json", "{\n // mine")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
