"""Change a scheme's clients while its pieces, and what the others hold, stay as they are.

A newcomer sits beside a client whose holdings it has room for: it holds the same, and its lanes
follow that client's in their tracks. In a grid that is a seat in an existing cell.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from codedcast.errors import NotApplicableError
from codedcast.scheme.model import Lane, Piece, Scheme, Signal


def add_client(scheme: Scheme, share: Fraction) -> Scheme:
    """The scheme with a last client more, seated wherever it adds the least load."""
    return reseat(scheme, [*range(1, scheme.clients + 1), None], [*scheme.caches, share])


def drop_client(scheme: Scheme, client: int) -> Scheme:
    """The scheme without this client. Those after it move up by one."""
    staying = [k for k in range(1, scheme.clients + 1) if k != client]
    return reseat(scheme, staying, [scheme.caches[k - 1] for k in staying])


def reseat(scheme: Scheme, former: Sequence[int | None], shares: Sequence[Fraction]) -> Scheme:
    """The scheme for clients with these shares, of whom the i-th was client `former[i]`.

    None is a newcomer. It may take the seat of a client that leaves, and where no seat is better
    than serving it alone, it becomes a group of its own.
    """
    if scheme.has_holes:
        raise NotApplicableError("a scheme with parities cannot change its clients: plan anew")
    seated: dict[int, list[int]] = {k: [] for k in range(1, scheme.clients + 1)}
    for client, seat in enumerate(former, 1):
        if seat is not None:
            seated[seat].append(client)
    alone = []
    if None in former:
        tracks = _Tracks(scheme, seated)
        for client, (seat, share) in enumerate(zip(former, shares, strict=True), 1):
            if seat is not None:
                continue
            if (seat := tracks.best_seat(share)) is None:
                alone.append(client)
            else:
                seated[seat].append(client)
                tracks.sit(seat)
    used = {scheme.groups[seat - 1] for seat, clients in seated.items() if clients}
    pieces = [
        replace(piece, holdings={k: 0 for seat in piece.holdings for k in seated[seat]})
        for piece in scheme.pieces
        if piece.group in used
    ]
    signals = _signals(scheme, seated)
    free = (group for group in range(1, len(former) + 1) if group not in used)
    for client, group in zip(alone, free, strict=False):
        share, names = shares[client - 1], {piece.name for piece in pieces}
        kept, rest = (_unused(f"{stem}/{group}", names) for stem in ("own", "∅"))
        pieces += [Piece(kept, share, {client: 0}, group), Piece(rest, 1 - share, {}, group)]
        signals.append(Signal([Lane(client, rest)]))
    return replace(scheme, caches=shares, pieces=pieces, signals=signals)


class _Tracks:
    """The length of every track as seats fill, in the units of the scheme's `whole_sizes`."""

    def __init__(self, scheme: Scheme, seated: Mapping[int, Sequence[int]]) -> None:
        sizes, self._scale = scheme.whole_sizes
        size_of = dict(zip(scheme.piece_index, sizes, strict=True))
        self._needs = scheme.cache_use
        # For each seat: a signal's track lengths, and what a client there adds to each.
        self._lanes: dict[int, list[tuple[list[int], dict[int, int]]]] = {k: [] for k in seated}
        for tracks in scheme.tracks:
            lengths = [0] * len(tracks)
            adds: dict[int, dict[int, int]] = {}
            for at, track in enumerate(tracks):
                for lane in track:
                    length = sum(map(size_of.__getitem__, lane.pieces))
                    lengths[at] += length * len(seated[lane.client])
                    own = adds.setdefault(lane.client, {})
                    own[at] = own.get(at, 0) + length
            for seat, own in adds.items():
                self._lanes[seat].append((lengths, own))

    def best_seat(self, share: Fraction) -> int | None:
        fitting = (seat for seat, need in enumerate(self._needs, 1) if need <= share)
        cost, seat = min(((self._cost(seat), seat) for seat in fitting), default=(0, None))
        return seat if cost <= (1 - share) * self._scale else None

    def sit(self, seat: int) -> None:
        for lengths, own in self._lanes[seat]:
            for at, length in own.items():
                lengths[at] += length

    def _cost(self, seat: int) -> int:
        return sum(
            max(0, max(lengths[at] + length for at, length in own.items()) - max(lengths))
            for lengths, own in self._lanes[seat]
        )


def _signals(scheme: Scheme, seated: Mapping[int, Sequence[int]]) -> list[Signal]:
    sizes, scale = scheme.whole_sizes
    size_of = dict(zip(scheme.piece_index, sizes, strict=True))
    signals = []
    for tracks in scheme.tracks:
        lanes = []
        for track in tracks:
            start = 0
            for lane in track:
                for client in seated[lane.client]:
                    lanes.append(Lane(client, lane.pieces, offset=Fraction(start, scale)))
                    start += sum(map(size_of.__getitem__, lane.pieces))
        if lanes:
            signals.append(Signal(lanes))
    return signals


def _unused(name: str, names: set[str]) -> str:
    return _unused(name + "'", names) if name in names else name
