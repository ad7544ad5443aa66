"""Spend the room that a grid leaves in the caches on shortening its signals.

A piece that a client also holds leaves that client's lane. A signal gets shorter only if all its
longest tracks do, so room is spent first on the signals that have few of them.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import floor

from codedcast.constructions.grid import Grid, GridTrack
from codedcast.solving.threads import checkpoint


def use_spare_room(
    grid: Grid, m: Sequence[Fraction], files: int
) -> tuple[dict[int, set[int]], Fraction]:
    """The further pieces that each client holds, and the exact load with them."""
    sizes, scale = grid.sizes
    room = {k: floor((m[k - 1] - share) * scale) for k, share in grid.shares.items()}
    further: dict[int, set[int]] = {k: set() for k in room}
    lengths = [
        [len(clients) * sum(map(sizes.__getitem__, pieces)) for clients, pieces in signal]
        for signal in grid.signals
    ]
    waiting = list(zip(grid.signals, lengths, strict=True))
    for most_tracks in (1, 2, 4, len(grid.axes)):
        checkpoint()
        waiting = [pair for pair in waiting if _shorten(*pair, sizes, room, further, most_tracks)]
    lacking = [len(m) - len(holders) for holders in grid.holders]
    for pieces in further.values():
        for piece in pieces:
            lacking[piece] -= 1
    plain = sum(size * min(count, files) for size, count in zip(sizes, lacking, strict=True))
    return further, Fraction(min(plain, sum(max(tracks) for tracks in lengths)), scale)


def _shorten(
    signal: Sequence[GridTrack],
    lengths: list[int],
    sizes: Sequence[int],
    room: dict[int, int],
    further: dict[int, set[int]],
    most_tracks: int,
) -> bool:
    """Take pieces off the longest track while it has room. Say if more tracks would allow more."""
    taken: list[tuple[int, int, int]] = []
    touched: set[int] = set()
    while longest := max(lengths):
        touched.add(at := lengths.index(longest))
        if len(touched) > most_tracks:
            break
        clients, pieces = signal[at]
        if max(map(room.__getitem__, clients)) < min(map(sizes.__getitem__, pieces)):
            break
        client = max(
            (k for k in clients if not further[k].issuperset(pieces)), key=room.__getitem__
        )
        piece = min((p for p in pieces if p not in further[client]), key=sizes.__getitem__)
        if sizes[piece] > room[client]:
            break
        further[client].add(piece)
        room[client] -= sizes[piece]
        lengths[at] -= sizes[piece]
        taken.append((at, client, piece))
    # A piece whose track would be no longer than the longest with it has bought nothing.
    for at, client, piece in reversed(taken):
        if lengths[at] + sizes[piece] <= longest:
            further[client].remove(piece)
            room[client] += sizes[piece]
            lengths[at] += sizes[piece]
    return len(touched) > most_tracks
