"""What a client is told when it starts."""

from dataclasses import dataclass
from pathlib import Path

from codedcast_client.address import Address


@dataclass(frozen=True)
class Settings:
    """`loss` is the part of the datagrams that the client throws away, for experiments."""

    server: Address
    name: str
    cache: str
    cache_dir: Path
    out: Path
    interface: str | None = None
    loss: float = 0.0
    loss_seed: int = 0
