"""What a client is told when it starts."""

from dataclasses import dataclass
from pathlib import Path

from codedcast_client.address import Address


@dataclass(frozen=True)
class Settings:
    server: Address
    name: str
    cache: str
    cache_dir: Path
    out: Path
