"""The containers' programs, as plain processes. These need no engine."""

import argparse
import re
import subprocess
import sys

import pytest

from codedcast_cli.containers.inside import server, tokens, weights
from tests.cluster import Cluster, environment

PROGRAMS = "codedcast_cli.containers.inside"
TOKEN = "only-for-this-test"


def inside(module, *arguments, **variables):
    command = [sys.executable, "-m", module, *arguments]
    return subprocess.run(
        command, env=environment(**variables), capture_output=True, text=True, timeout=100
    )


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path, {"a": 5000, "b": 4000, "c": 3000}) as cluster:
        (cluster.folder / "token").write_text(f"{TOKEN}\n")
        cluster.start({"one": "0.2", "two": "0.5"}, "--scheme", "man", token=TOKEN)
        cluster.variables = {
            "CODEDCAST_SERVER": cluster.url,
            "CODEDCAST_PORT": cluster.port,
            "CODEDCAST_TOKEN_FILE": cluster.folder / "token",
        }
        yield cluster


def test_the_token_is_made_once_and_is_not_printed(tmp_path, monkeypatch, capsys):
    made = []
    for folder in ("first", "first", "second"):
        (tmp_path / folder).mkdir(exist_ok=True)
        monkeypatch.setenv("CODEDCAST_TOKEN_FILE", str(tmp_path / folder / "token"))
        tokens.provide_token()
        made.append((tmp_path / folder / "token").read_text().strip())
    assert made[0] == made[1] != made[2]
    printed = "".join(capsys.readouterr())
    assert f"cat {tmp_path}/first/token" in printed
    assert not any(token in printed for token in made)


def test_a_generated_library_is_kept_until_another_is_wanted(tmp_path):
    first = server.generated(tmp_path, 2, 100, 0)
    stamps = [path.stat().st_ctime_ns for path in sorted(first.iterdir())]
    assert server.generated(tmp_path, 2, 100, 0) == first
    assert [path.stat().st_ctime_ns for path in sorted(first.iterdir())] == stamps
    second = server.generated(tmp_path, 3, 50, 0)
    assert [path.stat().st_size for path in second.iterdir()] == [50] * 3
    assert not first.exists()


def test_a_catalogue_gives_the_files_and_ranks_them(tmp_path):
    (tmp_path / "films.csv").write_text("file,bytes,weight\nz,10,3\na/b,20,0\n")
    weights.add_arguments(parser := argparse.ArgumentParser())
    flag = f"--catalogue={tmp_path / 'films.csv'}"
    library = server.generated_from(tmp_path, parser.parse_args([flag]).catalogue, 0)
    assert [(library / name).stat().st_size for name in ("a/b", "z")] == [20, 10]
    for flags, expected in ([flag], (0, 3)), ([flag, "--popularity=zipf:1"], (0.5, 1)), ([], None):
        assert (
            weights.weighted(parser.parse_args(flags), ["a/b", "z"], [20, 10]).weights == expected
        )


def test_health_checks_pass_and_fail_for_a_reason(cluster, tmp_path):
    def check(program, **variables):
        done = inside(f"{PROGRAMS}.health", program, **cluster.variables | variables)
        return done.returncode, done.stderr.strip()

    (tmp_path / "wrong").write_text("wrong")
    assert check("server") == check("client", CODEDCAST_NAME="one") == (0, "")
    assert check("client", CODEDCAST_NAME="three") == (
        1,
        "the server has no connection from this client",
    )
    assert check("client", CODEDCAST_TOKEN_FILE=tmp_path / "wrong") == (1, "the server answers 401")


def test_the_demo_plays_listed_rounds_and_then_drawn_ones(cluster):
    arguments = ("--client=two", "--client=one", '--listed=["c",null]', "--pattern=worst-case")
    ports = ("--published=9100", "--gateway=9180")
    done = inside(PROGRAMS, "demo", *arguments, *ports, **cluster.variables)
    assert done.returncode == 0, done.stderr
    assert re.findall(r"(one|two) +(\S+) +(identical|idle)", done.stdout) == [
        ("two", "c", "identical"),
        ("one", "-", "idle"),
        ("two", "b", "identical"),
        ("one", "a", "identical"),
    ]
    assert "http://127.0.0.1:9100/" in done.stdout
    assert "through two at http://127.0.0.1:9180/" in done.stdout
    cluster.assert_delivered({"two": "c", "one": "a"})


def test_the_demo_replaces_a_placement_that_is_for_other_clients(cluster):
    cluster.kill("two")
    cluster.client("new", "0.4", "--token", TOKEN)
    done = inside(PROGRAMS, "demo", "--client=one", "--client=new", **cluster.variables)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("identical") == 6
    assert cluster.status()["placement"]["clients"] == ["new", "one"]
