"""Calls to a server's API, with its refusals as our own errors."""

import re
import ssl
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import httpx

from codedcast.errors import CodedcastError, InputError
from codedcast_client.address import Address

Document = dict[str, Any]
Say = Callable[[str], None]

# OpenSSL's codes for a certificate of another host name or address.
_WRONG_NAME = (62, 64)
_NOT_TLS = ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE")
# What proxies answer in place of a server that is away. Of these it sends only 404 itself.
_GATEWAY = (404, 502, 503, 504)
_RETRY_SECONDS = 0.25
# Until the server has answered once, a 404 or a broken connection may mean a wrong URL.
_DOUBT_SECONDS = 10
# A call that is held until the deadline needs a moment for its answer.
GRACE_SECONDS = 2


class UnavailableError(CodedcastError):
    """The server does not answer, or cannot do this yet."""


class TooManyError(UnavailableError):
    """A limit of the server is reached, and it has not accepted the call."""


class AwayError(UnavailableError):
    """The server itself has not answered. `status` is a proxy's, if that has.

    If the call was `sent`, the server may have carried it out.
    """

    def __init__(self, message: str, status: int | None = None, sent: bool = True) -> None:
        super().__init__(message)
        self.status, self.sent = status, sent


class _NotFoundError(AwayError, InputError):
    """If it lasts, the address is at fault."""


class Remote:
    """Loading authorities is slow, so many of these may share one `tls`.

    No call outlasts `deadline`, a moment of `time.monotonic`, by more than the grace.
    """

    def __init__(
        self,
        address: Address,
        tls: ssl.SSLContext | None = None,
        patience: float = 60,
        deadline: float | None = None,
    ) -> None:
        self.url = address.http
        self.deadline = deadline
        self._patience = patience
        self._reached = False
        self._client = httpx.Client(
            headers=address.headers, verify=tls or address.tls() or False, trust_env=False
        )

    def close(self) -> None:
        self._client.close()

    def call(self, path: str, body: object = None, wait: float | None = None) -> Document:
        """GET, or POST if there is a body. `wait` is how long the server may hold its answer."""
        query = "" if wait is None else f"?wait=true&timeout={wait:f}"
        return self._document(self._send(f"/api/v1{path}{query}", body, wait or 0))

    def insist(
        self,
        path: str,
        body: object = None,
        wait: float | None = None,
        say: Say = lambda _: None,
    ) -> Document:
        """A call that may be repeated, and is for as long as the server is away or busy.

        That is until the deadline, or without one for the patience. If nothing has ever
        listened at this address, it is not repeated.
        """
        began, sent = time.monotonic(), False
        end = began + self._patience if self.deadline is None else self.deadline
        while True:
            try:
                return self.call(path, body, wait)
            except TooManyError:
                if body is not None or time.monotonic() > end:
                    raise
            except AwayError as error:
                sent |= error.sent
                self._reached |= error.status not in (None, 404)
                doubtful = sent and time.monotonic() < began + _DOUBT_SECONDS
                if time.monotonic() > end or not (self._reached or doubtful):
                    raise
                say(f"Waiting for the server: {error}")
            time.sleep(_RETRY_SECONDS)
            wait = wait and max(0, min(wait, end - time.monotonic()))

    def metric(self, name: str) -> float | None:
        found = re.search(rf"^{re.escape(name)} ([\d.e+]+)$", self._send("/metrics").text, re.M)
        return float(found[1]) if found else None

    def _send(self, path: str, body: object = None, wait: float = 0) -> httpx.Response:
        """httpx times each read, so it would wait for ever on a peer that dribbles."""
        if self.deadline is None:
            return self._exchange(path, body, wait)
        outcome: Future[httpx.Response] = Future()

        def exchange() -> None:
            try:
                outcome.set_result(self._exchange(path, body, wait))
            except Exception as error:
                outcome.set_exception(error)

        try:
            if (left := self.deadline + GRACE_SECONDS - time.monotonic()) > 0:
                threading.Thread(target=exchange, daemon=True).start()
            return outcome.result(min(left, threading.TIMEOUT_MAX))
        except TimeoutError:
            raise AwayError(f"no answer from the server at {self.url} in the time given") from None

    def _exchange(self, path: str, body: object, wait: float) -> httpx.Response:
        try:
            return self._client.request(
                "GET" if body is None else "POST",
                self.url + path,
                json=body,
                timeout=self._patience + wait,
            )
        except UnicodeEncodeError:
            raise InputError("a name must be valid UTF-8 to be sent to the server") from None
        except httpx.InvalidURL as error:
            raise InputError(f"the server's URL {self.url} is not usable: {error}") from None
        except httpx.HTTPError as error:
            raise self._failure(error) from None

    def _failure(self, error: httpx.HTTPError) -> CodedcastError:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, ssl.SSLError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, ssl.SSLCertVerificationError):
            advice = (
                "use the name that it was made for"
                if cause.verify_code in _WRONG_NAME
                else "give --ca-file the authority that signed a valid one"
            )
            reason = cause.verify_message.rstrip(".")
            return InputError(f"the certificate of {self.url} is not trusted ({reason}): {advice}")
        if cause is not None and cause.reason in _NOT_TLS:
            return InputError(
                f"{self.url} does not speak TLS: use http://, or serve with --tls-cert"
            )
        reason = str(error).rstrip(".") or type(error).__name__
        plain = self.url.startswith("http://") and not self._reached
        if isinstance(error, httpx.RemoteProtocolError) and plain:
            reason += " (if it serves TLS, use https://)"
        sent = not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
        return AwayError(f"no answer from the server at {self.url}: {reason}", sent=sent)

    def _document(self, response: httpx.Response) -> Document:
        try:
            document = response.json()
        except ValueError:
            document = None
        status = response.status_code
        ours = status == 404 and isinstance(document, dict) and document.keys() == {"detail"}
        if status in _GATEWAY and not ours:
            kind = _NotFoundError if status == 404 else AwayError
            doubt = "the URL is wrong, or " if status == 404 else ""
            raise kind(
                f"{self.url} answers with status {status}, and not as codedcast does: "
                f"{doubt}a proxy does not reach the server",
                status,
            )
        if not isinstance(document, dict) or not (response.is_success or "detail" in document):
            raise InputError(f"{self.url} answers with status {status}, and not as codedcast does")
        self._reached = True
        if status == 401:
            raise InputError(f"{self.url} wants its token: give the right one with --token")
        if status in (409, 429):
            raise (TooManyError if status == 429 else UnavailableError)(document["detail"])
        if not response.is_success:
            raise (InputError if status < 500 else CodedcastError)(document["detail"])
        return document
