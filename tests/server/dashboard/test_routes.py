"""The page's files and routes, on a real server that has no client."""

import json
import re
import select
import signal
import subprocess
import sys

import httpx
import psutil
import pytest

from codedcast.constructions.registry import SCHEME_NAMES
from codedcast_server.dashboard.assets import assets
from codedcast_server.dashboard.documents import Imagined
from codedcast_server.dashboard.routes import MOST_IMAGINED_CLIENTS
from tests.cases import each
from tests.cluster import Cluster, eventually
from tests.server.api.serving import answer as answer_on
from tests.server.api.serving import dial, head

WHAT_IF = "/api/v1/dashboard/what-if"
DRAWING = "/api/v1/dashboard/drawing"


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path, {"a": 10}) as cluster:
        cluster.serve(1, token="secret")
        yield cluster


def test_the_files_are_open_under_a_strict_policy_and_the_routes_are_not(cluster):
    with httpx.Client(base_url=cluster.url, trust_env=False) as stranger:
        assert stranger.get("/").text == assets()["index.html"]
        for path in ("/", *(f"/dashboard/{name}" for name in assets())):
            policy = stranger.get(path).raise_for_status().headers["content-security-policy"]
            assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
            assert "unsafe" not in policy
        assert stranger.get("/dashboard/routes.py").status_code == 404
        assert [stranger.post(path, json={}).status_code for path in (WHAT_IF, DRAWING)] == [
            401
        ] * 2


def test_what_if_gives_the_loads_of_the_papers_region(cluster):
    answer = cluster.http.post(WHAT_IF, json={"percents": [45, 5, 15], "files": 4})
    imagined = Imagined.model_validate_json(answer.content)
    assert imagined.planned_load == imagined.drawing.load == pytest.approx(103 / 60)
    assert imagined.lower_bound == pytest.approx(103 / 60)
    assert (imagined.uncoded_load, imagined.no_cache_load) == (2.1, 3)
    assert [client.cache for client in imagined.drawing.clients] == [0.45, 0.05, 0.15]


@each(
    ("percents", "files", "load"),
    [([0], 1, 1), ([100, 100], 10_000, 0), ([0, 0, 0], 2, 2), ([50, 50], 10_000, 0.5)],
)
def test_what_if_plans_the_corners(cluster, percents, files, load):
    answer = cluster.post("/dashboard/what-if", {"percents": percents, "files": files})
    assert answer["drawing"]["load"] == load


@each(
    ("change", "reason"),
    [
        ({"percents": []}, "at least 1"),
        ({"percents": [1] * 9}, "at most 8"),
        ({"percents": [101]}, "100"),
        ({"percents": [0.5]}, "integer"),
        ({"files": 0}, "files"),
        ({"files": 10_001}, "10000"),
        ({"scheme": "papr"}, "did you mean 'paper'"),
        ({"scheme": "paper", "percents": [90] * 5}, "auto"),
        ({"caches": [1]}, "caches"),
        ({"caches": ["1/6"]}, "either caches or percents"),
        ({"percents": None}, "either caches or percents"),
        ({"percents": None, "caches": ["1/0"]}, "cache 1 is '1/0'"),
        ({"percents": None, "caches": ["0", "5files"]}, "only 4 files"),
    ],
)
def test_what_if_refuses_with_the_reason(cluster, change, reason):
    answer = cluster.http.post(WHAT_IF, json={"percents": [10], "files": 4} | change)
    assert answer.status_code == 422 and reason in answer.json()["detail"]


@each(
    ("caches", "files", "scheme", "load"),
    [(["1/2", "1", "1"], 2, "popular", 1), (["1/6"] * 3, 2, "tian-chen", 4 / 3)],
)
def test_what_if_draws_every_kind_of_scheme(cluster, caches, files, scheme, load):
    answer = cluster.post(
        "/dashboard/what-if", {"caches": caches, "files": files, "scheme": scheme}
    )
    assert answer["planned_load"] == answer["drawing"]["load"] == load


def test_what_if_takes_fractions_exactly(cluster):
    answer = cluster.post("/dashboard/what-if", {"caches": ["1/6", "1files"], "files": 3})
    assert [client["cache"] for client in answer["drawing"]["clients"]] == [1 / 6, 1 / 3]


def test_there_is_no_drawing_before_a_placement(cluster):
    answer = cluster.http.post(DRAWING, json={"demands": {}})
    assert answer.status_code == 409 and "0 of 1 clients" in answer.json()["detail"]


def test_the_api_page_describes_the_routes_as_unstable(cluster):
    paths = cluster.http.get("/openapi.json").json()["paths"]
    for path, model in ((WHAT_IF, "Imagined"), (DRAWING, "Drawing")):
        operation = paths[path]["post"]
        assert "may change" in operation["description"]
        schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
        assert schema["$ref"].endswith(model)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_warm_process_ends_with_the_server(tmp_path, ending):
    with Cluster(tmp_path, {"a": 10}) as cluster:
        server = cluster.serve(1)
        cluster.post("/dashboard/what-if", {"percents": [10], "files": 2})
        # One draws, and one waits to plan the first placement.
        drawing, planning = psutil.Process(server.pid).children()
        server.send_signal(ending)
        assert server.wait(30) == (0 if ending == signal.SIGTERM else -ending)

        def ended(child):
            try:
                return child.status() == "zombie"
            except psutil.NoSuchProcess:
                return True

        eventually(lambda: ended(drawing) and ended(planning), "the helpers' end")


def test_a_round_is_delivered_while_a_what_if_is_stuck(tmp_path):
    with Cluster(tmp_path, {"a": 1000}) as cluster:
        server = psutil.Process(cluster.serve(1).pid)
        cluster.client("one", "1/2")
        eventually(lambda: cluster.status()["ready"])
        others = set(server.children())
        cluster.post("/dashboard/what-if", {"percents": [10], "files": 2})
        (planner,) = set(server.children()) - others
        body = json.dumps({"percents": [20], "files": 2}).encode()
        headers = "Content-Type: application/json", f"Content-Length: {len(body)}"
        planner.suspend()
        with dial(cluster, head(f"POST {WHAT_IF}", *headers) + body) as stuck:
            assert cluster.round({"one": "a"})["ok"]
            assert not select.select([stuck], [], [], 0)[0]
            planner.resume()
            assert answer_on(stuck)[1]["planned_load"] == 0.8


def test_the_page_offers_what_the_server_accepts():
    schemes = re.search(r"const SCHEMES = \[(.*?)\]", assets()["schemes.js"])[1]
    assert set(re.findall(r"[\w-]+", schemes)) == {*SCHEME_NAMES} - {"scatter"}
    assert f"const MOST_CLIENTS = {MOST_IMAGINED_CLIENTS};" in assets()["whatif.js"]


def test_the_routes_load_no_solver():
    heavy = "{'numpy', 'highspy', 'codedcast.planning.planner'}"
    code = f"import sys, codedcast_server.dashboard.routes; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
