"""What each run of neighbouring clients would cost as a group, without building anything.

The closed forms know their load. A programme's is a guess, which decides only whether it is solved.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from math import comb
from typing import NamedTuple

from codedcast import limits
from codedcast.constructions import pairs
from codedcast.planning.groups import grids
from codedcast.planning.groups.shapes import Shape
from codedcast.planning.programme.formulation import variable_count
from codedcast.scheme.system import System
from codedcast.solving.threads import Memo, checkpoint

# With these shares for each client, any mix of groups stays within the limits.
_PIECES = limits.MAX_PIECES // limits.MAX_CLIENTS
_SIGNALS = limits.MAX_SIGNALS // limits.MAX_CLIENTS
_LANE_PIECES = limits.MAX_LANE_PIECES // limits.MAX_CLIENTS
_LARGEST_PROGRAMME = 64
# Coded placement's typical gain for widely spread caches and about as many files as clients.
_CODED_GAIN = 0.08


class Option(NamedTuple):
    """The clients from `start` up to `end`, in the order of their caches, as one group."""

    start: int
    end: int
    shape: Shape
    load: float
    pieces: int


_found: Memo[list[Option]] = Memo(8)


def closed_forms(system: System) -> list[Option]:
    return _found.get((system.sorted_caches, system.files), lambda: list(_closed_forms(system)))


def _closed_forms(system: System) -> Iterator[Option]:
    m, files = [float(share) for share in system.sorted_caches], system.files
    for start, smallest in enumerate(system.sorted_caches):
        checkpoint()
        for end in range(start + 1, len(m) + 1):
            clients = end - start
            t, part = divmod(clients * smallest.numerator, smallest.denominator)
            if part and (pieces := _man_pieces(clients, t, t + 1)):
                load = _man_load(clients, clients * m[start], files)
                yield Option(start, end, Shape("man"), load, pieces)
            if whole := _affordable_t(clients, t):
                load = _man_load(clients, whole, files)
                yield Option(start, end, Shape("man", whole), load, comb(clients, whole))
            if not t and m[start] < m[end - 1]:
                load = min(files, pairs.load(m[start:end]))
                yield Option(start, end, Shape("pairs"), load, clients + 1)
            if clients == 1 or clients > files or not m[end - 1]:
                load = min(clients, files) - sum(m[start : min(end, start + files)])
                yield Option(start, end, Shape("local"), load, len(set(m[start:end])) + 1)


def grid_options(system: System) -> list[Option]:
    """For each run of clients, the grids that no other beats in both load and pieces."""

    def find() -> list[Option]:
        kept: list[Option] = []
        found = grids.candidates([float(share) for share in system.sorted_caches])
        for start, end, load, pieces, seats, folded in sorted(found):
            last = kept[-1] if kept and kept[-1][:2] == (start, end) else None
            if last is None or pieces < last.pieces:
                shape = Shape("folded grid" if folded else "grid", seats=seats)
                kept.append(Option(start, end, shape, load, pieces))
        return kept

    return _found.get(system.sorted_caches, find)


def programmes(system: System, coded: bool, most_variables: int) -> Iterator[Option]:
    m, files = [float(share) for share in system.sorted_caches], system.files
    # With one holder a piece, each client's lanes can carry clients² / 2 pieces.
    largest = min(_LARGEST_PROGRAMME, int((2 * limits.MAX_LANE_PIECES / len(m)) ** 0.5))
    for start in range(len(m)):
        checkpoint()
        for end in range(start + 2, min(len(m), start + largest) + 1):
            group = m[start:end]
            holders = _most_holders(len(group), most_variables)
            # With room for two holders a piece, and only one allowed, a closed form does better.
            if not holders or (holders == 1 and len(group) * group[0] >= 2):
                break
            holes = coded and len(group) <= files + 1
            # Equal caches need no programme, nor does uncoded placement with one holder a piece.
            if group[0] == group[-1] or holders < (1 if holes else 2):
                continue
            load = _guess(group, holders, files)
            if holes:
                spread = 1 - group[0] / group[-1]
                load *= 1 - _CODED_GAIN * spread * min(
                    1, len(group) / float(system.effective_files)
                )
            shape = Shape("coded" if holes else "uncoded", holders)
            yield Option(start, end, shape, load, len(group) ** 2)


def _guess(m: Sequence[float], holders: int, files: int) -> float:
    """The uncoded programme's load, roughly. It is exact for three clients and for small caches.

    A group is no easier than any start of it, and each start is taken for equal caches at a mean
    that leans towards the small ones.
    """
    if holders == 1:
        return min(files, pairs.load(m))
    load = pooled = weighted = 0.0
    for clients, share in enumerate(m, 1):
        pooled += share
        weighted += pooled
        load = max(load, _man_load(clients, min(holders, 2 * weighted / (clients + 1)), files))
    return load


def _man_load(clients: int, t: float, files: int) -> float:
    low = min(int(t), clients - 1)
    below, above = (_whole_man_load(clients, i, files) for i in (low, low + 1))
    return below + (t - low) * (above - below)


@cache
def _whole_man_load(clients: int, t: int, files: int) -> float:
    return (comb(clients, t + 1) - comb(max(0, clients - files), t + 1)) / comb(clients, t)


@cache
def _man_pieces(clients: int, *levels: int) -> int:
    """The pieces of `man` with these values of t, or 0 if it would be too large for a group."""
    pieces = sum(comb(clients, t) for t in levels)
    signals = sum(comb(clients, t + 1) for t in levels)
    lane_pieces = sum(comb(clients, t + 1) * (t + 1) for t in levels)
    needs = ((pieces, _PIECES), (signals, _SIGNALS), (lane_pieces, _LANE_PIECES))
    return pieces if all(count <= share * clients for count, share in needs) else 0


@cache
def _affordable_t(clients: int, most: int) -> int:
    return next((t for t in range(most, 0, -1) if _man_pieces(clients, t)), 0)


@cache
def _most_holders(clients: int, most_variables: int) -> int:
    holders = 0
    while holders < clients and variable_count(clients, holders + 1) <= most_variables:
        holders += 1
    return holders
