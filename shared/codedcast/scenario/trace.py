from collections.abc import Sequence
from pathlib import Path

from codedcast.demand import trace


def read_trace(
    path: Path, clients: Sequence[str], files: Sequence[str]
) -> list[tuple[int | None, ...]]:
    rounds, _ = trace.read_trace(path, clients, files)
    return [tuple(asked[0] if asked else None for asked in wishes) for wishes in rounds]
