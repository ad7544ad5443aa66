"""Calls to a server's API, with its refusals as our own errors."""

from typing import Any

import httpx

from codedcast.errors import CodedcastError, InputError
from codedcast_client.address import Address

Document = dict[str, Any]

_ANSWER_SECONDS = 60


class UnavailableError(CodedcastError):
    """The server does not answer, or cannot do this yet."""


class Remote:
    def __init__(self, address: Address) -> None:
        self.url = address.http
        self._client = httpx.Client(
            base_url=f"{self.url}/api/v1",
            headers=address.headers,
            verify=address.tls() or False,
            trust_env=False,
        )

    def close(self) -> None:
        self._client.close()

    def call(self, path: str, body: object = None, wait: float | None = None) -> Document:
        """GET, or POST if there is a body. `wait` is how long the server may hold its answer."""
        try:
            response = self._client.request(
                "GET" if body is None else "POST",
                path,
                json=body,
                params=None if wait is None else {"wait": "true", "timeout": wait},
                timeout=_ANSWER_SECONDS + (wait or 0),
            )
        except UnicodeEncodeError:
            raise InputError("a name must be valid UTF-8 to be sent to the server") from None
        except httpx.HTTPError as error:
            reason = str(error) or type(error).__name__
            if "CERTIFICATE_VERIFY_FAILED" in reason:
                raise InputError(
                    f"the certificate of {self.url} is not trusted: "
                    "give its authority with --ca-file"
                ) from None
            raise UnavailableError(f"no answer from the server at {self.url}: {reason}") from None
        return self._document(response)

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
            raise UnavailableError(document["detail"])
        if not response.is_success:
            raise (InputError if status < 500 else CodedcastError)(document["detail"])
        return document
