"""The exact check that a scheme passes before it is used."""

from collections.abc import Mapping
from functools import reduce
from itertools import groupby
from operator import and_, attrgetter
from typing import TypeVar

from codedcast.errors import SchemeError
from codedcast.scheme.base import BaseScheme
from codedcast.scheme.inference import Holders, Inference, bits, union

S = TypeVar("S", bound=BaseScheme)


def check_scheme(scheme: S) -> S:
    """Return the scheme if it fits every cache, and decodes."""
    check_fits(scheme)
    scheme.check_decodes()
    return scheme


def check_fits(scheme: BaseScheme) -> None:
    for index, (used, share) in enumerate(zip(scheme.cache_use, scheme.caches, strict=True)):
        if used > share:
            raise SchemeError(
                f"client {index + 1} would hold {used} ({float(used):.6g}) of the library, "
                f"but its cache is {share} ({float(share):.6g})",
                ("caches", index),
            )


def check_signals_decode(scheme: BaseScheme) -> None:
    members: dict[int, int] = {}
    for client, group in enumerate(scheme.groups, 1):
        members[group] = members.get(group, 0) | 1 << client
    if not (unsure := _unsure_groups(scheme, members)):
        return
    # Client k asks for a file of its own, called k.
    place = scheme.piece_index
    chosen = [index for index, group in enumerate(scheme.signal_groups) if group in unsure]
    signals = [
        [[(lane.client, place[name]) for lane in track for name in lane.pieces] for track in tracks]
        for tracks in map(scheme.tracks.__getitem__, chosen)
    ]
    hearers = [scheme.hearers[index] for index in chosen]
    pieces = [(index, p) for index, p in enumerate(scheme.pieces) if p.group in unsure]
    holders = Holders.of((index, piece.holdings) for index, piece in pieces)
    inference = Inference(signals, holders, sum(members[group] for group in unsure), hearers)
    for index, piece in pieces:
        for client in bits(members[piece.group]):
            if piece.size and not inference.knowers((client, index)) >> client & 1:
                raise SchemeError(
                    f"client {client} cannot decode piece {piece.name!r} of its file "
                    + _when(scheme),
                    ("pieces", index),
                )


def _unsure_groups(scheme: BaseScheme, members: Mapping[int, int]) -> set[int]:
    """The groups in which some client needs more than to cancel tracks that it holds plain.

    The large groups need no more, and this takes a tenth of the time of reasoning in steps.
    """
    holders = {p.name: sum(1 << k for k, h in p.holdings.items() if not h) for p in scheme.pieces}
    served = dict(holders)
    for tracks in scheme.tracks:
        # For each track, who lacks some of it, and the clients of each run of equal lanes.
        found, once, twice = [], 0, 0
        for track in tracks:
            runs, common = [], -1
            for pieces, lanes in groupby(track, attrgetter("pieces")):
                common = reduce(and_, map(holders.__getitem__, pieces), common)
                runs.append((pieces, union(1 << lane.client for lane in lanes)))
            found.append((~common, runs))
            twice |= once & ~common
            once |= ~common
        for lacking, runs in found:
            able = ~(twice | once & ~lacking)
            for pieces, clients in runs:
                clients &= able
                for name in pieces:
                    served[name] |= clients
    return {p.group for p in scheme.pieces if p.size and members.get(p.group, 0) & ~served[p.name]}


def _when(scheme: BaseScheme) -> str:
    if scheme.files >= scheme.clients:
        return "when all clients ask for different files"
    return (
        "from its cache and the signals; a list of signals must work whoever shares a file, and "
        "one that relies on who does is a LinearScheme"
    )
