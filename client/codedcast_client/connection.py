"""Stay connected to the server: carry the dialogue, and come back whenever it breaks."""

import asyncio
import random
import ssl
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from codedcast import events
from codedcast.errors import CodedcastError, InputError, WireError
from codedcast.wire.frames import MAX_FRAME, MAX_SERVER_MESSAGE, Parser, control_frames
from codedcast.wire.messages import (
    CHANNEL_PATH,
    PING_SECONDS,
    SILENCE_SECONDS,
    Close,
    Control,
    Welcome,
    close_reason,
)
from codedcast_client.dialogue import Dialogue
from codedcast_client.intake import Intake
from codedcast_client.settings import Settings

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0


class Client:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._tls = settings.server.tls()
        self._wire_bytes = 0
        self._pause = _FIRST_PAUSE
        self._complaint = ""
        self._dialogue = Dialogue(settings, lambda: self._wire_bytes)

    async def run(self) -> None:
        """Until it is cancelled, or meets a fault that another attempt would not cure."""
        while True:
            try:
                await self._connect()
            except (OSError, WebSocketException, WireError) as error:
                reason = str(error) or type(error).__name__
                self._raise_if_final(error, repeated=reason == self._complaint)
                if reason != self._complaint:
                    self._complaint = reason
                    events.warning("reconnecting", name=self._settings.name, reason=reason)
            await asyncio.sleep(self._pause * random.uniform(0.5, 1))
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    def close(self) -> None:
        """Call it once no thread works for this client any more."""
        self._dialogue.close()

    async def _connect(self) -> None:
        server = self._settings.server
        async with _ConnectHere(
            server.websocket + CHANNEL_PATH,
            additional_headers=server.headers,
            ssl=self._tls,
            proxy=None,
            compression=None,
            max_size=MAX_FRAME,
            max_queue=2,
            open_timeout=SILENCE_SECONDS,
            ping_interval=PING_SECONDS,
            ping_timeout=None,
            close_timeout=1,
        ) as socket:
            watch = asyncio.create_task(self._watch(socket))
            try:
                await self._converse(socket)
            finally:
                watch.cancel()

    async def _watch(self, socket: ClientConnection) -> None:
        """Any bytes show that the server lives: on a slow link, a pong is stuck behind data."""
        silent = 0
        while silent < SILENCE_SECONDS:
            before = self._wire_bytes
            await asyncio.sleep(1)
            reading = socket.transport.is_reading()
            silent = silent + 1 if reading and self._wire_bytes == before else 0
        socket.transport.abort()

    async def _converse(self, socket: ClientConnection) -> None:
        async def send(message: Control) -> None:
            for frame in control_frames(message):
                await socket.send(frame)

        parser, intake = Parser(MAX_SERVER_MESSAGE), Intake(socket, self._count)
        try:
            await send(self._dialogue.hello())
            if not isinstance(parser.parse(await intake.receive()), Welcome):
                raise WireError("the server's first message is no welcome")
            self._complaint = ""
            events.event("connected", name=self._settings.name, server=self._settings.server.http)
            while True:
                message = parser.parse(await intake.receive())
                if message is not None and (answer := await self._dialogue.answer(message)):
                    await send(answer)
                    self._pause = _FIRST_PAUSE
        except CodedcastError as error:
            await socket.close(Close.PROTOCOL_ERROR, close_reason(error))
            raise

    def _count(self, size: int) -> None:
        self._wire_bytes += size

    def _raise_if_final(self, error: Exception, repeated: bool) -> None:
        url = self._settings.server.http
        if isinstance(error, ssl.SSLCertVerificationError):
            raise InputError(
                f"the certificate of {url} is not trusted ({error.verify_message}): "
                "give its authority with --ca-file"
            ) from None
        # The handshake has no checksum, so a single refusal may be damage on the way.
        if isinstance(error, InvalidStatus) and repeated:
            status = error.response.status_code
            if status == 401:
                raise InputError(f"{url} wants its token: give the right one with --token")
            if 300 <= status < 500 and status not in (400, 408, 429):
                body = bytes(error.response.body)[:300].decode(errors="replace")
                raise InputError(f"{url} refused the connection with status {status}: {body}")
        if (
            isinstance(error, ConnectionClosed)
            and error.rcvd is not None
            and Close.BAD_HELLO <= error.rcvd.code < Close.PROTOCOL_ERROR
        ):
            raise InputError(f"{url} refused {self._settings.name}: {error.rcvd.reason}")


class _ConnectHere(connect):
    """A server's redirect is data too: following it would take the token elsewhere."""

    def process_redirect(self, exc: Exception) -> Any:
        return exc
