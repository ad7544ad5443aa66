"""Real viewers: how they are timed, and runs that play them."""

import csv
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest

import codedcast_lab as lab
from codedcast.demand.viewers import REQUEST_BYTES, Viewer
from codedcast.errors import CodedcastError, InputError
from codedcast_lab.emulation.players import Players, Viewing, experience
from tests.cluster import codedcast, write_library

SITE = {"files": 12, "file_size": "1MB", "popularity": "zipf:0.5", "caches": "0.2,0.3,0.4"}
SITE |= {"viewers": 4, "bitrate": "1MB/s", "duration": "3s"}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in SITE.items()]


def test_a_viewer_stalls_when_it_falls_further_behind_than_its_buffer_and_than_before():
    waits = [0.1, 1.9, 3.0, 2.5, 3.5], [5.0, 4.0], [0.3], []
    viewings = [Viewing(Viewer(0, 0, 0, 0), waits=each) for each in waits]
    assert [viewing.stalls() for viewing in viewings] == [[1.0, 0.5], [], [], []]
    assert {
        "requests": 8,
        "slow_requests": 5,
        "median_startup_seconds": 0.3,
        "longest_startup_seconds": 5.0,
        "stalls": 2,
        "stalled_viewings": 1,
        "stall_seconds": 1.5,
    }.items() <= experience(viewings).items()
    assert experience([])["median_startup_seconds"] is None


def test_wrong_bytes_and_refusals_fail_a_viewer_and_a_closed_connection_does_not(tmp_path):
    names = ["right", "wrong", "refused"]
    write_library(tmp_path, dict.fromkeys(names, 2 * REQUEST_BYTES))

    class Origin(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            start, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
            body = (tmp_path / "right").read_bytes()[start : last + 1]
            self.send_response(503 if self.path == "/refused" else 206)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)
            self.close_connection = True

    with ThreadingHTTPServer(("127.0.0.1", 0), Origin) as origin:
        threading.Thread(target=origin.serve_forever, daemon=True).start()
        players = Players([f"http://127.0.0.1:{origin.server_port}"], tmp_path, names, 1e9)
        viewers = [Viewer(0, 0, file, REQUEST_BYTES + 5) for file in range(3)]
        right, wrong, refused = players.play(viewers, 60, lambda _: None)
        origin.shutdown()
    assert (right.watched, right.error, len(right.waits)) == (REQUEST_BYTES + 5, None, 2)
    assert wrong.watched == 0 and "are not the library's" in wrong.error
    assert refused.error.startswith("refused: status 503")


@pytest.mark.slow
def test_a_run_plays_the_viewers_that_plan_forecasts(tmp_path):
    done = codedcast(
        "run", *FLAGS, "--json", "--csv", tmp_path / "a.csv", "--report", tmp_path / "a.html"
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    ran, planned = (
        result["streaming"],
        json.loads(codedcast("plan", *FLAGS, "--json").stdout)["streaming"],
    )
    assert (result["ok"], result["scheme"], result["rounds"]) == (True, "scatter", [])
    assert ran["cpu_bound"] == ("processors were fully busy" in done.stderr)
    for key in "watched_bytes", "popular_link_bytes", "spool_bytes":
        assert ran[key] == planned[key]
    # So few viewers, on a machine that may be busy, meet other riders than the simulated ones.
    assert ran["link_bytes"] == pytest.approx(planned["link_bytes"], rel=0.2)
    assert ran["link_bytes"] < ran["popular_link_bytes"]
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as rows:
        assert (
            sum(int(row["watched_bytes"]) for row in csv.DictReader(rows)) == ran["watched_bytes"]
        )
    assert f"{ran['link_bytes']:,} B" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.slow
def test_a_testbed_has_gateways_and_plays_viewers():
    with lab.start(**SITE | {"duration": "1s"}) as testbed:
        url = testbed.gateways["client-2"]
        assert len(httpx.get(f"{url}/file-01.bin", trust_env=False).content) == 10**6
        run = testbed.play()
        assert run.ok and f"link_bytes={run.streaming['link_bytes']}" in repr(run)
        assert [row["client"] for row in run.rows] == testbed.clients
        assert "viewers came in 1 s" in run._repr_html_()
        with pytest.raises(CodedcastError, match="played viewers"):
            _ = run.load
        assert testbed.play([1, 2, 3]).streaming is None


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"rounds": 2}, "viewers or rounds"),
        ({"viewers": None}, "bitrate.* is about viewers"),
        ({"viewers": 2000}, "the limit is"),
    ],
)
def test_settings_that_a_run_would_not_heed_are_refused(change, said):
    with pytest.raises(InputError, match=said):
        lab.run(**SITE | change)
