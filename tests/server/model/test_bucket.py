"""A library in a real S3 server, which is reached through a proxy that counts and fails."""

import os
import random
import shutil
import sys
import threading
import time
from contextlib import closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from subprocess import run
from types import SimpleNamespace

import pytest

from codedcast.coding.striping import Striping
from codedcast.errors import CodedcastError, InputError
from codedcast_lab.bench.peers import BUCKET, Minio
from codedcast_lab.emulation.processes import Crew
from codedcast_server.errors import FileChangedError
from codedcast_server.model import object_store
from codedcast_server.model.bucket import Bucket
from codedcast_server.model.library import Library, UnstableError, hash_files, open_backend
from codedcast_server.settings import Settings
from tests.cluster import PATIENCE, Cluster, codedcast, environment, eventually
from tests.server.wired import wired

pytestmark = pytest.mark.skipif(not shutil.which("minio"), reason="MinIO is not installed")
MIB = 1 << 20


class Forwarder(BaseHTTPRequestHandler):
    """`server.fault` gets each call, and returns a status, "silence", "cut" or None."""

    protocol_version = "HTTP/1.1"

    def do_GET(self):
        proxy = self.server
        proxy.calls.append((self.command, self.path))
        if (fault := proxy.fault(self)) == "silence":
            self.close_connection = True
            self.rfile.read(1)
            return
        if isinstance(fault, int):
            status, headers = fault, []
            body = f"<Error><Code>Failed</Code>{self.headers['Authorization']}</Error>".encode()
            headers.append(("Content-Length", str(len(body))))
        else:
            with closing(HTTPConnection(proxy.target, timeout=PATIENCE)) as upstream:
                upstream.request(self.command, self.path, headers=dict(self.headers))
                answer = upstream.getresponse()
                status, headers, body = answer.status, answer.getheaders(), answer.read()
        if fault == "cut":
            body, self.close_connection = body[: len(body) // 2], True
        proxy.object_bytes += len(body) * (status == 206)
        self.send_response_only(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body * (self.command == "GET"))

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def minio():
    with closing(Crew()) as crew:
        yield Minio(crew)


@pytest.fixture
def s3(minio, monkeypatch, tmp_path):
    """The proxy, with a prefix of the test's own. The variables lead to it, and nowhere else."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Forwarder) as proxy:
        proxy.target = minio.variables["AWS_ENDPOINT_URL"].removeprefix("http://")
        proxy.calls, proxy.object_bytes, proxy.fault = [], 0, lambda _: None
        proxy.url, proxy.store = f"s3://{BUCKET}/{tmp_path.name}", minio.store(tmp_path.name)
        proxy.endpoint = f"http://127.0.0.1:{proxy.server_port}"
        for name in list(os.environ):
            if name.startswith("AWS_") or name.lower().endswith("_proxy"):
                monkeypatch.delenv(name)
        for name, value in (minio.variables | {"AWS_ENDPOINT_URL": proxy.endpoint}).items():
            monkeypatch.setenv(name, value)
        # Were the cloud ever asked for keys, the call would come here.
        monkeypatch.setenv("AWS_METADATA_ENDPOINT", proxy.endpoint)
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        yield proxy
        proxy.shutdown()


def put(s3, sizes, seed=0):
    files = {name: random.Random(f"{seed} {name}").randbytes(n) for name, n in sizes.items()}
    for name, data in files.items():
        s3.store.put(name, data)
    return files


def opened(s3):
    return Bucket(s3.url, 64 * MIB, 30)


def hashed(s3):
    """Its cache is as cold as after a restart."""
    listing = (first := opened(s3)).scan()
    striping = Striping.own(listing.sizes, MIB)
    entries = hash_files(first, listing, striping, {}, lambda _: None)
    (backend := opened(s3)).scan()
    s3.calls.clear()
    return Library(backend, entries, striping)


def read(library, file, start, length):
    library.read(file, [(start, memoryview(data := bytearray(length)))])
    return data


def test_each_object_is_read_once_and_any_range_is_right(s3):
    files = put(s3, {"a b%20é#?.bin": 3 * MIB + 5, "empty": 0, "sub/small": 7, "sub/x": MIB})
    library = hashed(s3)
    assert library.names == tuple(files) and s3.object_bytes == sum(map(len, files.values()))
    draw = random.Random(1)
    for file, data in enumerate(files.values()):
        for _ in range(20):
            start, end = sorted(draw.randint(0, len(data)) for _ in range(2))
            assert read(library, file, start, end - start) == data[start:end]
    assert s3.object_bytes <= 2 * sum(map(len, files.values()))


@pytest.mark.parametrize("has_room", [True, False])
async def test_scattered_caches_are_filled_with_one_fetch_of_a_large_object(
    s3, tmp_path, monkeypatch, has_room
):
    """It is fetched once for its hashes too. Without room for a copy the cache is still right."""
    files = put(s3, {"large": 24 * MIB})
    if not has_room:
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    options = {"library": s3.url, "scheme": "scatter", "bucket_cache": 8 * MIB}
    async with wired(tmp_path, "a", **options) as system:
        fetches = s3.object_bytes / (24 * MIB)
        assert fetches < 2.2 if has_room else fetches > 4
        assert await system.read("a", "large") == files["large"]
        assert system.counter("repair_bytes") == 0
        assert not system.service.placer.backend._copies


def test_copies_that_are_still_empty_do_not_count_on_the_same_room(s3, monkeypatch):
    """They lie beside the server's state, whose disk they must not fill."""
    put(s3, dict.fromkeys("abc", 2 * MIB))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=5 * MIB))
    (backend := Bucket(s3.url, 8 * MIB, 1)).scan()
    kept = [backend.keep(name) for name in "abca"]
    assert kept[0] is kept[3] is not None and kept[1:3] == [None, None]
    kept.clear()
    assert backend.keep("b") is not None


def put_any_key(s3, minio, name):
    """obstore itself writes only some."""
    endpoint, key, secret = minio.variables.values()
    url = f"{endpoint}/{s3.url.removeprefix('s3://')}/{name}"
    signed = ("--aws-sigv4", "aws:amz:us-east-1:s3", "--user", f"{key}:{secret}")
    header = ("-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD")
    run(["curl", "-sf", *signed, *header, "-X", "PUT", "-d", "", url], check=True)


def test_a_key_that_obstore_cannot_list_is_named(s3, minio):
    put_any_key(s3, minio, "a%09tab")
    with pytest.raises(InputError, match=r"a\ttab.*rename that object"):
        opened(s3).scan()


def test_markers_of_folders_and_clutter_are_no_files(s3, minio):
    put(s3, {"full/a": 1, "empty": 0, "full/.DS_Store": 1})
    for marker in ("", "full/", "bare/"):
        put_any_key(s3, minio, marker)
    listing = (backend := opened(s3)).scan()
    assert listing.names == ("empty", "full/a") and ".DS_Store" in listing.notes[0]
    reasons = [backend.why_unlisted(name) for name in ("empty", "bare", "full/.DS_Store")]
    assert reasons == ["", None, "left by the system or a tool"]
    assert backend.scan_within("full/").names == ("a",) and not backend.has_news
    assert all(not backend.scan_within(f).names for f in ("bare/", "../", "a//", "\ud800/"))
    for name in ("../a", "a//b", "\0", "\ud800"):
        with pytest.raises(OSError, match="name"), backend.open(name, max_age=0):
            pass
    s3.store.delete("full/a")
    assert not backend.scan_within("full/").names and backend.has_news


@pytest.mark.slow
def test_a_listing_is_paged_and_counts_only_if_every_page_comes(s3):
    files = put(s3, {f"{number:04}": 1 for number in range(1_010)})
    backend = opened(s3)
    assert backend.scan().names == tuple(files) and len(s3.calls) == 2
    listed = time.monotonic()
    for name in list(files)[:100]:
        with backend.open(name, max_age=time.monotonic() - listed):
            pass
    # Look-ups in a row make way for a page of the listing.
    assert [method for method, _ in s3.calls[2:]] == ["HEAD"] * 8 + ["GET"]
    s3.fault = lambda call: 403 if "continuation-token" in call.path else None
    with pytest.raises(InputError, match=r"cannot list .* 403"):
        backend.scan()
    assert backend.peek("1009") is not None
    s3.calls.clear()
    s3.fault = lambda _: "cut" if len(s3.calls) == 2 else None
    assert backend.scan().names == tuple(files) and len(s3.calls) == 3


@pytest.mark.parametrize("ignores_conditions", [False, True])
def test_no_byte_of_another_version_is_handed_out(s3, ignores_conditions):
    old = put(s3, {"a": 2 * MIB, "b": 9})
    library = hashed(s3)
    if ignores_conditions:
        real = library.backend._store._store

        class Careless:
            head_async = real.head_async

            def get_async(self, name, options):
                return real.get_async(name, options={"range": options["range"]})

        library.backend._store._store = Careless()
    assert read(library, 0, 0, 9) == old["a"][:9]
    put(s3, {"a": 2 * MIB}, seed=1)
    s3.store.delete("b")
    with pytest.raises(FileChangedError, match="'a' has changed"):
        read(library, 0, MIB, 9)
    with pytest.raises(FileChangedError, match="'b' has been removed"):
        read(library, 1, 0, 9)
    put(s3, {"a": 2 * MIB})
    library.check(0, max_age=0)
    assert read(library, 0, MIB, 9) == old["a"][MIB:][:9] and list(library.changed) == [1]


def test_an_object_that_changes_while_it_is_hashed_is_named(s3):
    put(s3, {"a": 9})
    listing = (backend := opened(s3)).scan()
    with pytest.raises(UnstableError):
        hash_files(backend, listing, Striping.own([9], 9), {}, lambda _: put(s3, {"a": 9}, seed=1))


@pytest.mark.parametrize("fault", [429, 500, 503, "silence", "cut"])
def test_a_passing_fault_is_retried(s3, monkeypatch, fault):
    if fault == "silence":
        monkeypatch.setattr(object_store, "SILENCE_SECONDS", 1)
    files = put(s3, {"a": 99_999})
    s3.fault = lambda _: fault if len(s3.calls) == 1 else None
    library = hashed(s3)
    assert read(library, 0, 0, 99_999) == files["a"] and len(s3.calls) == 2


def test_an_outage_is_no_empty_library_and_costs_no_hashing_afterwards(s3, monkeypatch):
    monkeypatch.setattr(object_store, "RETRY_SECONDS", 0.2)
    monkeypatch.setattr(object_store, "REST_SECONDS", 0)
    put(s3, {"a": 9})
    library, s3.fault, s3.object_bytes = hashed(s3), lambda _: 503, 0
    with pytest.raises(CodedcastError, match=r"cannot list .* answers 503 Failed") as caught:
        library.backend.scan()
    # Its status is 1, so a supervisor tries again.
    assert not isinstance(caught.value, InputError)
    assert os.environ["AWS_ACCESS_KEY_ID"] not in str(caught.value)
    with pytest.raises(FileChangedError, match=r"answers 503.*ask again once"):
        read(library, 0, 0, 9)
    s3.fault = lambda _: None
    library.survey([0])
    assert not library.changed and s3.object_bytes == 0


@pytest.mark.parametrize(
    ("variables", "reason"),
    [
        ({"AWS_SECRET_ACCESS_KEY": "a-wrong-secret"}, "403 SignatureDoesNotMatch: check AWS_"),
        ({"AWS_ACCESS_KEY_ID": "a-wrong-key"}, "403 InvalidAccessKeyId: check AWS_"),
        ({"AWS_ACCESS_KEY_ID": "a-key\n"}, "AWS_ACCESS_KEY_ID holds a space, a line end"),
        ({"AWS_ENDPOINT_URL": "127.0.0.1:1"}, "AWS_ENDPOINT_URL must be a URL"),
        ({"AWS_ENDPOINT_URL": "http://key:secret@127.0.0.1:1"}, "no keys in it"),
        ({"AWS_SKIP_SIGNATURE": "true"}, "403 AccessDenied"),
        ({"AWS_CA_BUNDLE": "/absent"}, "cannot read AWS_CA_BUNDLE"),
        ({}, "is empty"),
    ],
)
def test_wrong_settings_are_named_and_no_key_is_repeated(s3, monkeypatch, variables, reason):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=reason) as caught:
        opened(s3).scan()
    keys = (os.environ[f"AWS_{name}"] for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"))
    assert not any(key in str(caught.value) for key in keys)


def test_a_missing_bucket_is_named(s3):
    with pytest.raises(InputError, match="404 NoSuchBucket: check the bucket's name"):
        Bucket("s3://absent", MIB, 30).scan()
    with pytest.raises(InputError, match="with no keys, host or port"):
        Bucket("s3://key:secret@films", MIB, 30)


@pytest.mark.parametrize("missing", ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"])
def test_without_keys_nobody_is_asked_for_them(s3, monkeypatch, missing):
    monkeypatch.delenv(missing)
    with pytest.raises(InputError, match=r"needs keys.*--cloud-credentials"):
        open_backend(Settings(s3.url, 1))
    assert s3.calls == []


def test_without_the_extra_one_line_says_what_to_install(s3, monkeypatch):
    monkeypatch.setitem(sys.modules, "obstore.exceptions", None)
    for module in ("bucket", "object_store"):
        monkeypatch.delitem(sys.modules, f"codedcast_server.model.{module}")
    with pytest.raises(InputError, match=r"pip install 'codedcast\[s3]'"):
        open_backend(Settings(s3.url, 1))


@pytest.mark.slow
def test_under_follow_a_request_just_after_an_upload_does_not_wait_for_the_next_poll(s3, tmp_path):
    files = put(s3, {"a": 900, "sub/b": 900})
    with Cluster(tmp_path) as cluster:
        cluster.library = s3.url
        cluster.start({"alpha": "0.5"}, "--follow", "--poll", "60min", "--scheme", "local")
        for wanted, sizes in (("sub/", {"sub/b": 800, "sub/new": 5}), ("new", {"new": 7})):
            files |= put(s3, sizes, seed=1)
            assert cluster.post("/batches", {"client": "alpha", "files": [wanted]}, wait=True)["ok"]
            assert all((cluster.out("alpha") / name).read_bytes() == files[name] for name in sizes)


@pytest.mark.slow
def test_a_fleet_is_served_from_a_bucket_through_changes_a_restart_and_a_stall(s3, tmp_path):
    files = put(s3, {"a.bin": 5 * MIB, "b.bin": 3 * MIB, "sub/c.bin": 1000, "sub/empty": 0})

    def assert_delivered(client, name):
        assert cluster.round({client: name})["ok"]
        assert (cluster.out(client) / name).read_bytes() == files[name]

    with Cluster(tmp_path) as cluster:
        cluster.library = s3.url
        cluster.start({"alpha": "0.25", "beta": "0.5"})
        for name in files:
            assert_delivered("alpha", name)
        counted = cluster.metric("codedcast_fetched_bytes_total")
        assert counted == s3.object_bytes == sum(map(len, files.values()))

        files |= put(s3, {"b.bin": 3 * MIB}, seed=1)
        time.sleep(1)  # What the server has heard of an object holds for so long.
        done = codedcast("get", "--server", cluster.url, "--client", "beta", "b.bin")
        assert done.returncode == 1 and "'b.bin' has changed" in done.stderr
        cluster.post("/placements", wait=True)
        assert_delivered("beta", "b.bin")

        cluster.kill("server")
        s3.object_bytes = 0
        cluster.serve(2, "--follow", "--poll", "200ms", env=environment())
        cluster.await_ready()
        cluster.post("/placements", wait=True)
        assert s3.object_bytes == 0

        files |= put(s3, {"new.bin": 2000})
        eventually(lambda: len(cluster.get("/files")["files"]) == 5)
        assert_delivered("beta", "new.bin")

        s3.fault = lambda _: 403
        assert "403" in eventually(lambda: cluster.status()["error"])["message"]
        assert len(cluster.get("/files")["files"]) == 5
        s3.fault = lambda _: None
        eventually(lambda: not cluster.status()["error"])

        s3.fault = lambda call: "silence" if "stalled" in call.path else None
        put(s3, {"stalled": 9})
        eventually(lambda: any("stalled" in path for _, path in s3.calls))
        assert_delivered("alpha", "a.bin")
        cluster.processes["server"].terminate()
        assert cluster.processes["server"].wait(PATIENCE) == 0
        keys = (os.environ[f"AWS_{name}"] for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"))
        assert not any(key in cluster.log("server") for key in keys)
