"""The exact check that a scheme passes before it is used."""

from codedcast.errors import SchemeError
from codedcast.scheme.inference import Holders, Inference, bits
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
    members: dict[int, int] = {}
    for client, group in enumerate(scheme.groups, 1):
        members[group] = members.get(group, 0) | 1 << client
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


def _when(scheme: Scheme) -> str:
    if scheme.files >= scheme.clients:
        return "when all clients ask for different files"
    return (
        "from its cache and the signals; a list of signals must work whoever shares a file, and "
        "one that relies on who does is a LinearScheme"
    )
