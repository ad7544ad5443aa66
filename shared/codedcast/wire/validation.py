"""What messages mean. A peer's words are data, so each is checked before it is used."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import groupby

import msgspec

from codedcast.coding.cache import CacheMap
from codedcast.coding.delivery import Heard
from codedcast.coding.digest import DIGEST_BYTES, digest, nth_digest
from codedcast.coding.layout import Cut, Striping, stripe_count
from codedcast.errors import InputError, WireError
from codedcast.filesystem.safe_paths import check_relative
from codedcast.wire.messages import MAX_RANGES, Begin, Listing, Ranges, Share


def share_id(share: Share) -> str:
    """Equal shares mean equal caches, so a cache outlives any change that does not touch it."""
    fields = (share.names, share.sizes, share.digests, share.stripes, share.pieces, share.holdings)
    return digest(msgspec.msgpack.encode(fields)).hex()


def map_share(share: Share) -> CacheMap:
    files = len(share.names)
    if len(share.sizes) != files or len(share.digests) != files * DIGEST_BYTES:
        raise WireError("the manifest's names, sizes and hashes differ in number")
    largest = max(share.sizes)
    if not stripe_count(largest, 1) <= share.stripes <= max(1, largest):
        raise WireError(f"{share.stripes} stripes do not suit a file of {largest} bytes")
    try:
        for name in share.names:
            check_relative(name)
    except InputError as error:
        raise WireError(str(error)) from None
    striping = Striping(tuple(share.sizes), share.stripes)
    sizes = [_fraction(text) for text in share.pieces]
    if sum(sizes) != 1:
        raise WireError("the pieces' sizes do not add up to 1")
    most_holes = max(1, len(striping.by_size))
    if any(piece >= len(sizes) or holes > most_holes for piece, holes in share.holdings):
        raise WireError("a holding has an unknown piece, or more holes than there are files")
    return CacheMap(Cut(striping, sizes), dict(share.holdings))


def _fraction(text: str) -> Fraction:
    top, _, bottom = text.partition("/")
    try:
        size = Fraction(int(top), int(bottom or 1))
    except (ValueError, ZeroDivisionError):
        raise WireError(f"a piece's size is {text[:40]!r}, not a fraction") from None
    if size < 0:
        raise WireError("a piece's size is negative")
    return size


def to_listing(signals: Iterable[Heard]) -> Listing:
    return [(list(heard.parts), [list(lane) for lane in heard.lanes]) for heard in signals]


def read_listing(begin: Begin, share: Share, cache: CacheMap) -> list[Heard]:
    """The signals that `begin` lists, once it is known to fit the client's share."""
    if begin.file is None or begin.file >= len(share.names):
        raise WireError("a delivery is for a file that the manifest does not have")
    if len(begin.digests) != share.stripes * DIGEST_BYTES or digest(begin.digests) != nth_digest(
        share.digests, begin.file
    ):
        raise WireError("a delivery's hashes are not the manifest's")
    for parts, lanes in begin.listing:
        cells = (cell for lane in lanes for cell in lane)
        if any(offset + length > begin.last_length for offset, length in parts) or any(
            file not in cache.striping.rank or piece > cache.cut.remainder for file, piece in cells
        ):
            raise WireError("a signal lies outside the broadcast or carries an unknown piece")
    return [Heard(tuple(parts), tuple(map(tuple, lanes))) for parts, lanes in begin.listing]


def to_ranges(stripes: Iterable[int]) -> Ranges:
    """Ascending stripes as ranges. Those beyond the limit wait for the next report."""
    ranges = []
    for _, run in groupby(enumerate(stripes), key=lambda pair: pair[1] - pair[0]):
        members = [stripe for _, stripe in run]
        ranges.append((members[0], members[-1] + 1))
    return ranges[:MAX_RANGES]


def from_ranges(ranges: Ranges, stripes: int) -> Iterator[int]:
    reached = 0
    for start, end in ranges:
        if not reached <= start < end <= stripes:
            raise WireError("a report names stripes that are out of order or do not exist")
        yield from range(start, end)
        reached = end
