"""Calls to an S3 bucket, through obstore, with its failures as `OSError`s that say what to do."""

import asyncio
import errno
import os
import re
import threading
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Future, wait
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import urlsplit

from obstore.exceptions import BaseError, InvalidPathError, PreconditionError
from obstore.store import S3Store

from codedcast.errors import InputError
from codedcast_server.metrics import FETCHED_BYTES
from codedcast_server.model.backend import stopping

if TYPE_CHECKING:
    from obstore import ObjectMeta

T = TypeVar("T")

# Throttling, time-outs and 5xx are retried for so long, with pauses that double.
RETRY_SECONDS = 30.0
SILENCE_SECONDS = 10.0
# Once that has failed, so does every call for a moment. Otherwise each file would wait anew.
REST_SECONDS = 2.0
_CALLS_AT_ONCE = 16
_PAGE = 1_000
_KEYS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
_SECRETS = (*_KEYS, "AWS_SESSION_TOKEN", "AWS_TOKEN")
_ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_ADVICE = {
    301: "set AWS_REGION to the bucket's region",
    400: "check AWS_REGION, AWS_ENDPOINT_URL and any AWS_SESSION_TOKEN",
    401: f"check {_KEYS[0]} and {_KEYS[1]}",
    403: f"check {_KEYS[0]} and {_KEYS[1]}, and that they may list and read the bucket",
    404: "check the bucket's name and AWS_ENDPOINT_URL",
}


class ObjectStore:
    """Calls run on an event loop of their own, so many overlap, and none delays the server's end.

    The `errno` of a failure is ENOENT for an object that is gone, ESTALE for one that has changed,
    EINVAL for a fault in the settings, and EIO for one that may pass.
    """

    def __init__(self, url: str, ask_metadata: bool) -> None:
        self._store = _connect(url, ask_metadata, os.environ)
        self._outage: tuple[float, OSError] | None = None
        self._turns = asyncio.Semaphore(_CALLS_AT_ONCE)
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, name="object store", daemon=True).start()

    def pages(self, folder: str = "", after: str | None = None) -> Iterator[list["ObjectMeta"]]:
        stream = self._store.list(folder or None, offset=after, chunk_size=_PAGE)

        async def next_page() -> list["ObjectMeta"]:
            nonlocal stream
            try:
                return list(await anext(stream, []))
            except BaseError:
                # A stream that has failed would go on as if it had ended.
                stream = self._store.list(folder or None, offset=after, chunk_size=_PAGE)
                raise

        while page := result(self._start(next_page)):
            after = page[-1]["path"]
            yield page

    def head(self, name: str) -> "ObjectMeta":
        return result(self._start(lambda: self._store.head_async(name)))

    def fetch(self, name: str, tag: str, start: int, end: int) -> Future[memoryview]:
        """Bytes of the version that has this ETag, and of no other."""

        async def get() -> memoryview:
            options: Any = {"range": (start, end), "if_match": tag}
            answer = await self._store.get_async(name, options=options)
            # Some stores ignore the condition.
            if (answer.meta["e_tag"] or "").strip('"') != tag.strip('"'):
                raise PreconditionError
            data = memoryview(await answer.bytes_async())
            FETCHED_BYTES.inc(len(data))
            if len(data) != end - start:
                raise PreconditionError
            return data

        return self._start(get)

    def _start(self, call: Callable[[], Awaitable[T]]) -> Future[T]:
        """obstore's own retries are off, since they miss a listing whose answer breaks off."""

        async def run() -> T:
            async with self._turns:
                if self._outage and time.monotonic() < self._outage[0]:
                    raise OSError(*self._outage[1].args)
                end, pause = time.monotonic() + RETRY_SECONDS, RETRY_SECONDS / 300
                while True:
                    try:
                        return await call()
                    except (BaseError, OSError, ValueError) as error:
                        failure = _explain(error)
                    if failure.errno != errno.EIO:
                        raise failure
                    if time.monotonic() > end:
                        self._outage = (time.monotonic() + REST_SECONDS, failure)
                        raise failure
                    await asyncio.sleep(min(pause, end - time.monotonic()))
                    pause = min(2 * pause, RETRY_SECONDS / 6)

        return asyncio.run_coroutine_threadsafe(run(), self._loop)


def result(future: Future[T]) -> T:
    while not future.done() and not wait([future], 0.1).done:
        if stopping.is_set():
            raise CancelledError
    return future.result()


def _connect(url: str, ask_metadata: bool, variables: Mapping[str, str]) -> S3Store:
    """obstore reads the variables itself, but would panic at one that is malformed."""
    bucket, _, prefix = url.removeprefix("s3://").partition("/")
    if not re.fullmatch(r"[\w.-]{1,255}", bucket, re.ASCII):
        raise InputError("a bucket is named as in s3://films/silent, with no keys, host or port")
    for name in (*_SECRETS, "AWS_REGION", "AWS_DEFAULT_REGION"):
        if not re.fullmatch(r"[!-~]*", variables.get(name, "")):
            raise InputError(f"{name} holds a space, a line end or a character that is not ASCII")
    is_public = variables.get("AWS_SKIP_SIGNATURE", "").lower() in ("true", "1", "yes", "on", "y")
    if not (all(map(variables.get, _KEYS)) or is_public or ask_metadata):
        raise InputError(
            f"{url} needs keys: set {_KEYS[0]} and {_KEYS[1]}, or AWS_SKIP_SIGNATURE=true for a "
            "public bucket, or let --cloud-credentials ask this machine's cloud for them"
        )
    options: Any = {"timeout": "10m", "read_timeout": timedelta(seconds=SILENCE_SECONDS)}
    if name := next((name for name in _ENDPOINTS if name in variables), ""):
        options["allow_http"] = _check_endpoint(name, variables[name]) == "http"
    if authority := variables.get("AWS_CA_BUNDLE"):
        try:
            options["root_certificate"] = Path(authority).read_bytes()
        except OSError as error:
            raise InputError(f"cannot read AWS_CA_BUNDLE, {authority}: {error.strerror}") from None
    retries: Any = {"max_retries": 0}
    try:
        return S3Store(
            bucket, prefix=prefix.strip("/") or None, client_options=options, retry_config=retries
        )
    except (BaseError, ValueError) as error:
        raise InputError(f"cannot use {url}: {_summary(error)}") from None


def _check_endpoint(name: str, endpoint: str) -> str:
    """Return its scheme."""
    try:
        parts = urlsplit(endpoint)
        if re.fullmatch(r"https?://[\w.:/\[\]~-]+", endpoint, re.ASCII) and parts.hostname:
            return parts.scheme if parts.port != 0 else ""
    except ValueError:
        pass
    raise InputError(f"{name} must be a URL such as https://s3.example.org, with no keys in it")


def _explain(error: Exception) -> OSError:
    """Of an answer only the status and the code are repeated, since S3 echoes the keys in it."""
    text = str(error)
    if isinstance(error, PreconditionError):
        return OSError(errno.ESTALE, "it has changed in the bucket")
    if isinstance(error, ValueError):
        return OSError(errno.EINVAL, "no object can have this name")
    if isinstance(error, InvalidPathError):
        return OSError(errno.EINVAL, f"{_summary(error)}: rename that object")
    if isinstance(error, FileNotFoundError) and "NoSuchBucket" not in text:
        return OSError(errno.ENOENT, "it is not in the bucket")
    if "redirect without LOCATION" in text:
        text = "status code: 301"
    if not (found := re.search(r"status code: (\d+)", text)):
        cause = "it timed out" if re.search("timed? ?out", text, re.I) else "the connection failed"
        if "ertificate" in text:
            cause = "its certificate is not trusted, so give AWS_CA_BUNDLE its authority"
        return OSError(errno.EIO, f"no answer from the object store: {cause}")
    status, code = int(found[1]), re.search(r"<Code>(\w+)</Code>", text)
    answer = f"the object store answers {status}{f' {code[1]}' if code else ''}"
    if status in _ADVICE:
        return OSError(errno.EINVAL, f"{answer}: {_ADVICE[status]}")
    return OSError(errno.EIO, answer)


def _summary(error: Exception) -> str:
    text = str(error).partition("\n\nDebug source")[0]
    for secret in filter(None, map(os.environ.get, _SECRETS)):
        text = text.replace(secret, "…")
    return text[:300]
