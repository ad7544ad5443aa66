"""Servers with lower limits than the real ones, and peers that speak to them byte by byte."""

import json
import socket
from contextlib import suppress
from http.client import HTTPResponse

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from codedcast.wire.frames import MAX_SERVER_MESSAGE, Parser, control_frames
from codedcast.wire.messages import CHANNEL_PATH, PROTOCOL, Hello
from tests.cluster import PATIENCE, Cluster

FILES = {"a.bin": 3000, "b.bin": 3000, "sub/c.bin": 3000}
TOKEN = "a-token-for-tests"

_WITH_LIMITS = """
from codedcast.web import limits as shared
from codedcast_server import limits as own
for name, value in {!r}.items():
    (limits,) = (each for each in (shared, own) if hasattr(each, name))
    setattr(limits, name, value)
"""


class Limited(Cluster):
    def __init__(self, folder, sizes=FILES, **limits):
        super().__init__(folder, sizes)
        self._limits = limits

    def serve(self, *arguments, **options):
        return super().serve(*arguments, prelude=_WITH_LIMITS.format(self._limits), **options)


def dial(cluster, data=b""):
    connection = socket.create_connection(("127.0.0.1", cluster.port), PATIENCE)
    connection.sendall(data)
    return connection


def head(line, *headers):
    return "\r\n".join([f"{line} HTTP/1.1", "Host: localhost", *headers, "", ""]).encode()


def answer(connection):
    """The next answer's status and JSON."""
    response = HTTPResponse(connection)
    response.begin()
    return response.status, json.loads(response.read())


def until_closed(connection):
    """All that comes before the server ends the connection."""
    received = b""
    with suppress(ConnectionError):
        while data := connection.recv(1 << 16):
            received += data
    return received


def channel(cluster, **headers):
    """It goes to the cluster's port, whatever name `Host` gives."""
    host = headers.pop("Host", "localhost")
    return connect(
        f"ws://{host}{CHANNEL_PATH}",
        sock=dial(cluster),
        additional_headers=headers,
        open_timeout=PATIENCE,
    )


def hello(name="alpha", **changes):
    fields = {"protocol": PROTOCOL, "cache": "0.5", "key": "k"}
    return control_frames(Hello(name=name, **fields | changes))[0]


def next_message(peer):
    return Parser(MAX_SERVER_MESSAGE).parse(peer.recv(PATIENCE))


def dismissal(peer):
    """The server's close code and reason."""
    with pytest.raises(ConnectionClosed) as closed:
        peer.recv(PATIENCE)
    return closed.value.rcvd.code, closed.value.rcvd.reason
