"""uvicorn, with the bounds that it lacks. It relies on uvicorn's private classes.

Until a call's headers are whole no guard sees it, and uvicorn would wait and buffer without end.
No setting gives these bounds, so `pyproject.toml` allows only the minor version that they fit.
"""

import asyncio
import math
import socket
import ssl
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any

import uvicorn
from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from uvicorn.protocols.http.httptools_impl import (
    STATUS_LINE,
    HttpToolsProtocol,
    RequestResponseCycle,
)

from codedcast.coding.program import Buffer
from codedcast.web import limits

# Closing with bytes unread resets a connection, and the peer may then lose our last words.
_LINGER_SECONDS = 1
_GRACE_SECONDS = 2

Peer = tuple[str, int] | None
# From a status, a reason and the peer to the answer's headers and body.
Refuse = Callable[[int, str, Peer], tuple[Sequence[tuple[bytes, bytes]], bytes]]


class HttpConnection(HttpToolsProtocol):
    """Whenever it waits for the peer and not for a route, a timer runs.

    A route finds it as `scope["state"]["connection"]`.
    """

    def __init__(self, refuse: Refuse, stall_seconds: float, **arguments: Any) -> None:
        super().__init__(**arguments, app_state={"connection": self})
        self.lost: asyncio.Future[None] = self.loop.create_future()
        self._refusal = refuse
        self._stall_seconds = stall_seconds
        # What is to happen unless the peer acts, and when. The timer may ring before that.
        self._due: tuple[float, Callable[[], None]] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._rings_at = math.inf
        self._running: RequestResponseCycle | None = None
        self._idle = False
        self._begun = False
        self._over = False
        # Since the last end of a head or piece of a body. That covers trailers too.
        self._head_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._after(limits.HEAD_SECONDS, self._too_slow)
        if len(self.connections) > limits.MAX_CONNECTIONS:
            self._refuse(429, f"the limit of {limits.MAX_CONNECTIONS:,} connections is reached")
        if len(self.connections) > 2 * limits.MAX_CONNECTIONS:
            transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._stop_timer()
        self._set_timer(math.inf)
        self.lost.set_result(None)
        # uvicorn tells only the last of several pipelined calls, and not the one that runs.
        if self._running is not None and not self._running.response_complete:
            self._running.disconnected = True
            self._running.message_event.set()

    def data_received(self, data: bytes) -> None:
        if self._idle:
            self._after(limits.HEAD_SECONDS, self._too_slow)
        while data and not self._over and not self.transport.is_closing():
            room = limits.MAX_HEAD_BYTES - self._head_bytes
            part, data = data[:room], data[room:]
            self._head_bytes += len(part)
            data = self._feed(part) + data
            if len(self.pipeline) > limits.MAX_PIPELINED:
                self._refuse(429, f"the limit is {limits.MAX_PIPELINED} pipelined calls")
            elif self._head_bytes >= limits.MAX_HEAD_BYTES:
                self._refuse(
                    431, f"the limit for a URL and its headers is {limits.MAX_HEAD_BYTES:,} bytes"
                )

    def _feed(self, data: bytes) -> bytes:
        """Parse, and return what must be parsed anew.

        The parser skips the body of a call that offers an upgrade, as to HTTP/2, and uvicorn would
        run the call without it. So the call is parsed again, without the offer.
        """
        try:
            self.parser.feed_data(data)
        except HttpParserError:
            self._refuse(400, "this is not valid HTTP")
        except HttpParserUpgrade as stop:
            if self._should_upgrade():
                self._over = True
                self._stop_timer()
                self.handle_websocket_upgrade()
            elif self.parser.get_method() == b"CONNECT":
                self._refuse(501, "this server is no proxy")
            else:
                version = self.parser.get_http_version().encode()
                lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
                lines += [b"%b:%b" % field for field in self.headers if field[0] != b"upgrade"]
                self.parser = HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
                return b"\r\n".join([*lines, b"", data[stop.args[0] :]])
        return b""

    def begin_answer(self, status: int, fields: Mapping[str, str], first: Buffer) -> None:
        """In place of ASGI's `http.response.start`, with the body's first bytes in the same packet.

        uvicorn sends a head alone, which makes a short answer half as costly again.
        """
        cycle = self._running
        assert cycle is not None
        length, has_body = fields.get("content-length"), cycle.scope["method"] != "HEAD"
        lines = [f"{name}: {value}\r\n" for name, value in fields.items()]
        cycle.response_started = True
        cycle.chunked_encoding = has_body and length is None and status not in (204, 304)
        cycle.expected_content_length = int(length or 0) - len(first)
        if cycle.chunked_encoding:
            lines.append("transfer-encoding: chunked\r\n")
            cycle.expected_content_length = 0
            first = first and b"%x\r\n%b\r\n" % (len(first), bytes(first))
        if not cycle.keep_alive:
            lines.append("connection: close\r\n")
        head = "".join(lines).encode("latin-1")
        if not head.count(b"\n") == head.count(b"\r") == len(lines):
            raise ValueError("a header has a line break")
        if not cycle.disconnected:
            usual = [b"%b: %b\r\n" % field for field in cycle.default_headers]
            head = b"".join((STATUS_LINE[status], *usual, head, b"\r\n"))
            self.transport.writelines((head, first if has_body else b""))

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._begun = True

    def on_headers_complete(self) -> None:
        self._head_bytes, self._begun = 0, False
        if self._should_upgrade() or not self.parser.should_upgrade():
            self._await_route()
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        if not self.parser.should_upgrade():
            super().on_message_complete()

    def on_response_complete(self) -> None:
        """uvicorn's own would start a second timer."""
        if not self.pipeline:
            self._after(limits.IDLE_SECONDS, self._expire)
            self._idle = True
        if not self.transport.is_closing():
            self.flow.resume_reading()
            if self.pipeline:
                self._start_asgi_task(*self.pipeline.pop())

    def pause_writing(self) -> None:
        super().pause_writing()
        self._await_route()

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._answering:
            self._await_route()

    def shutdown(self) -> None:
        super().shutdown()
        self.loop.call_later(_LINGER_SECONDS, self.transport.abort)

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        self._running = cycle
        super()._start_asgi_task(cycle, app)

    @property
    def _answering(self) -> bool:
        return self.cycle is not None and not self.cycle.response_complete

    def _await_route(self) -> None:
        """A route may take its time, unless it is the peer that holds it up by not reading."""
        if self.flow.write_paused:
            self._after(self._stall_seconds, self._expire)
        elif not self._over:
            self._stop_timer()

    def _too_slow(self) -> None:
        if self._begun:
            self._refuse(408, f"the headers must arrive within {limits.HEAD_SECONDS} s")
        else:
            self._expire()

    def _expire(self) -> None:
        self.transport.close()
        self.loop.call_later(_LINGER_SECONDS, self.transport.abort)

    def _refuse(self, status: int, reason: str) -> None:
        headers, body = self._refusal(status, reason, self.client)
        self._after(_LINGER_SECONDS, self.transport.abort)
        self._over = True
        if self._answering:
            # An answer of ours would be taken for that of the call before.
            self.transport.abort()
            return
        lines = [f"HTTP/1.1 {status} {HTTPStatus(status).phrase}".encode(), b"connection: close"]
        lines += map(b": ".join, (*self.server_state.default_headers, *headers))
        self.transport.write(b"\r\n".join([*lines, b"", body]))
        if self.transport.can_write_eof():
            self.transport.write_eof()

    def _after(self, seconds: float, action: Callable[[], None]) -> None:
        """A timer for each call would cost a tenth of a small answer, so it is seldom moved."""
        if not self._over:
            self._due, self._idle = (self.loop.time() + seconds, action), False
            if self._due[0] < self._rings_at:
                self._set_timer(self._due[0])

    def _stop_timer(self) -> None:
        self._due, self._idle = None, False

    def _set_timer(self, when: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._rings_at = when
        self._timer = None if when == math.inf else self.loop.call_at(when, self._ring)

    def _ring(self) -> None:
        due, rung = self._due, self._rings_at
        self._set_timer(due[0] if due and due[0] > rung else math.inf)
        if due and due[0] <= rung:
            due[1]()


class WebServer(uvicorn.Server):
    """It leaves signals to its owner, who sets `should_exit`.

    A peer that reads nothing of an answer is dropped after `stall_seconds`. `options` go on
    to uvicorn.
    """

    def __init__(
        self,
        app: Callable[..., Awaitable[None]],
        refuse: Refuse,
        stall_seconds: float,
        tls: ssl.SSLContext | None = None,
        **options: Any,
    ) -> None:
        config = uvicorn.Config(
            app,
            http="httptools",
            lifespan="off",
            interface="asgi3",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_GRACE_SECONDS,
            **options,
        )
        super().__init__(config)
        self._refuse = refuse
        self._stall_seconds = stall_seconds
        self._tls = tls

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        """uvicorn has no setting for how long a TLS handshake may take."""
        await super().startup([])
        for sock in sockets or ():
            server = await asyncio.get_running_loop().create_server(
                self._connection,
                sock=sock,
                backlog=self.config.backlog,
                ssl=self._tls,
                ssl_handshake_timeout=limits.HEAD_SECONDS if self._tls else None,
            )
            self.servers.append(server)

    def _connection(self) -> HttpConnection:
        return HttpConnection(
            self._refuse, self._stall_seconds, config=self.config, server_state=self.server_state
        )

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield
