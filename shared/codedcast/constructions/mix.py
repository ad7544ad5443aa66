"""Memory sharing, as Maddah-Ali and Niesen use it: each scheme serves its own part of every file.

The caches and the broadcasts are then the schemes' own, end to end.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, pairwise, zip_longest
from math import gcd
from typing import Any, NamedTuple

from codedcast.coding.layout import Layout
from codedcast.coding.parity import parity_weights
from codedcast.coding.rounds import plan_step
from codedcast.errors import InputError
from codedcast.limits import require_within
from codedcast.scheme.field import field
from codedcast.scheme.linear import AnyScheme, LinearScheme
from codedcast.scheme.linear_rows import MAX_PACKETS, Row, from_1, moved_on
from codedcast.scheme.model import Lane, Piece, Scheme, Signal
from codedcast.values.names import letters

# A scheme, and its part of every file.
_Weighted = tuple[AnyScheme, Fraction]


def mix(parts: Sequence[_Weighted], name: str = "mix") -> AnyScheme:
    """The parts add up to 1. The result is linear if one of the schemes is."""
    first = parts[0][0]
    for place, (scheme, _) in enumerate(parts, 1):
        if (scheme.clients, scheme.files) != (first.clients, first.files):
            raise InputError(
                f"scheme {place} is for {scheme.clients} clients and {scheme.files} files, but "
                f"scheme 1 for {first.clients} and {first.files}; a mix needs the same of both"
            )
        if scheme.rates != first.rates:
            raise InputError(f"schemes 1 and {place} have different rates, but a mix has one set")
    parts = [(scheme, size) for scheme, size in parts if size]
    caches = [sum(size * s.caches[k] for s, size in parts) for k in range(first.clients)]
    construction = ", ".join(f"{size} by {scheme.name}" for scheme, size in parts)
    join = _of_rows if any(scheme.linear for scheme, _ in parts) else _of_pieces
    return join(parts, files=first.files, caches=caches, name=name, construction=construction)


def _of_pieces(parts: Sequence[_Weighted], **common: Any) -> Scheme:
    groups = _joined_groups([scheme for scheme, _ in parts])
    pieces: list[Piece] = []
    signals: list[Signal] = []
    for place, (scheme, size) in enumerate(parts):
        names: dict[str, list[str]] = {}
        for group in sorted(set(groups)):
            own = {g for g, joined in zip(scheme.groups, groups, strict=True) if joined == group}
            for number, (length, covering) in enumerate(_common_cut(scheme, own), 1):
                label = f":{covering[0].name}" if len(own) == 1 else f"/{group}.{number}"
                holdings = {k: holes for piece in covering for k, holes in piece.holdings.items()}
                pieces.append(Piece(letters(place).lower() + label, size * length, holdings, group))
                for piece in covering:
                    names.setdefault(piece.name, []).append(pieces[-1].name)
        for signal in scheme.signals:
            lanes = [
                Lane(lane.client, carried, lane.revealing, size * lane.offset)
                for lane in signal.lanes
                if (carried := [new for old in lane.pieces for new in names.get(old, ())])
            ]
            signals += [Signal(lanes, signal.rate)] if lanes else []
    effective = max(scheme.effective_files or scheme.files for scheme, _ in parts)
    rates = parts[0][0].rates
    return Scheme(pieces=pieces, signals=signals, effective_files=effective, rates=rates, **common)


def _joined_groups(schemes: Sequence[AnyScheme]) -> list[int]:
    """Each client's group in the mix. Two who share a cut in any scheme must share one in it."""
    groups = list(range(schemes[0].clients))
    for scheme in schemes:
        firsts: dict[int, int] = {}
        for client, own in enumerate(scheme.groups):
            old, new = groups[client], groups[firsts.setdefault(own, client)]
            groups = [new if group == old else group for group in groups]
    numbers = {group: number for number, group in enumerate(dict.fromkeys(groups), 1)}
    return [numbers[group] for group in groups]


def _common_cut(scheme: AnyScheme, groups: set[int]) -> list[tuple[Fraction, list[Piece]]]:
    """A file cut wherever one of these groups cuts it: each size, and the pieces that cover it."""
    cuts = [[piece for piece in scheme.pieces if piece.group == group] for group in sorted(groups)]
    ends = [list(accumulate(piece.size for piece in cut)) for cut in cuts]
    return [
        (end - start, [cut[bisect_left(own, end)] for cut, own in zip(cuts, ends, strict=True)])
        for start, end in pairwise(sorted({Fraction(0)}.union(*ends)))
    ]


class _Rows(NamedTuple):
    """A scheme in the linear notation. Files and packets count from 0."""

    packets: Sequence[Fraction]
    placement: Sequence[Sequence[Row]]
    delivery: Callable[[Sequence[int]], Sequence[Row]]
    load: Fraction


def _of_rows(parts: Sequence[_Weighted], **common: Any) -> LinearScheme:
    fields = {Layout.exact(s).striping.field_bits for s, _ in parts if s.linear or s.files > 256}
    if len(fields) > 1:
        raise InputError("these schemes need GF(2^8) and GF(2^16), but a mix has one field")
    bits = fields.pop()
    written = [_as_rows(scheme, bits) for scheme, _ in parts]
    sizes = [size for _, size in parts]
    starts = [0, *accumulate(len(own.packets) for own in written)]

    def joined(rows_of: Callable[[_Rows], Sequence[Row]]) -> list[list[tuple[int, int, int]]]:
        placed = zip(written, starts, strict=False)
        return from_1(row for own, at in placed for row in moved_on(rows_of(own), at))

    return LinearScheme(
        packets=[size * p for own, size in zip(written, sizes, strict=True) for p in own.packets],
        placement=[
            joined(lambda own, k=k: own.placement[k])  # type: ignore[misc]
            for k in range(len(written[0].placement))
        ],
        delivery=lambda demand: joined(lambda own: own.delivery([file - 1 for file in demand])),
        field_bits=bits,
        load=sum(size * own.load for own, size in zip(written, sizes, strict=True)),
        **common,
    )


def _as_rows(scheme: AnyScheme, bits: int) -> _Rows:
    """For pieces and signals, the rows are those of the broadcast that the engine would send."""
    if isinstance(scheme, LinearScheme):
        full = scheme.changed(coded_share=Fraction(1))
        return _Rows(full.packets, full.placement, full.delivery_rows, full.load)
    layout = Layout.exact(scheme)
    whole = layout.striping.sizes[0]
    edges: Sequence[int] = sorted({e for g in layout.groups.values() for e in g.cut.edges(0)})
    mixed = (track for tracks in scheme.tracks if len(tracks) > 1 for track in tracks)
    # A row adds packets from their starts, so lanes of several pieces need equal packets.
    if len(layout.groups) > 1 or any(len(t) > 1 or len(t[0].pieces) > 1 for t in mixed):
        count = min(whole // gcd(*edges) * scheme.files, 10**18)
        require_within(count, MAX_PACKETS, "packets in all the files")
        edges = range(0, whole + 1, gcd(*edges))

    def packets(start: int, length: int) -> range:
        return range(bisect_left(edges, start), bisect_left(edges, start + length))

    def cache(client: int) -> Iterator[Row]:
        for piece, holes in layout.holdings(client).items():
            for file in range(holes, scheme.files):
                pivots = list(enumerate(parity_weights(field(bits), file, holes)))
                for p in packets(*layout.group_of(client).cut.span(file, piece)):
                    yield ((file, p, 1), *((pivot, p, weight) for pivot, weight in pivots))

    def delivery(demand: Sequence[int]) -> list[Row]:
        rows: list[Row] = []
        for sent in plan_step(layout, demand).transmissions:
            lanes = [
                [(span.file, p, 1) for span in lane for p in packets(span.start, span.length)]
                for lane in sent.lanes
            ]
            rows += (tuple(filter(None, terms)) for terms in zip_longest(*lanes))
        return rows

    placement = [list(cache(client)) for client in range(1, scheme.clients + 1)]
    sizes = [Fraction(end - start, whole) for start, end in pairwise(edges)]
    return _Rows(sizes, placement, delivery, scheme.load)
