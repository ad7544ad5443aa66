"""`codedcast loadtest` against real servers and clients."""

import json
import signal
import socket

import pytest

from tests.cluster import PATIENCE, Cluster, codedcast, eventually
from tests.server.api.serving import FILES, TOKEN


def test_with_no_server_named_it_loads_an_emulation_of_its_own():
    with socket.create_server(("127.0.0.1", 0)) as bystander:
        elsewhere = f"http://127.0.0.1:{bystander.getsockname()[1]}"
        done = codedcast(
            "loadtest", "--requests=150", "--callers=25", "--json", CODEDCAST_SERVER=elsewhere
        )
        bystander.setblocking(False)
        with pytest.raises(BlockingIOError):
            bystander.accept()
    result = json.loads(done.stdout)
    assert (done.returncode, result["ok"], result["problems"]) == (0, True, [])
    assert [result[key] for key in ("sent", "delivered", "lost", "wrong")] == [150, 150, 0, 0]
    assert list(result["latency"].values()) == sorted(result["latency"].values())
    assert result["requests_per_second"] == pytest.approx(150 / result["seconds"])


@pytest.mark.slow
def test_a_named_server_is_counted_right_and_each_loss_gives_status_1(tmp_path):
    with Cluster(tmp_path, FILES) as cluster:
        cluster.serve(2, token=TOKEN)
        command = ("loadtest", "--server", cluster.url, "--token", TOKEN, "--callers=8")
        done = codedcast(*command)
        assert done.returncode == 1 and "is not ready (waiting)" in done.stderr

        for name in ("alpha", "beta"):
            cluster.client(name, "0.4", "--token", TOKEN)
        cluster.await_ready()
        done = codedcast(*command, "--requests=40")
        assert done.returncode == 0 and "40 delivered, 0 lost, 0 wrong" in done.stdout
        assert all(word in done.stdout for word in ("requests/s", "p50", "p95", "p99"))
        assert cluster.metric('codedcast_requests_total{outcome="delivered"}') == 40

        cluster.processes["beta"].send_signal(signal.SIGSTOP)
        done = codedcast(*command, "--requests=8", "--timeout=1s", "--json")
        assert done.returncode == 1 and json.loads(done.stdout)["lost"] > 0
        assert "for beta): it is still" in done.stderr
        cluster.processes["beta"].send_signal(signal.SIGCONT)
        cluster.await_ready()

        load = cluster.spawn("load", *command, "--requests=100000")
        eventually(lambda: "requested id=60 " in cluster.log("server"))
        cluster.kill("server")
        assert load.wait(PATIENCE) == 1
        assert "8 lost" in cluster.log("load") and "were not sent" in cluster.log("load")


def test_a_client_that_has_left_a_ready_server_is_not_asked_for(tmp_path):
    with Cluster(tmp_path, FILES) as cluster:
        cluster.serve(1, "--popularity", "zipf:1", "--follow")
        for name in ("alpha", "beta"):
            cluster.client(name, "0.4")
        eventually(lambda: sum(each["placed"] for each in cluster.status()["clients"]) == 2)
        cluster.kill("beta")
        eventually(lambda: sum(each["connected"] for each in cluster.status()["clients"]) == 1)
        cluster.await_ready()
        done = codedcast("loadtest", "--server", cluster.url, "--requests=12", "--timeout=10s")
        assert done.returncode == 0 and "12 delivered, 0 lost, 0 wrong" in done.stdout
        assert not any(each["pending_requests"] for each in cluster.status()["clients"])


@pytest.mark.parametrize(
    ("flag", "reason"),
    [
        ("--requests=0", "at least 1"),
        ("--callers=1001", "the limit is 1,000"),
        ("--duration=0", "leaves no time"),
        ("--server=ftp://127.0.0.1", "must be a URL"),
    ],
)
def test_bad_input_is_one_line_and_status_2(flag, reason):
    done = codedcast("loadtest", flag)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and reason in done.stderr
