"""Spend the room that a draft leaves in the caches on shortening its signals.

A piece that a client also holds leaves that client's lane. A signal gets shorter only if all its
longest tracks do, so room is spent first on the signals that have few of them.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import floor

from codedcast.drafting.draft import Draft, DraftLane, track_lengths
from codedcast.solving.threads import checkpoint


def use_spare_room(draft: Draft, m: Sequence[Fraction]) -> Draft:
    """The same draft with further plain holdings. It must have no holes."""
    sizes, scale = draft.whole_sizes()
    room = {k: floor(share * scale) for k, share in enumerate(m, 1)}
    for piece, size in zip(draft.pieces, sizes, strict=True):
        for k in piece.holdings:
            room[k] -= size
    if not any(room.values()):
        return draft
    holdings = [dict(piece.holdings) for piece in draft.pieces]
    signals = [_Shortening(lanes, sizes) for lanes in draft.signals]
    for most_tracks in (1, 2, 4, len(m)):
        checkpoint()
        for signal in signals:
            for client, piece in signal.shorten(room, most_tracks):
                holdings[piece][client] = 0
    return Draft(
        draft.clients,
        [piece._replace(holdings=held) for piece, held in zip(draft.pieces, holdings, strict=True)],
        [signal.lanes for signal in signals],
    )


class _Shortening:
    """One signal while pieces leave its lanes."""

    def __init__(self, lanes: Sequence[DraftLane], sizes: Sequence[int]) -> None:
        self.lanes = list(lanes)
        self._size = sizes.__getitem__
        self._tracks: list[list[int]] = []
        self._lengths = track_lengths(lanes, sizes)
        for place, lane in enumerate(lanes):
            if not lane.follows:
                self._tracks.append([])
            self._tracks[-1].append(place)

    def shorten(self, room: dict[int, int], most_tracks: int) -> list[tuple[int, int]]:
        """Take pieces off the longest track while someone has room. Returns who holds which."""
        lengths, lanes = self._lengths, self.lanes
        taken: list[tuple[int, int, int, DraftLane]] = []
        touched: set[int] = set()
        while lengths and (longest := max(lengths)):
            touched.add(track := lengths.index(longest))
            places = [place for place in self._tracks[track] if lanes[place].pieces]
            place = max(places, key=lambda place: room[lanes[place].client])
            lane = lanes[place]
            piece = min(lane.pieces, key=self._size)
            if len(touched) > most_tracks or self._size(piece) > room[lane.client]:
                break
            lanes[place] = lane._replace(pieces=[p for p in lane.pieces if p != piece])
            room[lane.client] -= self._size(piece)
            lengths[track] -= self._size(piece)
            taken.append((track, place, piece, lane))
        # A piece whose track would be no longer than the longest with it has bought nothing.
        longest, kept = max(lengths, default=0), []
        for track, place, piece, lane in reversed(taken):
            if lengths[track] + self._size(piece) <= longest:
                lanes[place] = lane._replace(pieces=sorted([*lanes[place].pieces, piece]))
                room[lane.client] += self._size(piece)
                lengths[track] += self._size(piece)
            else:
                kept.append((lane.client, piece))
        return kept
