"""Chunks of files for readers, each checked against its hash before anyone sees it."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from xxhash import xxh3_128_digest

from codedcast import events
from codedcast.coding.digest import DIGEST_BYTES, digest, nth_digest
from codedcast.errors import Unavailable
from codedcast.stream.files import CHUNK_BYTES, File, chunk_digests
from codedcast.stream.wants import Range, Urgency
from codedcast.wire import messages as wire
from codedcast_client.assembly import Assembler, Part

_KEPT_STRIPES = 8_192
# A file's key, and the number of one of its stripes.
StripeKey = tuple[bytes, int]


@dataclass(eq=False, slots=True)
class Fetch:
    """One chunk on its way. All who want the same chunk share it, and each must `release` it."""

    fetcher: "Fetcher"
    file: File
    chunk: Range
    urgency: Urgency
    result: asyncio.Future[bytearray]
    holders: int = 0
    damaged: int = 0
    part: Part | None = None

    def hurry(self, urgency: Urgency) -> None:
        self.fetcher.hurry(self, urgency)

    def release(self) -> None:
        self.fetcher.release(self)


class Fetcher:
    """`problem` says why the server cannot be reached, or is None while it can.

    `suspect` is told the stripes whose cached bytes went into a chunk with a wrong hash.
    """

    def __init__(
        self, assembler: Assembler, suspect: Callable[[Iterable[StripeKey]], object]
    ) -> None:
        self.problem: str | None = "the client has not reached its server yet"
        self._assembler = assembler
        self._suspect = suspect
        self._fetches: dict[tuple[bytes, Range], Fetch] = {}
        # The hashes or checksums of each stripe's chunks, and the fetches that wait for hashes.
        self._hashes: OrderedDict[StripeKey, bytes] = OrderedDict()
        self._checksums: OrderedDict[StripeKey, bytes] = OrderedDict()
        self._unchecked: dict[StripeKey, set[Fetch]] = {}
        self._awaited: dict[StripeKey, asyncio.Future[bytes]] = {}

    def held(self, file: File, chunks: Range) -> bytearray | None:
        """Chunks of one stripe, if the cache alone has them and they can be checked here.

        Once a stripe of the cache has had the right hash, only the disk can spoil it. So its chunks
        are then compared with checksums, which take a tenth of the time.
        """
        if (data := self._from_cache(file, chunks)) is None:
            return None
        (stripe, extent), start = file.stripe_at(chunks[0]), chunks[0]
        if (checksums := self._checksums.get((file.key, stripe))) is None:
            if (expected := self._hash_of(file, chunks)) is not None:
                return data if chunk_digests(data, start) == expected else None
            whole = self._from_cache(file, extent)
            if whole is None or digest(whole) != nth_digest(file.digests, stripe):
                return None
            checksums = chunk_digests(whole, extent[0], xxh3_128_digest)
            _keep(self._checksums, (file.key, stripe), checksums)
        is_sound = chunk_digests(data, start, xxh3_128_digest) == _slice(checksums, chunks, extent)
        return data if is_sound else None

    def want(self, file: File, chunk: Range, urgency: Urgency) -> Fetch:
        if (fetch := self._fetches.get((file.key, chunk))) is None or fetch.result.done():
            fetch = Fetch(self, file, chunk, urgency, asyncio.get_running_loop().create_future())
            self._fetches[file.key, chunk] = fetch
            if self._hash_of(file, chunk) is None:
                self._await_hashes(fetch)
            self._open(fetch)
        fetch.holders += 1
        self.hurry(fetch, urgency)
        return fetch

    def hashes(self, file: File, stripe: int) -> asyncio.Future[bytes]:
        """Those of a stripe's chunks, end to end. It is for one caller, within one connection."""
        self._awaited = {(file.key, stripe): asyncio.get_running_loop().create_future()}
        self._ask((file.key, stripe))
        return self._awaited[file.key, stripe]

    def hurry(self, fetch: Fetch, urgency: Urgency) -> None:
        fetch.urgency = min(fetch.urgency, urgency)
        if fetch.part is not None:
            self._assembler.hurry(fetch.part, urgency)

    def release(self, fetch: Fetch) -> None:
        fetch.holders -= 1
        if fetch.holders == 0:
            self._end(fetch)
            if not fetch.result.cancel() and not fetch.result.cancelled():
                # Nobody need have looked at the failure of a chunk that was only ahead.
                fetch.result.exception()

    def report(self, reading: wire.Reading) -> None:
        """What is read while the server is away is never told."""
        if self._assembler.tell is not None:
            self._assembler.tell(reading)

    def hear(self, hashes: wire.Hashes) -> None:
        if (awaited := self._awaited.pop((hashes.key, hashes.stripe), None)) is not None:
            _keep(self._hashes, (hashes.key, hashes.stripe), hashes.digests)
            awaited.set_result(hashes.digests)
        if (waiting := self._unchecked.pop((hashes.key, hashes.stripe), None)) is not None:
            _keep(self._hashes, (hashes.key, hashes.stripe), hashes.digests)
            for fetch in waiting:
                if fetch.part is not None and not fetch.part.lacking:
                    self._check(fetch, fetch.part)

    def fail(self, key: bytes, reason: str) -> None:
        for stripe in [stripe for stripe in self._awaited if stripe[0] == key]:
            self._awaited.pop(stripe).set_exception(Unavailable(reason))
        for stripe in [stripe for stripe in self._unchecked if stripe[0] == key]:
            for fetch in self._unchecked.pop(stripe):
                self._give_up(fetch, reason)

    def ask_again(self) -> None:
        """A new connection knows nothing of the hashes that were asked for."""
        for stripe in self._unchecked:
            self._ask(stripe)

    def _open(self, fetch: Fetch) -> None:
        def done(part: Part) -> None:
            fetch.part = part
            self._check(fetch, part)

        before = fetch.damaged
        part = self._assembler.open(fetch.file, fetch.chunk, done, fetch.urgency, bool(before))
        # It may have been done, found damaged and opened anew by now.
        if fetch.damaged == before and not fetch.result.done():
            fetch.part = part

    def _check(self, fetch: Fetch, part: Part) -> None:
        if part.error is not None:
            self._give_up(fetch, part.error)
        elif (expected := self._hash_of(fetch.file, fetch.chunk)) is None:
            self._await_hashes(fetch)
        elif digest(data := self._assembler.assemble(part)) == expected:
            self._end(fetch)
            if not fetch.result.done():
                fetch.result.set_result(data)
        else:
            name, stripe = fetch.file.name, fetch.file.stripe_at(part.start)[0]
            events.warning("stripe_damaged", file=name, stripe=stripe)
            self._suspect(part.relied_on)
            fetch.damaged += 1
            if fetch.damaged < wire.MOST_ATTEMPTS:
                self._open(fetch)
            else:
                self._give_up(fetch, f"stripe {stripe} of {name} arrives damaged every time")

    def _give_up(self, fetch: Fetch, reason: str) -> None:
        self._end(fetch)
        if not fetch.result.done():
            fetch.result.set_exception(Unavailable(reason))

    def _end(self, fetch: Fetch) -> None:
        if self._fetches.get((fetch.file.key, fetch.chunk)) is fetch:
            del self._fetches[fetch.file.key, fetch.chunk]
        if fetch.part is not None:
            self._assembler.close(fetch.part)
            fetch.part = None
        if self._unchecked and fetch in (waiting := self._unchecked.get(_stripe_of(fetch), set())):
            waiting.remove(fetch)
            if not waiting and self.problem is not None:
                del self._unchecked[_stripe_of(fetch)]

    def _from_cache(self, file: File, within: Range) -> bytearray | None:
        held, length = self._assembler.holdings.of(file, within), within[1] - within[0]
        if sum([end - start for start, end, _, _ in held]) < length:
            return None
        self._assembler.read(held, memoryview(data := bytearray(length)), within[0])
        return data

    def _hash_of(self, file: File, chunks: Range) -> bytes | None:
        stripe, extent = file.stripe_at(chunks[0])
        if extent[0] // CHUNK_BYTES == (extent[1] - 1) // CHUNK_BYTES:
            return nth_digest(file.digests, stripe)
        if (hashes := self._hashes.get((file.key, stripe))) is None:
            return None
        self._hashes.move_to_end((file.key, stripe))
        return _slice(hashes, chunks, extent)

    def _await_hashes(self, fetch: Fetch) -> None:
        if (stripe := _stripe_of(fetch)) not in self._unchecked:
            self._ask(stripe)
        self._unchecked.setdefault(stripe, set()).add(fetch)

    def _ask(self, stripe: StripeKey) -> None:
        if self._assembler.tell is not None:
            self._assembler.tell(wire.WantHashes(*stripe))


def _keep(kept: OrderedDict[StripeKey, bytes], stripe: StripeKey, digests: bytes) -> None:
    kept[stripe] = digests
    if len(kept) > _KEPT_STRIPES:
        kept.popitem(last=False)


def _slice(digests: bytes, chunks: Range, stripe: Range) -> bytes:
    """From those of a stripe's chunks."""
    origin = stripe[0] // CHUNK_BYTES
    first, end = chunks[0] // CHUNK_BYTES - origin, -(-chunks[1] // CHUNK_BYTES) - origin
    return digests[first * DIGEST_BYTES : end * DIGEST_BYTES]


def _stripe_of(fetch: Fetch) -> StripeKey:
    return fetch.file.key, fetch.file.stripe_at(fetch.chunk[0])[0]
