"""Saying no: one shape for the caller, a count for Prometheus, and few lines for the log."""

from starlette.responses import JSONResponse

from codedcast import events
from codedcast.web.server import Peer
from codedcast_server.metrics import Metrics

_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    415: {"Accept-Encoding": "identity"},
    426: {"Upgrade": "websocket", "Connection": "Upgrade"},
    429: {"Retry-After": "1"},
}


def refusal(status: int, reason: str) -> JSONResponse:
    safe = reason.encode(errors="backslashreplace").decode()
    return JSONResponse({"detail": safe}, status, _HEADERS.get(status))


class Refusals:
    """Anyone who can reach the port can be refused, so the log gets only some of each status."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._log = events.Throttle()

    def note(self, status: int, reason: object, peer: Peer = None) -> None:
        """`status` is one of HTTP, or a websocket's close code."""
        self._metrics.refusals.labels(status).inc()
        self._log.warning(status, "refused", status=status, peer=peer and peer[0], reason=reason)

    def answer(self, status: int, reason: str, peer: Peer) -> JSONResponse:
        self.note(status, reason, peer)
        return refusal(status, reason)
