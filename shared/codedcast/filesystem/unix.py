"""Servers and clients need Unix. Planning, proofs and calls to a server do not."""

from codedcast.errors import CodedcastError


def require_unix(what: str) -> None:
    """Call it before importing a server or a client, whose modules would fail to import."""
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise CodedcastError(
            f"{what} needs Unix's file locks, signals and event loop, which this system lacks: "
            "on Windows, use WSL or `codedcast compose`"
        ) from None
