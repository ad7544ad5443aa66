"""Listening to a broadcast, and decoding the steps that are meant for this client."""

import asyncio
from collections import deque
from fractions import Fraction

from msgspec.structs import replace

from codedcast.coding.compiler import CacheView
from codedcast.coding.decoder import Decoder
from codedcast.coding.listing import Listing
from codedcast.coding.striping import Segment
from codedcast.errors import DecodeError, WireError
from codedcast.wire.messages import MAX_RANGES, Begin, Report, SignalData
from codedcast.wire.validation import read_begin
from codedcast_client.filling import Filling
from codedcast_client.outputs import Outputs
from codedcast_client.store import CacheStore


class Receiver:
    """Outlives a connection, so that a round's bytes are counted across a break."""

    def __init__(self, store: CacheStore, outputs: Outputs) -> None:
        self._store = store
        self._outputs = outputs
        self._sink: Outputs | Filling = outputs
        self._view: CacheView | None = None
        self._listings: deque[Listing] = deque()
        self._decoder: Decoder | None = None
        self._suspects: set[Segment] = set()
        self._expected = (0, 0)
        self._round = 0
        self._received = 0

    @property
    def unreported(self) -> bool:
        return self._view is not None

    async def begin(self, begin: Begin, sizes: list[Fraction], holdings: dict[int, int]) -> None:
        def prepare() -> CacheView:
            view = read_begin(begin, sizes, holdings)
            self._sink = Filling(self._store, view) if begin.filling else self._outputs
            if not begin.filling:
                self._outputs.expect(begin, view.striping)
            return view

        if begin.round != self._round:
            self._round, self._received = begin.round, 0
        self._listings, self._decoder = deque(begin.guide.listings), None
        self._suspects, self._expected = set(), (0, 0)
        await self._outputs.settle()
        self._view = await asyncio.to_thread(prepare) if begin.guide.sources else prepare()

    async def hear(self, signal: SignalData) -> None:
        if self._view is None:
            raise WireError("a signal came outside a round")
        self._received += len(signal.data)
        if signal.offset and (signal.step, signal.offset) != self._expected:
            raise WireError("a signal came out of order")
        end = signal.offset + len(signal.data)
        self._expected = (signal.step, end)
        listings = self._listings
        while listings and signal.step >= listings[0].step + listings[0].repeats:
            listings.popleft()
            self._decoder = None
        if not listings or signal.step < (listing := listings[0]).step:
            return
        try:
            if self._decoder is None:
                self._decoder = await asyncio.to_thread(Decoder, self._view, listing)
            self._decoder.hear(signal.offset, signal.data)
            if end == listing.length:
                await asyncio.to_thread(self._decode, self._decoder, signal.step - listing.step)
                self._outputs.commit_soon()
        except DecodeError as error:
            listings.popleft()
            self._decoder = None
            wanted = () if listing.wanted is None else listing.bundles[listing.wanted]
            for file in {file for file, *_ in (*wanted, *listing.whole, *listing.kept)}:
                self._outputs.fail(file, str(error))

    def count_mending(self, size: int) -> None:
        self._received += size

    async def end(self, wire_bytes: int) -> Report:
        if self._view is None:
            raise WireError("a round ended that had not begun")
        await self._outputs.settle()
        report = replace(
            self._outputs.report() if self._sink is self._outputs else Report(0, 0),
            received_bytes=self._received,
            wire_bytes=wire_bytes,
            suspects=[(file, stripe) for file, stripe in sorted(self._suspects)[:MAX_RANGES]],
        )
        self._view, self._decoder, self._sink, self._received = None, None, self._outputs, 0
        return report

    def _decode(self, decoder: Decoder, ahead: int) -> None:
        stripes = decoder.decode(ahead, self._store.read)
        sound = [self._sink.accept(segment, data) for segment, data in stripes]
        if not all(sound):
            self._suspects |= decoder.relied_on(ahead)
