"""Peers that send too much, too slowly or nothing at all."""

import select
import socket
from contextlib import ExitStack

import psutil
import pytest

from codedcast.web.limits import MAX_HEAD_BYTES, MAX_PIPELINED
from tests.cases import each
from tests.cluster import eventually
from tests.server.api.serving import Limited, answer, dial, head, until_closed

HEALTHY = (200, {"status": "ok"})
MOST = 20


@pytest.fixture
def hasty(tmp_path):
    times = {"HEAD_SECONDS": 1, "BODY_SECONDS": 1, "IDLE_SECONDS": 1}
    with Limited(tmp_path, **times) as cluster:
        cluster.serve(9)
        yield cluster


@pytest.fixture
def small(tmp_path):
    with Limited(tmp_path, MAX_CONNECTIONS=MOST) as cluster:
        cluster.serve(9)
        yield cluster


def dribble(connection, byte):
    """Keep sending until the server answers or hangs up."""
    eventually(lambda: select.select([connection], [], [], 0)[0] or not connection.send(byte))


def holds(cluster, connection):
    port = connection.getsockname()[1]
    sockets = psutil.Process(cluster.processes["server"].pid).net_connections()
    return any(held.raddr and held.raddr.port == port for held in sockets)


@each("excess", [0, 1, 100_000])
def test_the_limit_on_a_head_is_exact(small, excess):
    padding = MAX_HEAD_BYTES + excess - len(head("GET /healthz", "X: "))
    refused = (431, {"detail": "the limit for a URL and its headers is 32,768 bytes"})
    with dial(small, head("GET /healthz", "X: " + "x" * padding)) as connection:
        assert answer(connection) == (refused if excess else HEALTHY)


@each("start", [b"GET /", b"GET / HTTP/1.1\r\n", b"GET / HTTP/1.1\r\nX: "])
def test_a_url_or_header_without_end_is_refused(small, start):
    with dial(small, start + b"x" * MAX_HEAD_BYTES) as connection:
        assert answer(connection)[0] == 431


def test_the_limit_holds_for_each_call_and_not_for_their_sum(small):
    with dial(small) as connection:
        for _ in range(4):
            connection.sendall(head("GET /healthz", "X: " + "x" * (MAX_HEAD_BYTES // 2)))
            assert answer(connection) == HEALTHY


def test_trailers_without_end_are_cut_off(small):
    request = head("POST /api/v1/rounds", "Transfer-Encoding: chunked") + b"0\r\n"
    with dial(small, request + b"X: y\r\n" * (MAX_HEAD_BYTES // 2)) as connection:
        assert until_closed(connection) == b""


def test_a_few_pipelined_calls_are_answered_and_many_are_not(small):
    call, last = head("GET /healthz"), head("GET /healthz", "Connection: close")
    with dial(small, call * MAX_PIPELINED + last) as connection:
        assert until_closed(connection).count(b"200 OK") == MAX_PIPELINED + 1
    with dial(small, call * 20 * MAX_PIPELINED + last) as connection:
        assert until_closed(connection).count(b"200 OK") <= MAX_PIPELINED


def test_a_connection_past_the_limit_is_told_so_and_room_comes_back(small):
    def call():
        with dial(small, head("GET /healthz")) as connection:
            return answer(connection)

    with ExitStack() as stack:
        for _ in range(MOST):
            stack.enter_context(dial(small))
        assert call() == (429, {"detail": "the limit of 20 connections is reached"})
    eventually(lambda: call() == HEALTHY)


@pytest.mark.parametrize("sent", [b"", head("GET /healthz")], ids=["at first", "after a call"])
def test_a_silent_connection_is_closed(hasty, sent):
    with dial(hasty, sent) as connection:
        assert until_closed(connection).count(b"HTTP/1.1") == bool(sent)


def test_headers_that_dribble_in_are_refused(hasty):
    with dial(hasty, b"GET /healthz HTTP/1.1\r\nX: ") as connection:
        dribble(connection, b"x")
        assert answer(connection) == (408, {"detail": "the headers must arrive within 1 s"})


def test_empty_lines_do_not_keep_a_connection_open(hasty):
    with dial(hasty, head("GET /healthz")) as connection:
        assert answer(connection) == HEALTHY
        dribble(connection, b"\r\n")
        assert until_closed(connection) == b""


def test_a_body_that_dribbles_in_is_refused_and_then_cut_off(hasty):
    with dial(hasty, head("POST /api/v1/rounds", "Content-Length: 100000")) as connection:
        dribble(connection, b" ")
        assert answer(connection) == (408, {"detail": "a body must arrive within 1 s"})
        dribble(connection, b" ")
        assert until_closed(connection) == b""


def test_a_caller_that_never_reads_is_dropped(hasty):
    with socket.socket() as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        connection.connect(("127.0.0.1", hasty.port))
        connection.sendall(head("GET /docs/swagger-ui-bundle.js") * 10)
        assert connection.recv(12) == b"HTTP/1.1 200"
        eventually(lambda: not holds(hasty, connection))
