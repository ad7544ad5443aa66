"""Calls to a server's API, with its refusals as our own errors."""

import re
import ssl
from typing import Any

import httpx

from codedcast.errors import CodedcastError, InputError
from codedcast_client.address import Address

Document = dict[str, Any]

# OpenSSL's codes for a certificate of another host name or address.
_WRONG_NAME = (62, 64)
_NOT_TLS = ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE")


class UnavailableError(CodedcastError):
    """The server does not answer, or cannot do this yet."""


class TooManyError(UnavailableError):
    """A limit of the server is reached, and it has not accepted the call."""


class Remote:
    """Loading authorities is slow, so many of these may share one `tls`."""

    def __init__(
        self, address: Address, tls: ssl.SSLContext | None = None, patience: float = 60
    ) -> None:
        self.url = address.http
        self._patience = patience
        self._client = httpx.Client(
            headers=address.headers, verify=tls or address.tls() or False, trust_env=False
        )

    def close(self) -> None:
        self._client.close()

    def call(self, path: str, body: object = None, wait: float | None = None) -> Document:
        """GET, or POST if there is a body. `wait` is how long the server may hold its answer."""
        query = "" if wait is None else f"?wait=true&timeout={wait:f}"
        return self._document(self._send(f"/api/v1{path}{query}", body, wait or 0))

    def metric(self, name: str) -> float | None:
        found = re.search(rf"^{re.escape(name)} ([\d.e+]+)$", self._send("/metrics").text, re.M)
        return float(found[1]) if found else None

    def _send(self, path: str, body: object = None, wait: float = 0) -> httpx.Response:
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
        if isinstance(error, httpx.RemoteProtocolError) and self.url.startswith("http://"):
            reason += " (if it serves TLS, use https://)"
        return UnavailableError(f"no answer from the server at {self.url}: {reason}")

    def _document(self, response: httpx.Response) -> Document:
        try:
            document = response.json()
        except ValueError:
            document = None
        status = response.status_code
        if not isinstance(document, dict) or not (response.is_success or "detail" in document):
            raise InputError(f"{self.url} answers with status {status}, and not as codedcast does")
        if status == 401:
            raise InputError(f"{self.url} wants its token: give the right one with --token")
        if status in (409, 429):
            raise (TooManyError if status == 429 else UnavailableError)(document["detail"])
        if not response.is_success:
            raise (InputError if status < 500 else CodedcastError)(document["detail"])
        return document
