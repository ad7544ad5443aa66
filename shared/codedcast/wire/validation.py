"""A peer's words are data, so each is checked before it is used."""

from collections.abc import Iterable
from fractions import Fraction
from itertools import chain, groupby

from msgspec.structs import replace

from codedcast.coding.compiler import CacheView
from codedcast.coding.digest import DIGEST_BYTES
from codedcast.coding.listing import Guide, Listing
from codedcast.coding.striping import stripe_count
from codedcast.errors import WireError
from codedcast.wire.messages import MAX_RANGES, Begin, Ranges, Share


def read_share(share: Share) -> tuple[list[Fraction], dict[int, int]]:
    """The sizes of the pieces, and the holdings."""
    sizes = [_fraction(text) for text in share.pieces]
    if sum(sizes) != 1:
        raise WireError("the pieces' sizes do not add up to 1")
    if any(piece >= len(sizes) for piece, _ in share.holdings):
        raise WireError("a holding has an unknown piece")
    return sizes, dict(share.holdings)


def _fraction(text: str) -> Fraction:
    top, _, bottom = text.partition("/")
    try:
        size = Fraction(int(top), int(bottom or 1))
    except (ValueError, ZeroDivisionError):
        raise WireError(f"a piece's size is {text[:40]!r}, not a fraction") from None
    if size < 0:
        raise WireError("a piece's size is negative")
    return size


def read_begin(begin: Begin, sizes: list[Fraction], holdings: dict[int, int]) -> CacheView:
    """The client's cache over the files that `begin` names, once all of it hangs together."""
    guide = begin.guide
    if guide.field_bits not in (8, 16) or len(begin.wishes) > len(guide.sources):
        raise WireError("a delivery has an unknown field, or a wish for no file")
    view = CacheView(sizes, holdings, guide)
    striping = view.striping
    for file, size in enumerate(striping.sizes):
        count = striping.count(file)
        if count < stripe_count(size, 1) or striping.extent(file, count - 1)[1] > 1 << 28:
            raise WireError(f"{count} stripes do not suit a file of {size} bytes")
    for file, wish in enumerate(begin.wishes):
        if len(wish.digests) != striping.count(file) * DIGEST_BYTES:
            raise WireError("a file's hashes are not one for each stripe")
    step = 0
    for listing in guide.listings:
        if listing.step < step or not listing.repeats:
            raise WireError("a delivery's steps are out of order")
        step = listing.step + listing.repeats
        _check_listing(listing, view, len(guide.sources) if begin.filling else len(begin.wishes))
    return view


def _check_listing(listing: Listing, view: CacheView, wishes: int) -> None:
    made = [*listing.kept, *((file, stripe) for file, stripe, _ in listing.whole)]
    if listing.wanted is not None:
        if not listing.bundles.get(listing.wanted):
            raise WireError("a delivery is for an unknown bundle")
        made += listing.bundles[listing.wanted]
    if any(file >= wishes for file, _ in made):
        raise WireError("a delivery is for a file that was not announced")
    for file, stripe in chain(made, *listing.bundles.values()):
        if file >= len(view.sources) or stripe + listing.repeats > view.striping.count(file):
            raise WireError("a delivery names a stripe that does not exist")


class Shapes:
    """One connection's last shape. Both ends keep it, so that it travels only when it changes."""

    def __init__(self) -> None:
        self._last = b""

    def leave_out(self, guide: Guide) -> Guide:
        listings = []
        for listing in guide.listings:
            repeated = listing.shape == self._last
            self._last = listing.shape or self._last
            listings.append(replace(listing, shape=None) if repeated else listing)
        return replace(guide, listings=listings)

    def restore(self, guide: Guide) -> Guide:
        listings = []
        for listing in guide.listings:
            self._last = listing.shape or self._last
            listings.append(
                replace(listing, shape=self._last) if listing.shape is None else listing
            )
        return replace(guide, listings=listings)


def to_ranges(numbers: Iterable[int], most: int = MAX_RANGES) -> Ranges:
    """Ascending numbers as ranges. Those beyond the limit wait for the next report."""
    ranges = []
    for _, run in groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0]):
        members = [number for _, number in run]
        ranges.append((members[0], members[-1] + 1))
    return ranges[:most]


def from_ranges(ranges: Ranges, count: int) -> list[range]:
    reached = 0
    for start, end in ranges:
        if not reached <= start < end <= count:
            raise WireError("a report names stripes or files that are out of order or do not exist")
        reached = end
    return [range(*pair) for pair in ranges]
