"""uvicorn, set up for the channel."""

import asyncio
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from codedcast.errors import InputError
from codedcast.wire.frames import MAX_FRAME
from codedcast.wire.messages import PING_SECONDS, SILENCE_SECONDS
from codedcast_server.settings import Settings

_GRACE_SECONDS = 2


class _Watched(WebSocketsSansIOProtocol):
    """Any bytes from a client show that it lives: on a slow link, a pong is stuck behind data."""

    _heard = 0.0

    def data_received(self, data: bytes) -> None:
        self._heard = time.monotonic()
        super().data_received(data)

    def send_keepalive_ping(self) -> None:
        if time.monotonic() - self._heard > SILENCE_SECONDS:
            self.transport.abort()
        else:
            super().send_keepalive_ping()

    def shutdown(self) -> None:
        super().shutdown()
        # A client that does not read would keep a gentle close waiting.
        asyncio.get_running_loop().call_later(0.05, self.transport.abort)


class WebServer(uvicorn.Server):
    """It leaves signals to its owner, who sets `should_exit`."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        config = uvicorn.Config(
            app,
            http="httptools",
            ws=_Watched,
            ws_max_size=MAX_FRAME,
            ws_per_message_deflate=False,
            ws_ping_interval=PING_SECONDS,
            ws_ping_timeout=None,
            lifespan="off",
            interface="asgi3",
            log_config=None,
            log_level="warning",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=30,
            timeout_graceful_shutdown=_GRACE_SECONDS,
            ssl_certfile=settings.certificate,
            ssl_keyfile=settings.key,
            ssl_keyfile_password="",
        )
        try:
            config.load()
        except OSError as error:
            pem = "they are not a PEM certificate and its unencrypted key"
            files = " and ".join(str(path) for path in (settings.certificate, settings.key) if path)
            reason = pem if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(f"cannot serve TLS with {files}: {reason}") from None
        super().__init__(config)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield
