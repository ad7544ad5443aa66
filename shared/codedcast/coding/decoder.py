"""The one decoder: a cache and the broadcast in, one file's stripes out."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

from codedcast.coding import kernel
from codedcast.coding.cache import CacheMap
from codedcast.coding.delivery import Heard
from codedcast.coding.parity import Recovery
from codedcast.coding.program import READ_GAP, Buffer, Place, ProgramBuilder, Reader, Term
from codedcast.errors import DecodeError
from codedcast.scheme.field import field
from codedcast.scheme.inference import Cancel, Cell, Holders, Inference, Unlock

_STRIPE, _CACHE, _HEARD, _SCRATCH = range(4)
# The decoder reasons for one client, whatever its number: bit 0 of a set of clients.
_ME = 1
_MOST_MEMORY = 1 << 30


class Decoder:
    """Works out its steps once, from the client's listing, and replays them for each stripe."""

    def __init__(self, cache: CacheMap, file: int, listing: Sequence[Heard]) -> None:
        self._cache = cache
        self._file = file
        compiler = _Compiler(cache, file, listing)
        self._records = compiler.builder.gather(_CACHE, READ_GAP)
        self._heard = compiler.builder.gather(_HEARD)
        self._ends = [run.start + run.length for run in self._heard.runs]
        self._steps = compiler.builder.steps({_CACHE: self._records, _HEARD: self._heard})
        stripe = cache.striping.extent(file, cache.striping.stripes - 1)[1]
        sizes = (stripe, self._records.size, self._heard.size, compiler.scratch)
        if sum(sizes) > _MOST_MEMORY:
            raise DecodeError(f"decoding one stripe would take {sum(sizes):,} bytes of memory")
        self._buffers = tuple(map(bytearray, sizes))

    @property
    def files_read(self) -> list[int]:
        """The files whose records in the cache it relies on."""
        return sorted({run.source for run in self._records.runs})

    def hear(self, offset: int, data: Buffer) -> None:
        """Keep what is needed of a part of the current stripe's broadcast."""
        heard, view, end = memoryview(self._buffers[_HEARD]), memoryview(data), offset + len(data)
        for index in range(bisect_right(self._ends, offset), len(self._ends)):
            _, start, length, at = self._heard.runs[index]
            if start >= end:
                break
            low, high = max(start, offset), min(start + length, end)
            heard[at + low - start : at + high - start] = view[low - offset : high - offset]

    def decode(self, stripe: int, read: Reader) -> memoryview:
        """The stripe, once its broadcast was heard. `read` is given positions in the cache."""
        cache = self._cache
        self._records.fill(self._buffers[_CACHE], read, lambda file: cache.record(stripe, file)[0])
        kernel.execute(self._steps, self._buffers, cache.striping.field_bits)
        return memoryview(self._buffers[_STRIPE])[: cache.striping.extent(self._file, stripe)[1]]


class _Compiler:
    """Turns the steps of the inference into sums of bytes."""

    def __init__(self, cache: CacheMap, file: int, listing: Sequence[Heard]) -> None:
        self.builder = ProgramBuilder()
        self.scratch = 0
        self._cache = cache
        self._cut = cut = cache.cut
        self._file = file
        self._places: dict[Cell, Place] = {}

        holders = Holders.of((piece, {0: holes}) for piece, holes in cache.holdings.items())
        inference = Inference([heard.lanes for heard in listing], holders, _ME)
        wanted = [(file, piece) for piece in range(cut.remainder + 1) if cut.length(file, piece)]
        for cell in wanted:
            if not inference.knowers(cell):
                raise DecodeError(f"the signals do not give piece {cell[1] + 1} of the file")
            if cache.holdings.get(cell[1]) == 0:
                self._produce(cell, [Term(self._stored(cell), cut.length(*cell))])
        for step in inference.steps_for(dict.fromkeys(wanted, _ME)):
            if isinstance(step, Cancel):
                self._cancel(listing[step.signal], step)
            else:
                self._unlock(step)

    def _stored(self, cell: Cell) -> Place:
        file, piece = cell
        return Place(_CACHE, self._cache.offsets(file)[piece], file)

    def _known(self, cell: Cell) -> Place:
        return self._places.get(cell) or self._stored(cell)

    def _spare(self, length: int) -> Place:
        self.scratch += length
        return Place(_SCRATCH, self.scratch - length)

    def _produce(self, cell: Cell, terms: list[Term]) -> None:
        start, length = self._cut.span(*cell)
        own = cell[0] == self._file
        if not own and len(terms) == 1 and terms[0] == Term(terms[0].place, length):
            # An overheard unicast is used where it lies.
            self._places[cell] = terms[0].place
            return
        self._places[cell] = place = Place(_STRIPE, start) if own else self._spare(length)
        self.builder.sum(place, length, terms)

    def _cancel(self, heard: Heard, step: Cancel) -> None:
        edges = [
            list(accumulate((self._cut.length(*cell) for cell in lane), initial=0))
            for lane in heard.lanes
        ]
        for index, cell in enumerate(heard.lanes[step.lane]):
            if step.learners[index]:
                start, end = edges[step.lane][index : index + 2]
                terms = [
                    Term(Place(_HEARD, offset + start), min(end, length) - start)
                    for offset, length in heard.parts
                ]
                for place, lane in enumerate(heard.lanes):
                    if place != step.lane:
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
            yield Term(self._known(lane[index]).plus(low - edges[index]), high - low, low - start)

    def _unlock(self, step: Unlock) -> None:
        """See `parity` for P and Q."""
        striping, piece, holes = self._cut.striping, step.piece, len(step.files)
        # No Q is longer than the largest pivot's piece.
        reach = self._cut.length(striping.by_size[holes - 1], piece)

        def parity(file: int) -> list[Place]:
            return [self._stored((file, piece))] if striping.rank[file] >= holes else []

        known = []
        for file in step.files:
            length = min(reach, self._cut.length(file, piece))
            parts = [self._places[file, piece], *parity(file)]
            if len(parts) > 1 and len(step.targets) > 1:
                whole = self._spare(length)
                self.builder.sum(whole, length, [Term(part, length) for part in parts])
                parts = [whole]
            known.append((parts, length))

        recovery = Recovery(field(striping.field_bits), [striping.rank[f] for f in step.files])
        for target in step.targets:
            own = self._cut.length(target, piece)
            terms = [Term(place, own) for place in parity(target)]
            weights = recovery.weights(striping.rank[target])
            for (parts, length), weight in zip(known, weights, strict=True):
                terms += [Term(part, min(own, length), weight=weight) for part in parts]
            self._produce((target, piece), terms)
