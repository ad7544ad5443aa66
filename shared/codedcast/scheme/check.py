"""The exact check that a scheme passes before it is used."""

from itertools import groupby
from operator import attrgetter

from codedcast.errors import SchemeError
from codedcast.scheme.inference import Holders, Inference, bits, union
from codedcast.scheme.model import Scheme


def check_scheme(scheme: Scheme) -> Scheme:
    """Return the scheme if it fits every cache and decodes whoever asks for what."""
    check_fits(scheme)
    check_decodes(scheme)
    return scheme


def check_fits(scheme: Scheme) -> None:
    for index, (used, share) in enumerate(zip(scheme.cache_use, scheme.caches, strict=True)):
        if used > share:
            raise SchemeError(
                f"client {index + 1} would hold {used} ({float(used):.6g}) of the library, "
                f"but its cache is {share} ({float(share):.6g})",
                ("caches", index),
            )


def check_decodes(scheme: Scheme) -> None:
    if not scheme.has_holes and _decodes_at_once(scheme):
        return
    members = _members(scheme)
    # Client k asks for a file of its own, called k.
    index_of = scheme.piece_index
    signals = [
        [
            [(lane.client, index_of[name]) for lane in track for name in lane.pieces]
            for track in tracks
        ]
        for tracks in scheme.tracks
    ]
    holders = Holders.of(enumerate(piece.holdings for piece in scheme.pieces))
    inference = Inference(signals, holders, sum(members.values()))
    for index, piece in enumerate(scheme.pieces):
        for client in bits(members.get(piece.group, 0)):
            if piece.size and not inference.knowers((client, index)) >> client & 1:
                raise SchemeError(
                    f"client {client} cannot decode piece {piece.name!r} of its file "
                    + _when(scheme),
                    ("pieces", index),
                )


def _decodes_at_once(scheme: Scheme) -> bool:
    """Whether each client holds all other tracks of its signals, and those bring it the rest.

    The large schemes are of this kind, and it takes a tenth of the time of reasoning in steps.
    """
    holders = {piece.name: sum(1 << k for k in piece.holdings) for piece in scheme.pieces}
    served = dict(holders)
    for tracks in scheme.tracks:
        strangers = []
        for track in tracks:
            common, readers = -1, 0
            for pieces, lanes in groupby(track, attrgetter("pieces")):
                readers |= (sharing := union(1 << lane.client for lane in lanes))
                for name in pieces:
                    common &= holders[name]
                    served[name] |= sharing
            strangers.append((readers, ~common))
        once = twice = 0
        for _, lacking in strangers:
            twice |= once & lacking
            once |= lacking
        if any(readers & (twice | once & ~lacking) for readers, lacking in strangers):
            return False
    members = _members(scheme)
    return not any(members.get(p.group, 0) & ~served[p.name] for p in scheme.pieces if p.size)


def _members(scheme: Scheme) -> dict[int, int]:
    members: dict[int, int] = {}
    for client, group in enumerate(scheme.groups, 1):
        members[group] = members.get(group, 0) | 1 << client
    return members


def _when(scheme: Scheme) -> str:
    if scheme.files >= scheme.clients:
        return "when all clients ask for different files"
    return (
        "from its cache and the signals; a list of signals must work whoever shares a file, and "
        "one that relies on who does is a LinearScheme"
    )
