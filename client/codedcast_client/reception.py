"""A job at the client: hear what a round brings of its files, and want the rest again."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

from msgspec.structs import replace

from codedcast.coding.compiler import CacheView
from codedcast.coding.decoder import Decoder
from codedcast.coding.listing import Listing
from codedcast.coding.striping import Stripe
from codedcast.errors import DecodeError, WireError
from codedcast.stream.wants import Urgency
from codedcast.wire import messages as wire
from codedcast.wire.validation import read_begin
from codedcast_client.assembly import Assembler, Part
from codedcast_client.audits import Audits
from codedcast_client.fetching import Fetcher, StripeKey
from codedcast_client.filling import Filling, ScatterFilling
from codedcast_client.outputs import Outputs
from codedcast_client.reuse import Reuse
from codedcast_client.store import CacheStore

# A repair wants at most so much at a time.
_WINDOW_BYTES, _WINDOW_STRIPES = 8 << 20, 512


class Receiver:
    """Outlives a connection, so that a round's bytes are counted across a break.

    `is_waiting` holds while a repair waits for the server, and not for this end's disk.
    """

    def __init__(
        self,
        store: CacheStore,
        outputs: Outputs,
        assembler: Assembler,
        audits: Audits,
        fetcher: Fetcher,
    ) -> None:
        self.is_waiting = False
        self._store = store
        self._outputs = outputs
        self._assembler = assembler
        self._audits = audits
        self._reuse = Reuse(outputs, fetcher, self._answer)
        self._begin: wire.Begin | None = None
        self._sink: Outputs | Filling | ScatterFilling = outputs
        self._view: CacheView | None = None
        self._listings: deque[Listing] = deque()
        self._decoder: Decoder | None = None
        self._expected = (0, 0)
        self._suspects: set[StripeKey] = set()
        self._open: dict[Part, Stripe] = {}
        self._done: list[tuple[Stripe, Part]] = []
        self._arrived = asyncio.Event()
        self._round = 0
        self._received = 0

    @property
    def unreported(self) -> bool:
        return self._begin is not None

    @property
    def is_in_round(self) -> bool:
        return self._view is not None

    async def begin(self, begin: wire.Begin) -> None:
        def prepare() -> CacheView:
            view = read_begin(begin, self._assembler.holdings)
            self._sink = self._outputs
            if begin.filling and (column := self._assembler.holdings.column) is not None:
                self._sink = ScatterFilling(self._store, view, column, begin.keys)
            elif begin.filling:
                self._sink = Filling(self._store, view)
            if not (begin.filling or begin.probe or begin.check):
                self._outputs.expect(begin)
            return view

        if begin.round != self._round:
            self._round, self._received = begin.round, 0
        self._listings, self._decoder = deque(begin.guide.listings), None
        self._suspects, self._expected = set(), (0, 0)
        await self._outputs.settle()
        self._outputs.tidy()
        is_idle = not begin.files and not begin.guide.sources
        self._view = prepare() if is_idle else await asyncio.to_thread(prepare)
        self._begin = begin

    def count(self, size: int) -> None:
        if self._begin is not None:
            self._received += size

    async def hear(self, signal: wire.SignalData) -> None:
        """A part of a step of a scheme's round."""
        if self._view is None:
            raise WireError("a signal came outside a round")
        self._received += len(signal.data)
        # An empty frame steps over what went too fast for this client's link.
        if signal.offset and signal.data and (signal.step, signal.offset) != self._expected:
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

    async def expect(self, stripes: Iterable[tuple[int, int]]) -> None:
        if self._view is None:
            raise WireError("stripes were announced outside a round")
        for stripe in map(Stripe._make, stripes):
            if self._outputs.lacks(stripe):
                self._want(stripe, None)
        await self.keep_up()

    async def keep_up(self) -> None:
        """Write what a round has made whole, before any more is read from the network."""
        if self._view is not None and self._done:
            await self._write_done()

    def end(self) -> Callable[[], Awaitable[wire.Report]]:
        """The round is over. What is returned sees the job through, beside the connection."""
        if self._view is None:
            raise WireError("a round ended that had not begun")
        self.break_off()
        return self._finish

    def break_off(self) -> None:
        """No more comes of a round. Stripes that are whole by now are still written."""
        self._view, self._decoder = None, None
        for part in self._open:
            self._assembler.close(part)
        self._open = {}
        self._arrived.set()

    def cancel(self, names: Iterable[str]) -> None:
        self._outputs.cancel(names)
        for part, stripe in list(self._open.items()):
            if not self._outputs.lacks(stripe):
                self._assembler.close(part)
                del self._open[part]
        self._arrived.set()

    def abandon(self) -> None:
        """The connection is over, and the next one announces the job again."""
        self.break_off()
        self._done = []

    async def _finish(self) -> wire.Report:
        assert self._begin is not None
        report = wire.Report(0, 0)
        if not self._begin.filling:
            if self._begin.probe or self._begin.check:
                # It hashes whole files, which readers should not wait for.
                await asyncio.to_thread(self._outputs.expect, self._begin)
            await self._write_done()
            if self._begin.check:
                await self._reuse.take(self._begin.files, self._begin.clients)
            else:
                await self._repair()
            await self._outputs.settle()
            report = self._outputs.report()
        if self._assembler.tell is None:
            raise ConnectionError
        report = replace(report, received_bytes=self._received)
        self._begin, self._sink, self._received = None, self._outputs, 0
        return report

    async def _repair(self) -> None:
        """Repair is wanting again. After an attempt that brought nothing, it ignores the cache."""
        fruitless, before = 0, None
        while missing := self._outputs.missing():
            fruitless, before = fruitless + 1 if missing == before else 0, missing
            if fruitless == wire.MOST_ATTEMPTS:
                return
            suspects, self._suspects = self._suspects, set()
            await self._wait_for(self._audits.request(suspects, len(missing)))
            queue = deque(missing)
            while queue or self._open or self._done:
                room = _WINDOW_BYTES - sum(part.end - part.start for part in self._open)
                while queue and room > 0 and len(self._open) + len(self._done) < _WINDOW_STRIPES:
                    if self._outputs.lacks(stripe := queue.popleft()):
                        room -= self._want(stripe, Urgency.JOB, bare=fruitless > 0)
                self._arrived.clear()
                if self._open and not self._done:
                    await self._wait_for(self._arrived.wait())
                await self._write_done()

    async def _answer(self, future: asyncio.Future[Any]) -> None:
        """Many short waits are progress, so only a long one counts as waiting."""
        future.add_done_callback(lambda _: self._arrived.set())
        timer = asyncio.get_running_loop().call_later(1, setattr, self, "is_waiting", True)
        try:
            while not future.done():
                if self._assembler.tell is None:
                    raise ConnectionError
                self._arrived.clear()
                await self._arrived.wait()
        finally:
            timer.cancel()
            self.is_waiting = False

    async def _wait_for(self, server: Awaitable[object]) -> None:
        self.is_waiting = True
        try:
            await server
        finally:
            self.is_waiting = False
        if self._assembler.tell is None:
            raise ConnectionError

    def _want(self, stripe: Stripe, urgency: Urgency | None, bare: bool = False) -> int:
        def done(part: Part) -> None:
            self._open.pop(part, None)
            self._done.append((stripe, part))
            self._arrived.set()

        assert self._begin is not None
        if self._assembler.tell is None:
            raise ConnectionError
        file = self._begin.files[stripe.file]
        start, length = file.striping.extent(0, stripe.number)
        part = self._assembler.open(file, (start, start + length), done, urgency, bare)
        if part.lacking:
            self._open[part] = stripe
        return length

    async def _write_done(self) -> None:
        def write() -> None:
            for stripe, part in done:
                if part.error is not None:
                    if self._outputs.lacks(stripe):
                        self._outputs.fail(stripe.file, part.error)
                elif not self._outputs.accept(stripe, self._assembler.assemble(part)):
                    self._suspects |= part.relied_on
                part.data = None

        done, self._done = self._done, []
        if done:
            await asyncio.to_thread(write)
            self._outputs.commit_soon()

    def _decode(self, decoder: Decoder, ahead: int) -> None:
        assert self._begin is not None
        stripes = decoder.decode(ahead, self._store.read)
        sound = [self._sink.accept(stripe, data) for stripe, data in stripes]
        if not all(sound):
            keys = [file.key for file in self._begin.files] + self._begin.keys
            self._suspects |= {(keys[file], number) for file, number in decoder.relied_on(ahead)}
