"""What a server is told when it starts."""

from dataclasses import dataclass, field
from pathlib import Path

from codedcast.scheme.linear import AnyScheme


@dataclass(frozen=True)
class Settings:
    """Rates are in bytes per second and times in seconds. `scheme` is a name or a ready scheme.

    `allowed_hosts` are in lower case, with no port, brackets or final dot. `popularity` is its
    source as the user wrote it. `keep_history` counts requests and rounds, and None keeps all.
    """

    library: Path
    clients: int
    scheme: str | AnyScheme = "auto"
    state: Path | None = None
    link_rate: float | None = None
    link_delay: float = 0.0
    placement_rate: float | None = None
    window: float = 0.1
    patience: float = 5.0
    host: str = "127.0.0.1"
    port: int = 8000
    token: str | None = field(default=None, repr=False)
    allowed_hosts: tuple[str, ...] = ()
    certificate: Path | None = None
    key: Path | None = None
    popularity: str | None = None
    per_round: int = 1
    follow: bool = False
    channel: str = "websocket"
    multicast_group: str | None = None
    multicast_ttl: int = 1
    interface: str | None = None
    keep_history: int | None = None
