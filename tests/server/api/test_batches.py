"""Many files at once: lists in a round, batches, and `get` with folders."""

import json
import os
import pty
import subprocess

import pytest

from tests.cases import each
from tests.cluster import (
    COMMAND,
    PATIENCE,
    Cluster,
    codedcast,
    environment,
    eventually,
    write_library,
)

FILES = {"a/1": 900, "a/2": 0, "a/deep/3": 5_000, "a.bin": 3_000, "ab/4": 700, "é/5": 10}
IN_A = ["a/1", "a/2", "a/deep/3"]


@pytest.fixture
def server(tmp_path):
    """The client `away` is placed, and then gone."""
    with Cluster(tmp_path, FILES) as cluster:
        (cluster.library / "linked").symlink_to("a")
        cluster.start({"alpha": "0.25", "beta": "0.5", "away": "0"}, "--patience", "30s")
        cluster.kill("away")
        eventually(lambda: not cluster.status()["ready"])
        yield cluster


def batch(server, *files, client="alpha", wait=True, **more):
    report = server.post("/batches", {"client": client, "files": files, **more}, wait=wait)
    return report, server.get(f"/batches/{report['id']}/requests")["requests"]


@pytest.mark.parametrize(
    ("asked", "files"),
    [
        (["a/"], IN_A),
        (["./a/deep/", "./ab/4", "a/", "a/1"], ["a/deep/3", "ab/4", "a/1", "a/2"]),
        (["./"], sorted(FILES)),
        (["e\u0301/"], ["é/5"]),
    ],
)
def test_a_folder_is_the_files_under_it_once_each(server, asked, files):
    report, requests = batch(server, *asked, client="away", wait=False)
    assert [request["file"] for request in requests] == files
    assert (report["files"], report["total_bytes"]) == (len(files), sum(map(FILES.get, files)))
    assert {answer["waiting"] for answer in (report, *requests)} == {"away is not connected"}
    page = server.get(f"/batches/{report['id']}/requests", offset=1, limit=2)["requests"]
    assert page == requests[1:3]


@each(
    ("files", "reason"),
    [
        ([], "at least 1"),
        (["a/1", "abb/"], "did you mean 'ab/'"),
        (["a/1", "a"], "is a folder: ask for 'a/'"),
        (["/"], "no folder"),
        (["../"], "no folder"),
        (["linked/"], "links are never followed"),
        (["a/1", "new"], "codedcast place"),
    ],
)
def test_one_wrong_name_refuses_the_batch_and_says_why(server, files, reason):
    write_library(server.library, {"new": 1})
    before = server.status()["pending_requests"]
    response = server.http.post("/api/v1/batches", json={"client": "away", "files": files})
    assert response.status_code == 422 and reason in response.json()["detail"]
    assert server.status()["pending_requests"] == before


def test_a_key_that_is_known_asks_for_nothing(server):
    order = {"client": "away", "files": ["a/"], "key": "k'1"}
    first = server.http.post("/api/v1/batches", json=order)
    before = server.status()["pending_requests"]
    assert server.post("/batches", order) == first.json()
    assert server.http.get(first.url.join(first.headers["location"])).json() == first.json()
    assert server.http.post("/api/v1/batches", json=order | {"client": "beta"}).status_code == 422
    assert server.status()["pending_requests"] == before


def test_a_batch_shares_one_round(server):
    report, requests = batch(server, "./")
    assert (report["ok"], report["delivered"]) == (True, len(FILES))
    assert len({request["round"] for request in requests}) == 1
    for file in FILES:
        server.assert_delivered({"alpha": file})


def test_a_round_takes_lists(server):
    report = server.round({"alpha": ["a.bin", "a/1", "a.bin"], "beta": "ab/4", "away": []})
    parts = {entry["name"]: entry for entry in report["clients"]}
    listed = {name: [(f["file"], f["ok"]) for f in part["files"]] for name, part in parts.items()}
    assert listed == {
        "alpha": [("a.bin", True), ("a/1", True)],
        "beta": [("ab/4", True)],
        "away": [],
    }
    assert report["ok"] and parts["alpha"]["path"] == str(server.out("alpha") / "a.bin")
    assert report["no_cache_bytes"] == 4_600


@pytest.mark.slow
def test_get_goes_on_past_a_failure_and_update_fetches_only_what_differs(server):
    def get(*flags):
        return codedcast("get", "--server", server.url, "--client", "beta", "a/", *flags)

    (blocked := server.out("beta") / "a/2").mkdir(parents=True)
    done = get()
    assert done.returncode == 1 and "error: a/2 has not reached beta" in done.stderr
    assert [line.split(":")[0] for line in done.stdout.splitlines()] == ["a/1", "a/deep/3"]

    blocked.rmdir()
    (server.out("beta") / "a/1").write_bytes(b"?" * FILES["a/1"])
    document = json.loads(get("--update", "--json").stdout)
    assert document["ok"] and [r["skipped"] for r in document["requests"]] == [False, False, True]
    for file in IN_A:
        server.assert_delivered({"beta": file})
    sent = server.metric("codedcast_broadcast_bytes_total")
    assert get("--update").stdout.count("already there") == 3
    assert server.metric("codedcast_broadcast_bytes_total") == sent


def test_get_prints_into_a_pipe_while_a_terminal_shows_its_progress(server):
    screen, terminal = pty.openpty()
    try:
        done = subprocess.run(
            [*COMMAND, "get", "--server", server.url, "--client", "away", "ab/", "--no-wait"],
            stdout=subprocess.PIPE,
            stderr=terminal,
            env=environment(TERM="xterm"),
            timeout=PATIENCE,
            check=True,
        )
    finally:
        os.close(screen)
        os.close(terminal)
    assert done.stdout.startswith(b"ab/4: request ")
