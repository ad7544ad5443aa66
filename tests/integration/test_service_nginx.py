"""Debian's nginx before the server, with the very lines of the manual."""

import json
import re
import shutil
import socket
import subprocess
from contextlib import contextmanager

import httpx
import pytest

from tests.cluster import PATIENCE, Cluster, codedcast, environment, eventually
from tests.pins import ROOT

NGINX = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")
TOKEN = ("--token", "a-token-for-tests")
FILES = {"one": 3_000_000, "sub/two": 1_000, "sub/three": 2_000}
_AROUND = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log access.txt;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .;
    scgi_temp_path .;
    {}
}}
"""

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not NGINX, reason="nginx is not installed")]


@contextmanager
def nginx(cluster, edit=lambda lines: lines):
    """Its URL. Only the two addresses differ from the manual's."""
    (lines,) = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.S)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    assert lines.count("listen") == lines.count("listen 80;") == lines.count(":8000") == 1
    lines = lines.replace(":8000", f":{cluster.port}")
    lines = lines.replace("listen 80;", f"listen 127.0.0.1:{port};")
    (folder := cluster.folder / "nginx").mkdir()
    (folder / "nginx.conf").write_text(_AROUND.format(edit(lines)))

    def started():
        assert process.poll() is None, (folder / "errors.txt").read_text()
        return (folder / "nginx.pid").exists()

    command = [NGINX, "-p", folder, "-c", "nginx.conf", "-e", "errors.txt"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as process:
        try:
            eventually(started, "nginx's start")
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


def test_clients_and_get_outlast_a_restart_and_nothing_is_asked_twice(tmp_path):
    def refused(call):
        return re.search(rf'"{call}\S* HTTP/1.1" 502', (tmp_path / "nginx/access.txt").read_text())

    with Cluster(tmp_path, FILES) as cluster:
        cluster.serve(2, token=TOKEN[1])
        with nginx(cluster) as url:
            for name in "ab":
                cluster.client(name, "0.25", *TOKEN, server=url)
            cluster.await_ready()
            headers = {"Origin": url, "Authorization": f"Bearer {TOKEN[1]}"}
            assert httpx.get(f"{url}/api/v1/status", headers=headers, trust_env=False).is_success

            cluster.kill("b")
            get = ("get", "--server", url, *TOKEN, "--client")
            waiting = cluster.spawn("waiting", *get, "b", "one")
            eventually(lambda: "b is not connected" in cluster.log("waiting"), "the reason")
            cluster.kill("server")
            asking = cluster.spawn("asking", *get, "a", "sub/")
            for call in ("GET /api/v1/batches", "POST /api/v1/batches", "GET /api/v1/channel"):
                eventually(lambda call=call: refused(call), f"a 502 for {call}")
            status = codedcast("status", "--server", url, *TOKEN)
            assert status.returncode == 1 and "status 502" in status.stderr

            cluster.serve(2, token=TOKEN[1])
            cluster.client("b", "0.25", *TOKEN, server=url)
            assert (waiting.wait(PATIENCE), asking.wait(PATIENCE)) == (0, 0)

        for client, file in (("b", "one"), ("a", "sub/two"), ("a", "sub/three")):
            cluster.assert_delivered({client: file})
        assert [cluster.http.get(f"/api/v1/requests/{n}").status_code for n in (3, 4)] == [200, 404]


def test_it_works_under_a_prefix_and_ignores_a_forward_proxy(tmp_path):
    with Cluster(tmp_path, FILES) as cluster, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nowhere = f"http://127.0.0.1:{closed.getsockname()[1]}"
        proxies = dict.fromkeys(("HTTPS_PROXY", "HTTP_PROXY", "ALL_PROXY"), nowhere)
        proxies |= {"NO_PROXY": "", "no_proxy": ""}
        cluster.serve(1)
        with nginx(cluster, lambda lines: lines.replace("location /", "location /films/")) as url:
            cluster.client("a", "0.25", server=f"{url}/films", env=environment(**proxies))
            cluster.await_ready()
            done = codedcast("get", f"--server={url}/films", "--client=a", "1", "--json", **proxies)
        assert json.loads(done.stdout)["ok"]
        cluster.assert_delivered({"a": "one"})


def test_a_proxy_that_drops_the_upgrade_is_named(tmp_path):
    with Cluster(tmp_path, FILES) as cluster:
        cluster.serve(1)
        with nginx(cluster, lambda lines: re.sub(r"proxy_set_header Upgrade.*", "", lines)) as url:
            assert cluster.client("a", "0.25", server=url).wait(PATIENCE) == 2
        assert "Upgrade and Connection headers" in cluster.log("a")
