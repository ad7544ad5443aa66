"""What everyday HTTP clients and monitors do."""

import gzip
import json

import pytest

from tests.cases import each
from tests.cluster import Cluster
from tests.server.api.serving import FILES, TOKEN, answer, dial, head, until_closed

AUTHORISED = f"Authorization: Bearer {TOKEN}"
JSON = "Content-Type: application/json"
H2C = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABkAAQAoAAA")
# Only a server that has read this can refuse it for its key.
BODY = json.dumps({"shceme": "man"}).encode()
SIZED, CHUNKED = f"Content-Length: {len(BODY)}", "Transfer-Encoding: chunked"
READ = (422, {"detail": "body.shceme: Extra inputs are not permitted"})


@pytest.fixture
def server(tmp_path):
    with Cluster(tmp_path, FILES) as cluster:
        cluster.serve(9, token=TOKEN)
        yield cluster


def placing(*headers):
    return head("POST /api/v1/placements", AUTHORISED, JSON, *headers)


@each(
    "call",
    [
        placing(*H2C, SIZED) + BODY,
        placing(*H2C, CHUNKED) + b"%x\r\n%b\r\n0\r\n\r\n" % (len(BODY), BODY),
        placing("Connection: upgrade", "Upgrade: TLS/1.2", SIZED) + BODY,
    ],
)
def test_an_offer_to_upgrade_loses_neither_the_body_nor_the_next_call(server, call):
    last = head("GET /healthz", "Connection: close, Upgrade", "Upgrade: h2c")
    with dial(server, call * 2 + last) as connection:
        received = until_closed(connection)
    assert (received.count(b"body.shceme"), received.count(b"200 OK")) == (2, 1)


@each("offer", [(), H2C])
def test_a_caller_that_expects_100_is_told_to_go_on(server, offer):
    with dial(server, placing(*offer, "Expect: 100-continue", SIZED)) as connection:
        assert connection.recv(25) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(BODY)
        assert answer(connection) == READ


def test_a_refusal_before_an_expected_body_ends_the_connection(server):
    with dial(server, head("POST /api/v1/rounds", "Expect: 100-continue", SIZED)) as connection:
        assert connection.recv(4096).lower().count(b"connection: close") == 1


@each("path", ["/healthz", "/", "/docs/swagger-ui.css", "/api/v1/rounds"])
def test_head_is_get_without_the_body(server, path):
    whole = server.http.get(path)
    with dial(server, head(f"HEAD {path}", AUTHORISED, "Connection: close")) as connection:
        received = until_closed(connection)
    assert received.startswith(b"HTTP/1.1 200") and received.endswith(b"\r\n\r\n")
    assert b"content-length: %d\r\n" % len(whole.content) in received


@each(("path", "status"), [("/healthz", b"200"), ("/metrics", b"401")])
def test_head_needs_the_token_where_get_does(server, path, status):
    with dial(server, head(f"HEAD {path}")) as connection:
        assert connection.recv(12).endswith(status)


@each(
    ("path", "allowed"),
    [
        ("/api/v1/rounds", "GET, HEAD, POST, OPTIONS"),
        ("/api/v1/rounds/1", "GET, HEAD, OPTIONS"),
        ("/api/v1/placements", "POST, OPTIONS"),
    ],
)
def test_405_and_options_name_every_method(server, path, allowed):
    answers = server.http.delete(path), server.http.options(path)
    assert [(a.status_code, a.headers["allow"]) for a in answers] == [
        (405, allowed),
        (204, allowed),
    ]


@each(
    ("call", "status"),
    [
        (b"GET /healthz HTTP/1.0\r\n\r\n", 200),
        (b"OPTIONS / HTTP/1.0\r\n\r\n", 204),
        (b"GET /metrics HTTP/1.0\r\n\r\n", 401),
        (b"GET /healthz HTTP/1.0\r\nOrigin: http://\r\n\r\n", 403),
        (head("GET /healthz", "Host: localhost", "Connection: close"), 400),
        (head("CONNECT localhost:1"), 501),
        (b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", 400),
    ],
)
def test_monitors_are_served_and_odd_calls_get_a_dated_answer(server, call, status):
    with dial(server, call) as connection:
        received = until_closed(connection)
    assert received.startswith(b"HTTP/1.1 %d" % status) and b"\r\ndate: " in received


@each(
    ("path", "reason"),
    [
        ("/films/api/v1/status", "no route '/films/api"),
        ("/api/v1/batches/1", "there is no batch 1"),
    ],
)
def test_404_says_what_is_missing(server, path, reason):
    response = server.http.get(path)
    assert response.status_code == 404 and reason in response.json()["detail"]


def test_a_compressed_body_is_named(server):
    headers = {"Content-Encoding": "gzip", "Content-Type": "application/json"}
    response = server.http.post("/api/v1/placements", content=gzip.compress(BODY), headers=headers)
    assert (response.status_code, response.headers["accept-encoding"]) == (415, "identity")


def test_the_channel_without_an_upgrade_says_what_is_missing(server):
    response = server.http.get("/api/v1/channel")
    assert (response.status_code, response.headers["upgrade"]) == (426, "websocket")
    assert "a proxy" in response.json()["detail"]
