"""Answering one HTTP request: the guards, then a file, a folder or the gateway's own state."""

import asyncio
import binascii
import secrets
import time
from base64 import b64decode
from collections import Counter
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator, Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass
from email.utils import formatdate
from functools import lru_cache
from typing import Any
from urllib.parse import quote

from codedcast import events
from codedcast.coding.program import Buffer
from codedcast.errors import Unavailable
from codedcast.stream.files import File
from codedcast.stream.wants import Range
from codedcast.values.names import printable
from codedcast.web.hosts import Hosts
from codedcast.web.server import HttpConnection, Peer
from codedcast_client.catalogue import Catalogue
from codedcast_client.gateway import limits
from codedcast_client.gateway.conditions import asked_ranges, failed_condition
from codedcast_client.gateway.pages import content_type, index_page
from codedcast_client.gateway.reading import Readers

RESERVED = ".codedcast/"
_METHODS = "GET, HEAD, OPTIONS"
_REFUSAL_HEADERS = {
    401: {"www-authenticate": 'Basic realm="codedcast", charset="UTF-8"'},
    405: {"allow": _METHODS},
    429: {"retry-after": "1"},
    503: {"retry-after": "1"},
}
_TURN_BYTES = 512 << 10
_END = {"type": "http.response.body"}

Body = AsyncGenerator[Buffer]
Send = Callable[[dict[str, Any]], Awaitable[None]]


@dataclass(slots=True)
class Answer:
    status: int
    headers: dict[str, str]
    body: bytes | Body = b""
    file: File | None = None


@dataclass(frozen=True)
class Access:
    """Who may read. `origins` are the sites whose pages may."""

    hosts: Hosts
    password: bytes | None
    origins: Sequence[str]


class App:
    """It is plain ASGI, since a framework would take as long as the rest of a small answer.

    `own_pages` are those under the reserved prefix. Of them, only `healthz` needs no password.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        readers: Readers,
        access: Access,
        own_pages: dict[str, Callable[[], Answer]],
    ) -> None:
        self.answers: Counter[int] = Counter()
        self.reading = self.cut = 0
        self._catalogue = catalogue
        self._readers = readers
        self._access = access
        self._own_pages = own_pages
        self._log = events.Throttle()

    async def __call__(self, scope: dict[str, Any], _receive: object, send: Send) -> None:
        connection: HttpConnection = scope["state"]["connection"]
        headers: dict[str, str] = {}
        for field, text in scope["headers"]:
            name, value = field.decode("latin-1"), text.decode("latin-1").strip(" \t")
            headers[name] = f"{headers[name]}, {value}" if name in headers else value
        task = asyncio.current_task()
        assert task is not None

        def leave(_lost: object) -> None:
            task.cancel()

        connection.lost.add_done_callback(leave)
        try:
            await self._send(scope, headers, send)
        except Unavailable as error:
            # It is too late for a status. A cut is an error that no reader can miss.
            self.cut += 1
            self._log.warning("cut", "answer_cut", path=scope["path"], reason=error)
            connection.lost.remove_done_callback(leave)
            connection.transport.abort()
            await asyncio.shield(connection.lost)
        except asyncio.CancelledError:
            if not connection.lost.done():
                raise
        finally:
            connection.lost.remove_done_callback(leave)

    def refuse(
        self, status: int, reason: str, peer: Peer
    ) -> tuple[list[tuple[bytes, bytes]], bytes]:
        """For what is refused before it becomes a request."""
        answer = self._refusal(status, reason, peer)
        assert isinstance(answer.body, bytes)
        fields = self._fields(answer, {}).items()
        return [(name.encode(), value.encode("latin-1")) for name, value in fields], answer.body

    def _answer(self, scope: dict[str, Any], headers: dict[str, str]) -> Answer:
        method, peer, name = scope["method"], scope["client"], _resolved(scope["path"])
        hosts = [text.decode("latin-1") for field, text in scope["headers"] if field == b"host"]
        # Only HTTP/1.0 may leave Host out, and no browser does.
        if (hosts or scope["http_version"] != "1.0") and (no := self._access.hosts.refusal(hosts)):
            return self._refusal(*no, peer)
        if method == "OPTIONS":
            return Answer(204, {"allow": _METHODS} | self._preflight(headers))
        if name != f"{RESERVED}healthz" and not self._has_password(headers):
            return self._refusal(401, "send the gateway's password, under any user name", peer)
        if method not in ("GET", "HEAD"):
            return self._refusal(405, "a gateway only reads: it takes GET and HEAD", peer)
        if name is None:
            return self._refusal(400, "this path leads out of the library", peer)
        if name.startswith(RESERVED) and (page := self._own_pages.get(name[len(RESERVED) :])):
            return page()
        if not self._catalogue.is_known:
            reason = self._readers.problem or "the server is still reading or placing it"
            return self._refusal(503, f"this client does not know the library yet: {reason}", peer)
        is_folder = not name or name.endswith("/")
        if (file := self._catalogue.file(f"{name}index.html" if is_folder else name)) is not None:
            return self._file(file, method, headers)
        if is_folder and (entries := self._catalogue.folder(name)) is not None:
            page_headers = {
                "content-type": "text/html; charset=utf-8",
                "content-security-policy": "default-src 'none'",
                "cache-control": "no-cache",
            }
            return Answer(200, page_headers, _flowing(index_page(name, entries)))
        if self._catalogue.folder(f"{name}/") is not None:
            return Answer(301, {"location": f"./{quote(name.rpartition('/')[2])}/"})
        return _plain(404, f"the library has no file or folder {name[:200]!r}")

    def _file(self, file: File, method: str, headers: dict[str, str]) -> Answer:
        size, kind, tag = file.size, content_type(file.name), f'"{file.digest.hex()}"'
        fields, modified = {"etag": tag, "accept-ranges": "bytes"}, None
        if file.mtime is not None and file.mtime[0] >= 0:
            modified = min(file.mtime[0], int(time.time()))
            fields["last-modified"] = _date(modified)
        if status := failed_condition(headers, tag, modified):
            return Answer(status, fields)
        ranges = asked_ranges(headers, size, tag, modified) if method == "GET" else None
        if ranges is None:
            fields |= {"content-type": kind, "content-length": str(size)}
            return Answer(200, fields, self._readers.read(file, (0, size)), file)
        if not ranges:
            return Answer(416, fields | {"content-range": f"bytes */{size}"})
        length = sum(end - start for start, end in ranges)
        if len(ranges) == 1:
            fields |= {"content-type": kind, "content-length": str(length)}
            fields["content-range"] = _content_range(ranges[0], size)
            return Answer(206, fields, self._readers.read(file, ranges[0]), file)
        boundary = secrets.token_hex(16)
        head = f"\r\n--{boundary}\r\nContent-Type: {kind}\r\nContent-Range: %s\r\n\r\n"
        texts = [*(head % _content_range(each, size) for each in ranges), f"\r\n--{boundary}--\r\n"]
        fields["content-type"] = f"multipart/byteranges; boundary={boundary}"
        fields["content-length"] = str(length + sum(map(len, texts)))
        return Answer(206, fields, self._parts(file, ranges, texts), file)

    async def _parts(self, file: File, ranges: list[Range], texts: list[str]) -> Body:
        """Each text goes with the first bytes after it, so that a first miss can be a 503."""
        for within, text in zip(ranges, texts, strict=False):
            before = text.encode()
            async with aclosing(self._readers.read(file, within)) as parts:
                async for part in parts:
                    yield before + part
                    before = b""
        yield texts[-1].encode()

    async def _send(self, scope: dict[str, Any], headers: dict[str, str], send: Send) -> None:
        answer, shared = self._answer(scope, headers), self._sharing(headers)

        def begin(first: Buffer) -> None:
            connection: HttpConnection = scope["state"]["connection"]
            connection.begin_answer(answer.status, self._fields(answer, shared), first)

        while not isinstance(answer.body, bytes) and scope["method"] != "HEAD":
            if (refusal := await self._stream(answer.body, begin, send)) is None:
                return
            if refusal[0] == 503 and answer.file and await self._is_replaced(answer.file):
                answer = self._answer(scope, headers)
            else:
                answer = self._refusal(*refusal, scope["client"])
        begin(answer.body if isinstance(answer.body, bytes) else b"")
        await send(_END)

    async def _is_replaced(self, file: File) -> bool:
        """The server may be about to announce the version that has taken this one's place."""
        end = time.monotonic() + limits.UPDATE_SECONDS
        while self._catalogue.file(file.name) == file:
            if self._readers.problem is not None or time.monotonic() > end:
                return False
            await asyncio.sleep(0.05)
        return True

    async def _stream(
        self, body: Body, begin: Callable[[Buffer], None], send: Send
    ) -> tuple[int, str] | None:
        """The head waits for the first bytes. Give a status and a reason if there are none."""
        if self.reading >= limits.MAX_READERS:
            return 429, f"the limit of {limits.MAX_READERS} answers under way is reached"
        self.reading += 1
        try:
            try:
                part = await anext(body, b"")
            except Unavailable as error:
                return 503, str(error)
            begin(part)
            turn = 0
            async for part in body:
                await send({"type": "http.response.body", "body": part, "more_body": True})
                if (turn := turn + len(part)) >= _TURN_BYTES:
                    # Cached bytes for a quick reader would never let anyone else in.
                    turn = 0
                    await asyncio.sleep(0)
            await send(_END)
            return None
        finally:
            self.reading -= 1
            await body.aclose()

    def _fields(self, answer: Answer, shared: dict[str, str]) -> dict[str, str]:
        self.answers[answer.status] += 1
        fields = {**answer.headers, **shared, "x-content-type-options": "nosniff"}
        if isinstance(answer.body, bytes) and answer.status not in (204, 304):
            fields["content-length"] = str(len(answer.body))
        return fields

    def _refusal(self, status: int, reason: str, peer: Peer) -> Answer:
        self._log.warning(status, "refused", status=status, peer=peer and peer[0], reason=reason)
        return _plain(status, reason)

    def _has_password(self, headers: dict[str, str]) -> bool:
        if self._access.password is None:
            return True
        scheme, _, encoded = headers.get("authorization", "").partition(" ")
        with suppress(binascii.Error, ValueError):
            given = b64decode(encoded.strip(), validate=True).partition(b":")[2]
            return scheme.lower() == "basic" and secrets.compare_digest(
                given, self._access.password
            )
        return False

    def _sharing(self, headers: dict[str, str]) -> dict[str, str]:
        """What lets another site's page read the answer, if it may."""
        if not (origins := self._access.origins):
            return {}
        fields = {"vary": "Origin"}
        if (origin := headers.get("origin", "").lower()) in origins and origin != "*":
            fields["access-control-allow-origin"] = origin
            fields["access-control-allow-credentials"] = "true"
        elif "*" in origins:
            fields["access-control-allow-origin"] = "*"
        else:
            return fields
        return fields | {"access-control-expose-headers": "Accept-Ranges, Content-Range, ETag"}

    def _preflight(self, headers: dict[str, str]) -> dict[str, str]:
        if "access-control-allow-origin" not in self._sharing(headers):
            return {}
        conditions = "If-Match, If-None-Match, If-Modified-Since, If-Unmodified-Since, If-Range"
        return {
            "access-control-allow-methods": _METHODS,
            "access-control-allow-headers": f"Authorization, Range, {conditions}",
            "access-control-max-age": "600",
        }


def _plain(status: int, reason: str) -> Answer:
    headers = {"content-type": "text/plain; charset=utf-8", "cache-control": "no-store"}
    body = f"{printable(reason)}\n".encode()
    return Answer(status, headers | _REFUSAL_HEADERS.get(status, {}), body)


@lru_cache(maxsize=64)
def _resolved(path: str) -> str | None:
    """The name that a path stands for. apt asks for `repository/./Packages`."""
    parts: list[str] = []
    for part in path.split("/"):
        if part == "..":
            if not parts:
                return None
            parts.pop()
        elif part not in ("", "."):
            parts.append(part)
    return "/".join(parts) + "/" * bool(parts and path.endswith(("/", "/.", "/..")))


def _content_range(within: Range, size: int) -> str:
    return f"bytes {within[0]}-{within[1] - 1}/{size}"


@lru_cache(maxsize=256)
def _date(seconds: int) -> str:
    return formatdate(seconds, usegmt=True)


async def _flowing(parts: Iterator[bytes]) -> Body:
    for part in parts:
        yield part
