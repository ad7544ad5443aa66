"""All that a client needs to decode a round. It stands in for the scheme and for the library.

These types travel, so each number in them has its bounds.
"""

import zlib
from collections.abc import Iterable, Sequence
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct

from codedcast.coding.striping import LONGEST_STRIPE
from codedcast.errors import DecodeError
from codedcast.scheme.inference import Cell, Lanes

Count = Annotated[int, Meta(ge=0, le=2**62)]
Number = Annotated[int, Meta(ge=0, lt=2**32)]
Weight = Annotated[int, Meta(ge=1, lt=2**16)]
BlobId = Annotated[bytes, Meta(max_length=16)]

_LONGEST_SHAPE = 64 << 20
_shapes = msgspec.msgpack.Decoder(tuple[tuple[tuple[tuple[Number, Number], ...], ...], ...])


class Heard(NamedTuple):
    """A signal as one client needs it, with pieces numbered within the client's own cut.

    It is the XOR of the `parts`, each an (offset, length) of the step's broadcast. A signal that
    was sent is one part; one that was left out is rebuilt from several.
    """

    parts: Sequence[tuple[int, int]]
    lanes: Sequence[Sequence[Cell]]


class Listing(Struct, frozen=True, omit_defaults=True):
    """A client's part in `repeats` steps of `length` bytes, from `step` on.

    A stripe is (file, number), and each step moves every number on by one. The client gets the
    bundle labelled `wanted`, and also the stripes that come `whole` at an offset, and those that
    it has `kept` in its cache.

    A cell is a piece of a labelled bundle. `shape` packs the lanes of each signal, and `parts` has
    its parts. As shapes recur, None stands for the last one given. Under a linear scheme, `sums`
    has instead the terms of each piece: weight, whether it is cached or heard, offset and length.
    """

    step: Number = 0
    repeats: Number = 1
    length: Count = 0
    bundles: dict[Number, Sequence[tuple[Number, Number]]] = {}
    wanted: Number | None = None
    shape: bytes | None = b""
    parts: Sequence[Sequence[tuple[Count, Count]]] = ()
    sums: Sequence[Sequence[tuple[Weight, bool, Count, Count]]] = ()
    whole: Sequence[tuple[Number, Number, Count]] = ()
    kept: Sequence[tuple[Number, Number]] = ()


class Source(Struct, frozen=True, array_like=True):
    """A file that a listing names, and where the client's cache has it.

    What the scheme holds of stripe s starts at `base` + s · `stride` in the blob `held`. A file
    that is kept whole has all else in the blob `rest`.
    """

    size: Count
    in_body: bool = False
    rank: Annotated[int, Meta(ge=0, lt=2**16)] = 0
    held: BlobId = b""
    base: Count = 0
    stride: Count = 0
    rest: BlobId = b""


class Guide(Struct, frozen=True):
    """In its listings, a file is a place in `sources`. The rest is their `Striping`."""

    sources: Sequence[Source] = ()
    listings: Sequence[Listing] = ()
    common: Annotated[int, Meta(ge=1, lt=2**32)] | None = None
    stripe_bytes: Annotated[int, Meta(ge=1, le=LONGEST_STRIPE)] = LONGEST_STRIPE
    field_bits: int = 8


def pack_shape(signals: Iterable[Lanes]) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(list(signals)), 1)


def signals_of(listing: Listing) -> list[Heard]:
    if not listing.shape:
        return []
    try:
        shape = _shapes.decode(zlib.decompressobj().decompress(listing.shape, _LONGEST_SHAPE))
        return [Heard(*pair) for pair in zip(listing.parts, shape, strict=True)]
    except (zlib.error, ValueError) as error:
        raise DecodeError(f"the list of signals is malformed: {error}") from None
