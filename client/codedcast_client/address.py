"""Where a server is, and what it takes to be let in."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from codedcast.errors import InputError
from codedcast.formats.text import read_text
from codedcast.values.names import check_token

if TYPE_CHECKING:
    import ssl

_SECURE = {"http": False, "ws": False, "https": True, "wss": True}
# OpenSSL's codes for why it refuses a certificate.
_OUT_OF_DATE, _WRONG_NAME, _WRONG_SIGNER = (9, 10), (62, 64), (2, 7, 18, 19, 20, 21)


@dataclass(frozen=True)
class Address:
    """`location` is the host, the port and any path before the server's own routes."""

    location: str
    secure: bool = False
    token: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    token_file: Path | None = None

    @classmethod
    def parse(cls, url: str, token: str | None = None, ca_file: Path | None = None) -> Address:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            sound = parts.scheme in _SECURE and parts.hostname and parts.port != 0
            (parts.hostname or "").encode("idna")
        except ValueError:
            sound = False
        if "@" in url or "?" in url or "#" in url:
            raise InputError("the server's URL takes no user, password or query: use --token")
        if not sound or not url.isprintable() or " " in url:
            raise InputError(
                f"the server is {url!r}, but it must be a URL such as http://127.0.0.1:8000"
            )
        # RFC 6874 writes a zone's % as %25, and the resolver takes only the bare sign.
        location = re.sub(r"%25(?=[^]]+])", "%", parts.netloc, count=1) + parts.path.rstrip("/")
        return cls(location, _SECURE[parts.scheme], token and check_token(token), ca_file)

    @property
    def http(self) -> str:
        return f"{'https' if self.secure else 'http'}://{self.location}"

    @property
    def websocket(self) -> str:
        return f"{'wss' if self.secure else 'ws'}://{self.location}"

    @property
    def headers(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self.token}"} if self.token else {}

    def with_token_from(self, file: Path) -> Address:
        return replace(self, token=read_token(file), token_file=file)

    def tls(self) -> ssl.SSLContext | None:
        import ssl

        if not self.secure:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            reason = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else None
            raise InputError(
                f"cannot use the CA file {self.ca_file}: {reason or error.strerror}"
            ) from None
        # These are curl's rules, whatever the Python. From 3.13 on, its own would refuse an
        # authority made by a plain `openssl req -x509`, which states no key usage.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        return context


def read_token(file: Path) -> str:
    return check_token(read_text(file, "the token file").strip())


def distrust(url: str, error: ssl.SSLCertVerificationError) -> InputError:
    if error.verify_code in _OUT_OF_DATE:
        advice = "renew it on the server, or correct this machine's clock"
    elif error.verify_code in _WRONG_NAME:
        advice = "use the name that it was made for"
    elif error.verify_code in _WRONG_SIGNER:
        advice = "--ca-file must hold the authority that signed it"
    else:
        advice = "correct that in the server's certificate, or in its authority's"
    reason = error.verify_message.rstrip(".")
    return InputError(f"the certificate of {url} is not trusted ({reason}): {advice}")
