"""uvicorn, set up for the channel."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from codedcast.errors import InputError
from codedcast.wire.frames import MAX_FRAME
from codedcast.wire.messages import PING_SECONDS
from codedcast_server import limits
from codedcast_server.api.refusals import Refusals
from codedcast_server.web.connections import ChannelConnection, HttpConnection

_GRACE_SECONDS = 2


def tls_context(certificate: Path, key: Path | None) -> ssl.SSLContext:
    """Without a file for the key, the certificate's must hold it."""
    for what, path in (("certificate", certificate), ("key", key or certificate)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"cannot read the TLS {what} {path}: {error.strerror}") from None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password at all, OpenSSL would ask the terminal for one.
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError as error:
        if error.reason == "KEY_VALUES_MISMATCH":
            raise InputError(
                f"the key in {key or certificate} is not that of the certificate {certificate}"
            ) from None
        raise InputError(
            f"cannot serve TLS with {certificate}{f' and {key}' if key else ''}: give --tls-cert "
            "a PEM certificate, and --tls-key its PEM key with no passphrase"
        ) from None
    return context


class WebServer(uvicorn.Server):
    """It leaves signals to its owner, who sets `should_exit`."""

    def __init__(self, app: ASGIApp, refusals: Refusals, tls: ssl.SSLContext | None) -> None:
        config = uvicorn.Config(
            app,
            http="httptools",
            ws=ChannelConnection,
            ws_max_size=MAX_FRAME,
            ws_per_message_deflate=False,
            ws_ping_interval=PING_SECONDS,
            ws_ping_timeout=None,
            lifespan="off",
            interface="asgi3",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=limits.IDLE_SECONDS,
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )
        super().__init__(config)
        self._refusals = refusals
        self._tls = tls
        logging.getLogger("uvicorn.error").addFilter(_is_our_fault)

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
            self._refusals, config=self.config, server_state=self.server_state, app_state={}
        )

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield


def _is_our_fault(record: logging.LogRecord) -> bool:
    """uvicorn logs a traceback for each text frame that is not UTF-8."""
    return record.funcName != "send_receive_event_to_app"
