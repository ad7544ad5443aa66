"""The token, Host, Origin and the size of a body, on a real server."""

import hmac
from contextlib import closing

import httpx
import pytest
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from websockets.exceptions import InvalidStatus

from codedcast.errors import InputError
from codedcast.events import Throttle
from codedcast_client.address import Address
from codedcast_client.api.calls import Remote
from codedcast_server.limits import MAX_BODY_BYTES
from codedcast_server.settings import Settings
from codedcast_server.state.tokens import Tokens
from codedcast_server.web.guards import Guards
from tests.cases import each
from tests.cluster import PATIENCE, Cluster, codedcast
from tests.server.api.serving import FILES, TOKEN, answer, channel, dial, head

BEARER = {"Authorization": f"Bearer {TOKEN}"}
AUTHORISED = f"Authorization: Bearer {TOKEN}"


@pytest.fixture
def server(tmp_path):
    with Cluster(tmp_path, FILES) as cluster:
        cluster.serve(9, "--allow-host", "Films.test,other.test", token=TOKEN)
        yield cluster
        assert TOKEN not in cluster.log("server")


@pytest.fixture
def stranger(server):
    with httpx.Client(base_url=server.url, trust_env=False, verify=False, timeout=PATIENCE) as http:
        yield http


def handshake(server, **headers):
    try:
        with channel(server, **headers):
            return 101
    except InvalidStatus as error:
        return error.response.status_code


def test_every_route_of_the_api_but_the_health_check_takes_the_token(stranger):
    paths = stranger.get("/openapi.json").json()["paths"]
    statuses = {
        (method, path): stranger.request(method, path.replace("{id}", "1")).status_code
        for path, operations in paths.items()
        for method in operations
    }
    assert statuses.pop(("get", "/healthz")) == 200
    assert set(statuses.values()) == {401}
    assert {("get", "/metrics"), ("post", "/api/v1/dashboard/what-if")} <= statuses.keys()


@each("path", ["/", "/docs", "/docs/swagger-ui.css", "/openapi.json"])
def test_pages_need_no_token(stranger, path):
    assert stranger.get(path).status_code == 200


@each(
    "target",
    [
        "/%61pi/v1/status",
        "/api%2Fv1%2Fstatus",
        "//api/v1/status",
        "/./api/v1/status",
        "/docs/../api/v1/status",
        "/docs/..%2Fmetrics",
        "/healthz/../metrics",
        "/metrics?/healthz",
        "/metrics%0A",
        "/%6detrics",
        "http://localhost/metrics",
        f"/api/v1/status?token={TOKEN}&access_token={TOKEN}",
    ],
)
def test_no_spelling_of_a_path_gets_round_the_token(server, target):
    with dial(server, head(f"GET {target}")) as connection:
        assert answer(connection)[0] == 401


@each("given", ["Bearer", TOKEN, f"Basic {TOKEN}", f"Bearer {TOKEN}x", "Bearer a", "Bearer é"])
def test_a_wrong_token_is_refused_and_not_repeated(stranger, given):
    response = stranger.get("/api/v1/status", headers={"Authorization": given.encode()})
    assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")
    assert TOKEN not in response.text


def test_the_websocket_takes_the_token(server):
    assert handshake(server) == 401
    assert handshake(server, Authorization="Bearer wrong") == 401
    assert handshake(server, Authorization=f"bearer {TOKEN}") == 101


def test_tokens_of_any_length_are_compared_whole_and_in_constant_time(monkeypatch, tmp_path):
    lengths, compare = set(), hmac.compare_digest
    monkeypatch.setattr(
        hmac, "compare_digest", lambda a, b: lengths.add((len(a), len(b))) or compare(a, b)
    )
    settings = Settings(tmp_path, 1, token=TOKEN)
    for given in ("", "a", TOKEN * 9):
        assert Tokens(TOKEN, None).identify(given) is None
    assert lengths == {(32, 32)}
    assert TOKEN not in repr(settings)


@pytest.mark.parametrize("command", ["status", "client"])
def test_a_command_with_a_wrong_token_says_so_and_ends(server, tmp_path, command):
    done = codedcast(
        command,
        CODEDCAST_SERVER=server.url,
        CODEDCAST_TOKEN="not-the-token",
        CODEDCAST_NAME="alpha",
        CODEDCAST_CACHE=0.5,
        CODEDCAST_CACHE_DIR=tmp_path / "cache",
        CODEDCAST_OUT=tmp_path / "out",
    )
    assert done.returncode == 2
    assert "--token" in done.stderr.splitlines()[-1] and "not-the-token" not in done.stderr


@each(
    ("host", "let_in"),
    [
        ("localhost:1", True),
        ("127.0.0.1", True),
        ("[::1]:8000", True),
        ("FILMS.test.:8000", True),
        ("other.test", True),
        ("rebound.test", False),
        ("localhost.rebound.test", False),
        ("127.0.0.1.rebound.test", False),
        ("sub.films.test", False),
    ],
)
def test_the_host_must_be_one_of_the_servers_names(server, host, let_in):
    for path in ("/api/v1/status", "/"):
        response = server.http.get(path, headers={"Host": host})
        assert response.status_code == (200 if let_in else 403)
    assert let_in or "--allow-host" in response.json()["detail"]
    assert handshake(server, Host=host, **BEARER) == (101 if let_in else 403)


@each("host", ["", "[", "rebound.test@localhost"])
def test_a_malformed_host_is_refused(server, host):
    assert server.http.get("/healthz", headers={"Host": host}).status_code == 403


def test_off_loopback_any_host_will_do_unless_some_are_named(tmp_path):
    def check(**settings):
        guards = Guards(None, Settings(tmp_path, 1, host="0.0.0.0", **settings), None, None, [])
        guards._check_site(Headers({"host": "films.test"}))

    check()
    with pytest.raises(HTTPException, match="403"):
        check(allowed_hosts=("other.test",))


@each(
    ("origin", "let_in"),
    [
        ("http://localhost:8000", True),
        ("https://localhost:8000", True),
        ("http://localhost:8001", False),
        ("http://localhost:8000.elsewhere.test", False),
        ("https://elsewhere.test", False),
        ("null", False),
    ],
)
def test_only_the_servers_own_pages_may_call_it(server, origin, let_in):
    headers = {"Host": "localhost:8000", "Origin": origin}
    response = server.http.post("/api/v1/placements", headers=headers)
    assert response.status_code == (409 if let_in else 403)
    assert "access-control-allow-origin" not in response.headers
    assert handshake(server, **headers, **BEARER) == (101 if let_in else 403)


def test_https_to_a_plain_server_is_explained(server):
    with (
        closing(Remote(Address.parse(server.url.replace("http", "https")))) as remote,
        pytest.raises(InputError, match="does not speak TLS"),
    ):
        remote.call("/status")


def test_a_body_of_exactly_the_limit_is_read(server):
    body = b'{"demands": {}}'.ljust(MAX_BODY_BYTES)
    json = {"Content-Type": "application/json"}
    for content in (body, iter([body[:9], body[9:]])):
        assert server.http.post("/api/v1/rounds", content=content, headers=json).status_code == 409


def test_a_body_declared_too_large_is_refused_before_it_is_sent(server):
    request = head("POST /api/v1/rounds", AUTHORISED, f"Content-Length: {MAX_BODY_BYTES + 1}")
    with dial(server, request) as connection:
        assert answer(connection) == (413, {"detail": "the limit for a body is 1,048,576 bytes"})


def test_a_chunked_body_is_refused_before_it_ends(server):
    request = head("POST /api/v1/rounds", AUTHORISED, "Transfer-Encoding: chunked")
    chunks = (b"400\r\n" + bytes(1024) + b"\r\n") * (MAX_BODY_BYTES // 1024 + 1)
    with dial(server, request + chunks) as connection:
        assert answer(connection)[0] == 413


def test_every_refusal_is_counted_but_few_are_logged(server, stranger):
    counter = 'codedcast_refusals_total{status="401"}'
    stranger.get("/metrics")
    counted, lines = server.metric(counter), server.log("server").count("\n")
    for _ in range(100):
        stranger.get("/metrics")
        with dial(server, b"nonsense\r\n\r\n") as connection:
            assert answer(connection)[0] == 400
    assert server.metric(counter) == counted + 100
    # Two statuses, and a minute may have ended meanwhile.
    assert server.log("server").count("\n") - lines <= 4 * Throttle.LINES_A_MINUTE
    assert "warning refused status=400 peer=127.0.0.1" in server.log("server")
