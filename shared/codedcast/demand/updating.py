"""Keeping an allocation through changes to the library and the clients, so that little is sent.

Where a cache would be over its budget, the least wanted bytes go. Room that is freed waits for the
next new file, until there is enough of it to be worth filling again.
"""

from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import count
from math import inf

from codedcast.demand.popular import FileSet, budgets, fill, marks_of, plain_share, ranking
from codedcast.demand.scattering import REFILLED, graded
from codedcast.errors import InputError
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.linear import AnyScheme
from codedcast.scheme.model import Lane, Piece, Scheme, Signal, counted_files
from codedcast.scheme.scatter import Scatter

# For each client its old number, or for each file its old place. A new one has None.
Origins = Sequence[int | None]


def carried_over(
    old: Scatter,
    columns: Sequence[int],
    origins: Origins,
    weights: Sequence[float],
    frozen: bool,
) -> Scatter:
    """The same table for today's clients and files. Its levels are yet to be `fitted`."""
    levels = dict(zip(old.columns, old.levels, strict=True))
    before = [None if origin is None else old.grades[origin] for origin in origins]
    return replace(
        old,
        columns=tuple(columns),
        levels=tuple(levels.get(column, 0) for column in columns),
        grades=graded(weights, before, frozen),
    )


def update_allocation(
    old: Allocation,
    seats: Origins,
    origins: Origins,
    shares: Sequence[Fraction],
    sizes: Sequence[int],
    weights: Sequence[float] | None,
    whole: bool = False,
) -> Allocation | None:
    """A body and heads that keep all that still fits, or None if parities rule that out.

    The scheme of `old` is for today's clients already, but its heads are by their old `seats`. If
    it is meant for the `whole` library, any file may join its body.
    """
    wanted, scheme = weights or [1.0] * len(sizes), old.scheme
    ranked, rooms = ranking(weights, sizes), budgets(shares, sizes)
    known = [file for file in ranked if origins[file] is not None]

    def candidates(kept: Container[int], room: float) -> list[int]:
        """What was kept, and the new files that are more wanted than that."""
        edge = _edge(kept, (file for file in known if sizes[file] <= room), wanted)
        return [f for f in ranked if f in kept or (origins[f] is None and wanted[f] > edge)]

    body = [file for file in known if old.in_body(origins[file] or 0)]
    # Bytes are whole, so a cost may pass a budget by less than one.
    limits = [
        -(-(room + 1) // use) - 1 for room, use in zip(rooms, scheme.cache_use, strict=True) if use
    ]
    limit = min(limits, default=sum(sizes))
    if scheme.ties_files:
        try:
            if len(body) != scheme.files or sum(sizes[file] for file in body) > limit:
                return None
            scheme = fit_scheme(scheme, [sizes[file] for file in sorted(body)])
        except InputError:
            return None
    elif body or whole:
        joining = ranked if old.body is None else candidates(set(body), limit)
        body = _refilled(limit, joining, ranked if whole else (), sizes, limit)
    inside, body_bytes, heads = frozenset(body), sum(sizes[file] for file in body), []
    for client, (seat, budget) in enumerate(zip(seats, rooms, strict=True), 1):
        # In units that keep every cost whole. A body file costs only what is not held plain.
        use, lacked = scheme.cache_use[client - 1], 1 - plain_share(scheme, client)
        unit = use.denominator * lacked.denominator
        each = unit, int(lacked * unit)
        costs = [size * each[file in inside] for file, size in enumerate(sizes)] if body else sizes
        room = (budget + 1) * unit - 1 - int(use * unit) * body_bytes
        before = old.head(seat) if seat else frozenset()
        head = {file for file in known if origins[file] in before}
        first = candidates(head, budget) if head else []
        heads.append(
            FileSet(marks_of(_refilled(room, first, ranked, costs, budget * unit), len(sizes)))
        )
    if not scheme.ties_files:
        files, effective = counted_files(sizes[file] for file in body)
        assert isinstance(scheme, Scheme)
        if (files, effective) != (scheme.files, scheme.effective_files or scheme.files):
            scheme = replace(scheme, files=files, effective_files=effective)
    everything = len(body) == len(ranked) and (whole or old.body is None)
    return Allocation(scheme, None if everything else inside, tuple(heads) if any(heads) else ())


def _refilled(
    room: int, first: Iterable[int], others: Iterable[int], costs: Sequence[int], budget: int
) -> list[int]:
    kept = fill(room, first, costs)
    if (free := room - sum(costs[file] for file in kept)) <= REFILLED * budget:
        return kept
    taken = set(kept)
    return kept + fill(free, (file for file in others if file not in taken), costs)


def _edge(kept: Container[int], ranked: Iterable[int], weights: Sequence[float]) -> float:
    """The weight at which the unbroken run of kept files ends. A new file must have more."""
    edge = inf
    for file in ranked:
        if file not in kept:
            return edge
        edge = weights[file]
    return -inf


def for_other_clients(scheme: AnyScheme, seats: Origins) -> Scheme:
    """A scheme without parities for some of its clients, whose holdings stay, and for newcomers.

    Newcomers are a group of their own, and hold no piece.
    """
    assert isinstance(scheme, Scheme) and not scheme.ties_files
    numbers = {seat: client for client, seat in enumerate(seats, 1) if seat is not None}
    used = {scheme.groups[seat - 1] for seat in numbers}
    pieces = [
        replace(piece, holdings={numbers[seat]: 0 for seat in piece.holdings if seat in numbers})
        for piece in scheme.pieces
        if piece.group in used
    ]
    sizes = {piece.name: piece.size for piece in pieces}
    signals = []
    for tracks in scheme.tracks:
        lanes = []
        for track in tracks:
            offset = Fraction(0)
            for lane in (lane for lane in track if lane.client in numbers):
                lanes.append(Lane(numbers[lane.client], lane.pieces, offset=offset))
                offset += sum(sizes[name] for name in lane.pieces) if lane is not track[-1] else 0
        signals += [Signal(lanes)] if lanes else []
    if newcomers := [client for client, seat in enumerate(seats, 1) if seat is None]:
        group = next(group for group in count(1) if group not in used)
        name = next(name for n in count(group) if (name := f"∅/{n}") not in sizes)
        pieces.append(Piece(name, 1, {}, group))
        signals += [Signal([Lane(client, name)]) for client in newcomers]
    shares = [scheme.caches[seat - 1] if seat else Fraction(0) for seat in seats]
    return replace(scheme, caches=shares, pieces=pieces, signals=signals, rates=None)
