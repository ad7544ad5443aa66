"""What a server is told when it starts."""

from dataclasses import dataclass, field
from pathlib import Path

from codedcast.scheme.model import Scheme


@dataclass(frozen=True)
class Settings:
    """Rates are in bytes per second and times in seconds. `scheme` is a name or a ready scheme.

    `allowed_hosts` are in lower case, with no port, brackets or final dot.
    """

    library: Path
    clients: int
    scheme: str | Scheme = "auto"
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
