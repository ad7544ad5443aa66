"""What a call must pass before it reaches a route: its site, its token and the limits."""

import asyncio
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from codedcast import events
from codedcast_server import limits
from codedcast_server.metrics import Metrics
from codedcast_server.settings import Settings

# Everything else is a page or a script that is the same on every server.
_PRIVATE = ("/api/", "/metrics")
_MOST = {"http": limits.MAX_CALLS, "websocket": limits.MAX_SOCKETS}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().rstrip(".") == "localhost"


def refusal(status: int, reason: str) -> JSONResponse:
    safe = reason.encode(errors="backslashreplace").decode()
    return JSONResponse({"detail": safe}, status, _HEADERS.get(status))


class Guards:
    def __init__(self, app: ASGIApp, settings: Settings, metrics: Metrics) -> None:
        self._app = app
        self._token = settings.token
        self._hosts = {host.lower().strip("[]") for host in settings.allowed_hosts}
        # Off loopback the server has names that it cannot know, and the token keeps pages out.
        self._any_host = not self._hosts and not is_loopback(settings.host)
        self._metrics = metrics
        self._open = dict.fromkeys(_MOST, 0)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        kind, headers = scope["type"], Headers(scope=scope)
        self._open[kind] += 1
        try:
            try:
                self._check_site(headers)
                if kind == "websocket" or scope["path"].startswith(_PRIVATE):
                    self._check_token(headers)
                if self._open[kind] > _MOST[kind]:
                    what = "calls" if kind == "http" else "clients' connections"
                    raise HTTPException(429, f"the limit of {_MOST[kind]:,} open {what} is reached")
                if kind == "http":
                    receive = await _buffered(headers, receive)
            except HTTPException as error:
                self._metrics.refusals.labels(error.status_code).inc()
                events.warning("refused", status=error.status_code, reason=error.detail)
                await refusal(error.status_code, error.detail)(scope, receive, send)
            else:
                await self._app(scope, receive, send)
        finally:
            self._open[kind] -= 1

    def _check_site(self, headers: Headers) -> None:
        """A name that was rebound to this address shows in Host, and a foreign page in Origin."""
        host = headers.get("host", "").lower()
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            name = ""
        if "@" in host or not (self._any_host or is_loopback(name) or name in self._hosts):
            raise HTTPException(
                403, f"this server does not answer to {host[:100]!r}: add it with --allow-host"
            )
        origin = headers.get("origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise HTTPException(403, f"a page from {origin[:100]!r} may not call this server")

    def _check_token(self, headers: Headers) -> None:
        if self._token is None:
            return
        kind, _, given = headers.get("authorization", "").partition(" ")
        right = hmac.compare_digest(given.strip().encode(), self._token.encode())
        if not right or kind.lower() != "bearer":
            raise HTTPException(401, "send the server's token as `Authorization: Bearer TOKEN`")


async def _buffered(headers: Headers, receive: Receive) -> Receive:
    """Read the body within its limits, and return a `receive` that gives it again."""
    too_large = HTTPException(413, f"the limit for a body is {limits.MAX_BODY_BYTES:,} bytes")
    if int(headers.get("content-length", 0)) > limits.MAX_BODY_BYTES:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            while (message := await receive())["type"] == "http.request":
                body += message.get("body", b"")
                if len(body) > limits.MAX_BODY_BYTES:
                    raise too_large
                if not message.get("more_body"):
                    message = {"type": "http.request", "body": bytes(body)}
                    break
    except TimeoutError:
        raise HTTPException(408, f"a body must arrive within {limits.BODY_SECONDS} s") from None
    unread = [message]

    async def again() -> Message:
        return unread.pop() if unread else await receive()

    return again
