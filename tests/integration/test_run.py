"""`codedcast run`, as a user starts it: a real server and real client processes."""

import json
import socket
from fractions import Fraction

import pytest

from tests.cluster import codedcast, write_library

REAL_FILES = {
    "films/a long name.bin": 3_000_001,
    "films/é/naïve café.txt": 2_900_003,
    "文書/報告.dat": 2_999_999,
    "-rf": 2_500_000,
    "empty": 0,
}


def run(*arguments, **options):
    ended = codedcast("run", "--json", *arguments, **options)
    assert ended.returncode == 0, ended.stderr
    return json.loads(ended.stdout)


def test_the_demo_shows_verdicts_and_a_clear_win_for_coded_placement():
    ended = codedcast("run")
    assert ended.returncode == 0, ended.stderr
    assert "Delivering" in ended.stderr
    rows = [line.split() for line in ended.stdout.splitlines() if line.strip()]
    assert [row[2] for row in rows if row[0].startswith("client-")] == ["identical"] * 3
    loads = {row[0]: float(row[-2]) for row in rows if row[-1].startswith(("█", "#"))}
    assert loads == {"measured": 1.7167, "planned": 1.7167, "uncoded": 2.1, "no": 3}


def test_a_folder_of_real_files_comes_back_byte_for_byte(tmp_path):
    library = write_library(tmp_path / "my library", REAL_FILES | {"films/.DS_Store": 10})
    result = run(
        *("--library", library, "--caches", "0.3,0.1,0.6", "--out", "out", "--rounds", 3),
        *("--demands=-rf,文書/報告.dat,films/é/naïve café.txt", "--demands=empty,-,3"),
        *("--demands", "3,3,3"),
        cwd=tmp_path,
    )
    assert result["ok"] and len(result["rounds"]) == 6
    assert any(".DS_Store" in line for line in result["notes"])
    total, delivered = sum(REAL_FILES.values()), set()
    for played in result["rounds"]:
        asked = {client["file"] for client in played["clients"]} - {None}
        assert played["broadcast_bytes"] <= sum(REAL_FILES[name] for name in asked)
        assert played["load"] <= result["planned_load"] + 1e-4
        assert played["repair_bytes"] == 0
        for client, share in zip(played["clients"], ("0.3", "0.1", "0.6"), strict=True):
            assert client["cache_bytes"] <= client["cache_budget"] == int(Fraction(share) * total)
            assert client["wire_bytes"] > client["received_bytes"] == played["broadcast_bytes"]
            if client["file"] is None:
                assert client["path"] is None
                continue
            assert client["path"] == f"out/{client['name']}/{client['file']}"
            path = tmp_path / client["path"]
            assert path.read_bytes() == (library / client["file"]).read_bytes()
            delivered.add(path)
    assert {path for path in (tmp_path / "out").rglob("*") if path.is_file()} == delivered


@pytest.mark.parametrize("scheme", ["paper", "uncoded", "man", "decentralized", "none"])
def test_the_load_on_the_sockets_is_the_planned_one(scheme):
    result = run("--caches", "0.5,0.2,0.3", "--file-size", "3MiB", "--scheme", scheme)
    (played,) = result["rounds"]
    assert result["scheme"] == scheme
    for client in played["clients"]:
        load = client["received_bytes"] / result["file_bytes"]
        assert load == pytest.approx(result["planned_load"], abs=1e-4)
        assert client["wire_bytes"] <= 1.005 * client["received_bytes"]


def test_an_empty_cache_a_full_one_and_fewer_files_than_clients():
    result = run(
        *("--caches", "1,0,100kB,0.5files", "--files", 2, "--file-size", 100_001),
        *("--demands", "1,2,1,2", "--demands", "2,-,-,-", "--demands=-,-,-,-"),
    )
    assert result["ok"]
    assert [played["broadcast_bytes"] for played in result["rounds"][1:]] == [0, 0]
    assert [client["cache_budget"] for client in result["clients"]] == [200_002, 0, 100_000, 50_000]


def test_a_saved_scheme_delivers_to_clients_in_any_order(tmp_path):
    saved = tmp_path / "scheme.json"
    plan = codedcast("plan", "--caches", "0.45,0.05,0.15", "--files", 4, "--save", saved, "--json")
    load = json.loads(plan.stdout)["load"]
    for caches in ([], ["--caches", "0.15,0.5,0.05"]):
        result = run("--scheme-file", saved, "--file-size", "1MiB", *caches)
        assert result["ok"] and result["rounds"][0]["load"] == pytest.approx(load, abs=1e-4)


def test_a_scheme_that_does_not_suit_the_library_is_refused_before_anything_starts(tmp_path):
    saved = tmp_path / "scheme.json"
    codedcast("plan", "--caches", "0.05,0.15,0.45", "--files", 4, "--save", saved)
    ended = codedcast("run", "--scheme-file", saved, "--files", 40, "--file-size", "1kB")
    (line,) = ended.stderr.splitlines()
    assert ended.returncode == 2 and line.startswith("error: the scheme was made for 4 files")


def test_a_limited_link_is_charged_once_for_a_broadcast():
    result = run("--file-size", "1MiB", "--link-rate", "80Mbit", "--link-delay", "20ms")
    (played,) = result["rounds"]
    assert played["link_seconds"] == pytest.approx(played["broadcast_bytes"] / 1e7 + 0.02)


def test_a_link_faster_than_the_processor_is_warned_of():
    ended = codedcast("run", "--file-size", "48MiB", "--link-rate", "10000Gbit", "--json")
    assert json.loads(ended.stdout)["rounds"][0]["cpu_bound"]
    assert "the CPU set the pace" in ended.stderr


def test_names_stay_inside_the_output_folder_and_other_settings_stay_out(tmp_path):
    (tmp_path / "odd.toml").write_text(
        '[[clients]]\nname = "../up"\ncache = 0.2\n[[clients]]\nname = "--help"\ncache = 0.4\n'
    )
    result = run(
        *("odd.toml", "--file-size", "10kB", "--out", "out"),
        cwd=tmp_path,
        CODEDCAST_STATE=tmp_path / "state",
    )
    assert [client["name"] for client in result["rounds"][0]["clients"]] == ["../up", "--help"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["odd.toml", "out"]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["%2E.%2Fup", "--help"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--library", "missing"], "does not exist"),
        (["--library", "empty"], "is empty"),
        (["--library", "one", "--out", "one/out"], "lies in the library"),
        (["--out", "one/file"], "not a folder"),
        (["--caches", "0.1,0.2,1.5"], "cache 3 is 1.5"),
        (["--caches", "0.1,9files"], "only 4 files"),
        (["--demands", "1,2,nope"], "no file 'nope'"),
        (["--demands", "1,2"], "number of demands is 2"),
        (["--scheme", "papre"], "did you mean 'paper'"),
        (["--scheme", "paper", "--caches", "0.5,0.6,0.7,0.8"], "auto"),
        (["--scheme", "man", "--caches", ",".join(["0.5"] * 64)], "limit"),
        (["--caches", ",".join(["0.5"] * 257)], "limit is 256"),
        (["--files", "100001"], "limit is 100,000"),
        (["--link-rate", "fast"], "100Mbit"),
        (["--loss", "1%"], "set --channel to multicast"),
        (["--rounds", "many"], "--rounds"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(tmp_path, arguments, words):
    (tmp_path / "empty").mkdir()
    write_library(tmp_path / "one", {"file": 1})
    ended = codedcast("run", *arguments, cwd=tmp_path)
    assert (ended.returncode, ended.stdout) == (2, "")
    (line,) = ended.stderr.splitlines()
    assert line.startswith("error: ") and words in line


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        ended = codedcast("run", "--port", port)
    assert ended.returncode == 2
    assert (
        ended.stderr == f"error: port {port} is in use on 127.0.0.1: choose another with --port\n"
    )


@pytest.mark.slow
@pytest.mark.parametrize("clients", [64, 100])
def test_many_clients_get_their_files(clients):
    caches = ",".join(f"{k % 8 + 1}/16" for k in range(clients))
    result = run("--caches", caches, "--file-size", "64KiB", "--scheme", "auto", timeout=230)
    (played,) = result["rounds"]
    assert [client["state"] for client in played["clients"]] == ["delivered"] * clients
    assert played["repair_bytes"] == 0 and played["load"] < clients / 2


def test_with_unequal_files_each_saving_compares_like_with_like(tmp_path):
    library = write_library(tmp_path, {"a": 500_000, "b": 20_000, "c": 20_000, "d": 20_000})
    ended = codedcast("run", "--library", library, "--scheme", "local", "--caches", "0.2,0.2,0.2")
    words = " ".join(ended.stdout.split())
    assert "as large as the largest, the plan would send 20.0% less than no caches." in words
    assert "it sent 421.88 KiB where no caches would need 527.34 KiB: 20.0% less." in words


def test_a_catalogue_is_generated_and_several_files_a_round_arrive(tmp_path):
    sizes = {f"films/{99 - rank}.mkv": 20_000 + 100 * rank for rank in range(30)}
    rows = (f"{name},{size},{100 / (rank + 5)}" for rank, (name, size) in enumerate(sizes.items()))
    (tmp_path / "films.csv").write_text("\n".join(["file,bytes,weight", *rows]))
    result = run(
        *("--catalogue", "films.csv", "--caches", "0.2,0.3,0.4,0.4", "--per-round", 4),
        *("--demands", "1,-,-,30", "--rounds", 6, "--out", "out"),
        cwd=tmp_path,
    )
    listed, *drawn = result["rounds"]
    assert [c["file"] for c in listed["clients"]] == ["films/99.mkv", None, None, "films/70.mkv"]
    assert (result["popularity"], result["per_round"]) == ("films.csv", 4)
    parts = [result[f"{part}_bytes"] for part in ("head", "body", "tail")]
    assert sum(parts) == result["library_bytes"] == sum(sizes.values())
    for client in (client for played in drawn for client in played["clients"]):
        assert client["cache_bytes"] <= client["cache_budget"] and len(client["files"]) == 4
        for each in client["files"]:
            assert (tmp_path / each["path"]).stat().st_size == sizes[each["file"]]
    sent, popular, bare = (
        sum(played[f"{key}_bytes"] for played in drawn)
        for key in ("broadcast", "popular", "no_cache")
    )
    assert sent < popular < bare


@pytest.mark.slow
def test_the_tables_compare_with_the_ordinary_cache():
    ended = codedcast(
        *("run", "--files", 4, "--file-size", 1024, "--caches", "0.25", "--scheme", "popular"),
        *("--popularity", "zipf", "--demands", "1", "--demands", "2"),
    )
    words = " ".join(ended.stdout.split())
    assert "head 1 1.00 KiB" in words and "body 0 0 B" in words and "tail 3 3.00 KiB" in words
    assert "measured 512 B" in words and "popular 512 B" in words and "no caches 1.00 KiB" in words
    assert "50.0% less than no caches, and as much as caches that keep the popular files" in words


def test_a_run_says_what_would_have_sent_less():
    flags = ("--caches", "1/6,1/6,1/6", "--files", 2, "--file-size", 600, "--scheme", "none")
    ended = codedcast("run", *flags)
    assert "That is 33.3% more than uncoded placement would send." in ended.stdout
    assert "tian-chen would send 33.3% less for the worst demand, a load of 1.3333" in ended.stderr
