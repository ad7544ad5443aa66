"""The routes that ask for files: their answers, their refusals and their limits."""

import select
from contextlib import ExitStack

import pytest

from tests.cases import each
from tests.cluster import PATIENCE, Cluster, eventually
from tests.server.api.serving import FILES, Limited, answer, dial, head

JSON = {"Content-Type": "application/json"}
CACHES = {"alpha": "0.25", "beta": "0.5"}


@pytest.fixture
def server(tmp_path):
    """Links to a file and a folder outside the library lie in it from the start."""
    with Cluster(tmp_path, FILES) as cluster:
        outside = cluster.folder / "outside"
        outside.mkdir()
        (outside / "c.bin").write_bytes(b"?" * FILES["sub/c.bin"])
        (cluster.library / "link.bin").symlink_to(outside / "c.bin")
        (cluster.library / "linked").symlink_to(outside)
        cluster.start(CACHES)
        yield cluster


def test_a_request_is_accepted_and_can_be_followed(server):
    response = server.http.post("/api/v1/requests", json={"client": "alpha", "file": 2})
    assert (response.status_code, response.json()["state"]) == (202, "pending")
    report = server.get(f"/requests/{response.json()['id']}", wait=True)
    assert (report["state"], report["file"]) == ("delivered", "b.bin")
    assert report["digest"] == server.get("/files")["files"][1]["digest"]
    server.assert_delivered({"alpha": "b.bin"})


def test_a_round_answers_202_or_with_wait_200(server):
    order = {"demands": {"alpha": "a.bin", "beta": None}}
    assert server.http.post("/api/v1/rounds", json=order).status_code == 202
    response = server.http.post("/api/v1/rounds?wait=true", json=order)
    assert (response.status_code, response.json()["ok"]) == (200, True)
    newest = response.json()["id"]
    assert [r["id"] for r in server.get("/rounds", limit=2)["rounds"]] == [newest, newest - 1]
    assert server.get("/rounds", before=newest)["rounds"][0]["id"] == newest - 1


@each(
    ("body", "reason"),
    [
        (b"", "body: Field required"),
        (b"{", "not valid JSON"),
        (b"\xff\xfe\xfd", "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (b'{"client": "alpha", "file": ' + b"9" * 5000 + b"}", "not valid JSON"),
        (b'{"client": "alpha"}', "body.file: Field required"),
        (b'{"client": "alpha", "file": 1, "flie": 1}', "body.flie"),
        (b'{"client": "alpha", "file": true}', "body.file"),
        (b'{"client": "alpha", "file": NaN}', "body.file"),
        (b'{"client": "alpha", "file": 0}', "numbered 1 to 3"),
        (b'{"client": "alpah", "file": 1}', "did you mean 'alpha'"),
        (b'{"client": "\\ud800", "file": 1}', "client"),
        (b'{"client": "alpha", "file": "\\ud800"}', "file"),
        (b'{"client": "alpha", "file": 1, "\\ud800": 1}', "body"),
        (b'{"client": "alpha", "file": "../outside/c.bin"}', "has no file"),
        (b'{"client": "alpha", "file": "link.bin"}', "has no file"),
        (b'{"client": "alpha", "file": "linked/c.bin"}', "has no file"),
    ],
)
def test_a_bad_request_gets_422_and_the_reason(server, body, reason):
    response = server.http.post("/api/v1/requests", content=body, headers=JSON)
    assert response.status_code == 422 and reason in response.json()["detail"]


def test_a_form_cannot_ask_for_a_file(server):
    body, text = b'{"client": "alpha", "file": 1}', {"Content-Type": "text/plain"}
    response = server.http.post("/api/v1/requests", content=body, headers=text)
    assert response.status_code == 422 and "application/json" in response.json()["detail"]


@each(
    ("path", "status"),
    [
        ("/requests/999", 404),
        ("/rounds/999?wait=true", 404),
        ("/nothing", 404),
        ("/placements", 405),
        (f"/rounds/{2**64}", 422),
        ("/rounds/1?wait=true&timeout=nan", 422),
        ("/rounds/1?wait=true&timeout=3601", 422),
    ],
)
def test_every_refusal_has_the_same_shape(server, path, status):
    response = server.http.get(f"/api/v1{path}")
    assert response.status_code == status and isinstance(response.json()["detail"], str)


@pytest.mark.parametrize("swapped", ["sub", "sub/c.bin"])
def test_a_link_made_after_the_placement_is_not_followed(server, swapped):
    """It leads to the very same bytes, so only the refusal to follow it can fail the request."""
    inside, moved = server.library / swapped, server.folder / "moved"
    inside.rename(moved)
    inside.symlink_to(moved)
    report = server.post("/requests", {"client": "beta", "file": "sub/c.bin"}, wait=True)
    inside.unlink()
    moved.rename(inside)
    eventually(lambda: not server.status()["placement"]["changed_files"])
    assert report["state"] == "failed" and "library file 'sub/c.bin'" in report["error"]
    assert not (server.out("beta") / "sub/c.bin").exists()


def test_each_limit_on_waiting_work_gives_429_and_loses_nothing(tmp_path):
    def ask(client):
        return cluster.http.post("/api/v1/requests", json={"client": client, "file": 1})

    def assert_full(response, reason):
        assert (response.status_code, response.headers["retry-after"]) == (429, "1")
        assert reason in response.json()["detail"]

    limits = {"MAX_PENDING_EACH": 2, "MAX_PENDING": 3, "MAX_CALLS": 4}
    with Limited(tmp_path, **limits) as cluster, ExitStack() as stack:
        cluster.start(CACHES)
        for name in CACHES:
            cluster.kill(name)
        assert [ask("alpha").status_code for _ in range(2)] == [202, 202]
        assert_full(ask("alpha"), "2 pending requests for one client")
        assert ask("beta").status_code == 202
        assert_full(ask("beta"), "limit of 3 pending")
        assert_full(cluster.http.post("/api/v1/rounds", json={"demands": {"beta": 1}}), "of 3")
        assert cluster.get("/requests/1", wait=True, timeout=0.01)["finished_at"] is None

        def waiting_caller():
            return stack.enter_context(dial(cluster, head("GET /api/v1/requests/2?wait=true")))

        waiting = [waiting_caller() for _ in range(5)]
        (refused,) = select.select(waiting, [], [], PATIENCE)[0]
        assert answer(refused) == (429, {"detail": "the limit of 4 open calls is reached"})
        waiting.remove(refused)
        assert cluster.http.get("/healthz").status_code == 200
        waiting.pop().close()
        eventually(lambda: cluster.http.get("/api/v1/status").is_success, "the freed place")

        for name, cache in CACHES.items():
            cluster.client(name, cache)
        assert [answer(caller)[1]["state"] for caller in waiting] == ["delivered"] * 3
        assert cluster.get("/requests/3", wait=True)["ok"]
        assert ask("alpha").json()["id"] == 4


@pytest.mark.slow
def test_the_queue_of_rounds_has_a_limit(tmp_path):
    with Limited(tmp_path, MAX_QUEUED_ROUNDS=2) as cluster:
        cluster.start({"alpha": "0"}, "--link-rate", "1B/s")
        order = {"demands": {"alpha": 1}}
        answers = [cluster.http.post("/api/v1/rounds", json=order) for _ in range(4)]
        assert [answer.status_code for answer in answers[:2]] == [202, 202]
        assert answers[3].status_code == 429 and "2 rounds are queued" in answers[3].text
