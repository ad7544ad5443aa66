"""From a client's listing to the kernel's steps, whatever kind of scheme it came from."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import accumulate

from codedcast.coding.layout import Cut
from codedcast.coding.listing import Guide, Heard, Listing, signals_of
from codedcast.coding.parity import Recovery
from codedcast.coding.program import Place, ProgramBuilder, Term
from codedcast.coding.records import HeldPieces
from codedcast.coding.striping import Stripe, Striping
from codedcast.errors import DecodeError
from codedcast.scheme.field import field
from codedcast.scheme.inference import Cancel, Cell, Deduction, Holders, Inference, Unlock

STRIPES, CACHE, HEARD, SCRATCH = range(4)
# It reasons for one client, whatever its number: bit 0 of a set of clients.
_ME = 1


class CacheView(HeldPieces):
    """A client's pieces and holdings, laid over the files that a guide names."""

    def __init__(
        self, sizes: Sequence[Fraction], holdings: Mapping[int, int], guide: Guide
    ) -> None:
        self.sources = guide.sources
        body = frozenset(file for file, source in enumerate(guide.sources) if source.in_body)
        lengths = tuple(source.size for source in guide.sources)
        striping = Striping(lengths, guide.common, guide.stripe_bytes, body, guide.field_bits)
        super().__init__(Cut(striping, sizes), holdings)


def deductions(
    holdings: Mapping[int, int], signals: Sequence[Heard], wanted: Sequence[Cell]
) -> list[Deduction]:
    """How a client with these holdings comes by the cells that it wants."""
    holders = Holders.of((piece, {0: holes}) for piece, holes in holdings.items())
    inference = Inference([heard.lanes for heard in signals], holders, _ME)
    for cell in wanted:
        if not inference.knowers(cell):
            raise DecodeError(f"the signals do not give piece {cell[1] + 1} of the file")
    return inference.leading_to(dict.fromkeys(wanted, _ME))


class Compiler:
    """Turns a listing into sums of bytes."""

    def __init__(self, cache: CacheView, listing: Listing) -> None:
        self.builder = ProgramBuilder()
        self.produced = self.scratch = 0
        # Each stripe that comes out, with its start and length.
        self.outputs: list[tuple[Stripe, int, int]] = []
        # Each record that is read: its stripe, its blob, and that blob's base and stride.
        self.records: list[tuple[Stripe, bytes, int, int]] = []
        self._cache = cache
        self._cut = cache.cut
        self._bundles = {n: tuple(Stripe(*s) for s in b) for n, b in listing.bundles.items()}
        self._sizes: dict[int, list[int]] = {}
        self._held: dict[Stripe, tuple[int, dict[int, int]]] = {}
        self._places: dict[Cell, Place] = {}
        self._wanted = listing.wanted
        self._own: list[tuple[Place, list[int]]] = []

        for file, number, offset in listing.whole:
            place, length = self._output(Stripe(file, number))
            self.builder.sum(place, length, [Term(Place(HEARD, offset), length)])
        for file, number in listing.kept:
            self._take_kept(Stripe(file, number))
        if listing.wanted is not None:
            for stripe in self._bundles[listing.wanted]:
                self._own.append((self._output(stripe)[0], self._cut.edges(*stripe)))
            if listing.sums:
                self._add_up(listing.wanted, listing)
            else:
                self._infer(listing.wanted, signals_of(listing))

    def _output(self, stripe: Stripe) -> tuple[Place, int]:
        start, length = self.produced, self._cache.striping.extent(*stripe)[1]
        self.outputs.append((stripe, start, length))
        self.produced += length
        return Place(STRIPES, start), length

    def _take_kept(self, stripe: Stripe) -> None:
        place, _ = self._output(stripe)
        source, rest = self._cache.sources[stripe.file], self._cache.rest(stripe.file)
        self.records.append((stripe, source.rest, 0, rest.length(stripe.file, 0)))
        at = Place(CACHE, 0, len(self.records) - 1)
        for low, high in rest.ranges(*stripe):
            self.builder.sum(place.plus(low), high - low, [Term(at, high - low)])
            at = at.plus(high - low)
        if source.in_body:
            self._take_plain(stripe, place)

    def _take_plain(self, stripe: Stripe, place: Place) -> None:
        edges = self._cut.edges(*stripe)
        for piece in self._cache.plain:
            if length := edges[piece + 1] - edges[piece]:
                term = Term(self._in_cache(stripe, piece), length)
                self.builder.sum(place.plus(edges[piece]), length, [term])

    def _record(self, stripe: Stripe) -> tuple[int, dict[int, int]]:
        """The number of a stripe's record of held pieces, and where they lie in it."""
        if stripe not in self._held:
            source = self._cache.sources[stripe.file]
            offsets = self._cache.offsets(*stripe, source.rank)
            self._held[stripe] = len(self.records), offsets[0]
            self.records.append((stripe, source.held, source.base, source.stride))
        return self._held[stripe]

    def _in_cache(self, stripe: Stripe, piece: int) -> Place:
        record, offsets = self._record(stripe)
        return Place(CACHE, offsets[piece], record)

    def _add_up(self, label: int, listing: Listing) -> None:
        record = self._record(self._bundles[label][0])[0]
        if len(listing.sums) != self._cut.scrap + 1:
            raise DecodeError("the rows do not give every packet of the file")
        for piece, terms in enumerate(listing.sums):
            own = self._length((label, piece))
            places = (Place(CACHE, at, record) if c else Place(HEARD, at) for _, c, at, _ in terms)
            summed = zip(places, terms, strict=True)
            self._produce((label, piece), [Term(p, min(own, t[3]), 0, t[0]) for p, t in summed])

    def _infer(self, label: int, signals: Sequence[Heard]) -> None:
        cells = (cell for heard in signals for lane in heard.lanes for cell in lane)
        if any(piece > self._cut.scrap for _, piece in cells):
            raise DecodeError("a signal carries an unknown piece")
        wanted = [(label, piece) for piece, n in enumerate(self._lengths(label)) if n]
        for stripe, (place, _) in zip(self._bundles[label], self._own, strict=True):
            self._take_plain(stripe, place)
        for deduction in deductions(self._cache.holdings, signals, wanted):
            if isinstance(deduction, Cancel):
                self._cancel(signals[deduction.signal], deduction)
            else:
                self._unlock(deduction)

    def _lengths(self, label: int) -> list[int]:
        """A label without a bundle is an idle client's, and has no bytes."""
        if label not in self._sizes:
            self._sizes[label] = self._cut.lengths(self._bundles.get(label, ()))
        return self._sizes[label]

    def _length(self, cell: Cell) -> int:
        return self._lengths(cell[0])[cell[1]]

    def _stored(self, cell: Cell) -> Place:
        """The stripes of a bundle have records of their own, so their pieces are put together."""
        bundle, piece = self._bundles[cell[0]], cell[1]
        if len(bundle) == 1:
            return self._in_cache(bundle[0], piece)
        terms, shift = [], 0
        for stripe in bundle:
            length = self._cut.span(stripe.file, piece, stripe.number)[1]
            terms.append(Term(self._in_cache(stripe, piece), length, shift))
            shift += length
        self._places[cell] = place = self._spare(shift)
        self.builder.sum(place, shift, terms)
        return place

    def _spare(self, length: int) -> Place:
        self.scratch += length
        return Place(SCRATCH, self.scratch - length)

    def _produce(self, cell: Cell, terms: list[Term]) -> None:
        (label, piece), length = cell, self._length(cell)
        own = self._own if label == self._wanted else []
        if len(own) == 1:
            place = own[0][0].plus(own[0][1][piece])
            self.builder.sum(place, length, terms)
        elif len(terms) == 1 and terms[0] == Term(terms[0].place, length):
            # A unicast is used where it lies.
            place = terms[0].place
        else:
            self.builder.sum(place := self._spare(length), length, terms)
        self._places[cell] = place
        for target, edges in own if len(own) > 1 else ():
            length = edges[piece + 1] - edges[piece]
            self.builder.sum(target.plus(edges[piece]), length, [Term(place, length)])
            place = place.plus(length)

    def _cancel(self, heard: Heard, deduction: Cancel) -> None:
        edges = [list(accumulate(map(self._length, lane), initial=0)) for lane in heard.lanes]
        for index, cell in enumerate(heard.lanes[deduction.lane]):
            if deduction.learners[index]:
                start, end = edges[deduction.lane][index : index + 2]
                terms = [
                    Term(Place(HEARD, offset + start), min(end, length) - start)
                    for offset, length in heard.parts
                ]
                for place, lane in enumerate(heard.lanes):
                    if place != deduction.lane:
                        terms += self._beside(lane, edges[place], start, end)
                self._produce(cell, terms)

    def _beside(
        self, lane: Sequence[Cell], edges: list[int], start: int, end: int
    ) -> Iterator[Term]:
        """What a known lane adds to the signal between `start` and `end`."""
        for index in range(bisect_right(edges, start) - 1, len(lane)):
            if edges[index] >= end:
                break
            low, high = max(start, edges[index]), min(end, edges[index + 1])
            if low < high:
                known = self._places.get(lane[index]) or self._stored(lane[index])
                yield Term(known.plus(low - edges[index]), high - low, low - start)

    def _unlock(self, deduction: Unlock) -> None:
        """See `parity` for P and Q. With holes, each bundle is one stripe."""
        piece, holes, labels = (
            deduction.piece,
            len(deduction.files),
            (*deduction.files, *deduction.targets),
        )
        if any(len(self._bundles.get(label, ())) != 1 for label in labels):
            raise DecodeError("a parity is to be opened with what is no single file")
        rank = {label: self._cache.sources[self._bundles[label][0].file].rank for label in labels}
        if len(set(rank.values())) < len(rank) or max(rank.values()) >> self._bits:
            raise DecodeError("the files that are to open a parity have no points of their own")

        def parity(label: int) -> list[Place]:
            return [self._stored((label, piece))] if rank[label] >= holes else []

        known = []
        for label in deduction.files:
            length = self._length((label, piece))
            parts = [self._places[label, piece], *parity(label)]
            if len(parts) > 1 and len(deduction.targets) > 1:
                whole = self._spare(length)
                self.builder.sum(whole, length, [Term(part, length) for part in parts])
                parts = [whole]
            known.append((parts, length))

        recovery = Recovery(field(self._bits), [rank[label] for label in deduction.files])
        for target in deduction.targets:
            own = self._length((target, piece))
            terms = [Term(place, own) for place in parity(target)]
            for (parts, length), weight in zip(known, recovery.weights(rank[target]), strict=True):
                terms += [Term(part, min(own, length), weight=weight) for part in parts]
            self._produce((target, piece), terms)

    @property
    def _bits(self) -> int:
        return self._cache.striping.field_bits
