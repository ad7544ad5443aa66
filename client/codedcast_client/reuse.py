"""Take what the output folder already has of a file, so that only the rest is sent."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from typing import Any

from codedcast.coding.digest import digest, nth_digest
from codedcast.coding.striping import Stripe
from codedcast.errors import Unavailable
from codedcast.stream.files import CHUNK_BYTES, File
from codedcast.stream.wants import Range, Urgency
from codedcast_client.disk import open_file
from codedcast_client.fetching import Fetcher
from codedcast_client.outputs import Outputs

# After so many stripes in a row that are mostly new, a file counts as rewritten.
_FRUITLESS_STRIPES = 8


class Reuse:
    """For one announcement. `answer` waits for a future that depends on the server."""

    def __init__(
        self,
        outputs: Outputs,
        fetcher: Fetcher,
        answer: Callable[[asyncio.Future[Any]], Awaitable[None]],
    ) -> None:
        self._outputs = outputs
        self._fetcher = fetcher
        self._answer = answer

    async def take(self, files: list[File], clients: int) -> None:
        """So many `clients` share the round that brings whatever is then still missing."""
        for place in await asyncio.to_thread(self._copy, files):
            try:
                await self._patch(place, files[place], clients)
            except ConnectionError:
                raise
            except (OSError, Unavailable):
                # The round then brings the stripe, or fails the file with the reason.
                continue

    def _copy(self, files: list[File]) -> list[int]:
        """Take stripes from an equal file or an older version, and list the files with one."""
        outputs, older = self._outputs, []
        lacking = dict.fromkeys(stripe.file for stripe in outputs.missing())
        equals = {r.digest: r.name for r in outputs.receipts.read().values()} if lacking else {}
        for place in lacking:
            file = files[place]
            for name in dict.fromkeys((equals.get(file.digest.hex(), file.name), file.name)):
                with suppress(OSError, ValueError), open_file(outputs.out, name) as descriptor:
                    for number in range(file.striping.count(0)):
                        if outputs.lacks(stripe := Stripe(place, number)):
                            start, length = file.striping.extent(0, number)
                            outputs.offer(stripe, os.pread(descriptor, length, start))
                    if name == file.name and file.size > CHUNK_BYTES:
                        older.append(place)
        return older

    async def _patch(self, place: int, file: File, clients: int) -> None:
        """Fetch a stripe's changed chunks, if that costs less than one broadcast of it to all."""
        fruitless = 0
        with open_file(self._outputs.out, file.name) as descriptor:
            for number in range(file.striping.count(0)):
                start, length = file.striping.extent(0, number)
                if fruitless == _FRUITLESS_STRIPES or start >= os.fstat(descriptor).st_size:
                    return
                if not self._outputs.lacks(stripe := Stripe(place, number)):
                    continue
                await self._answer(hashes := self._fetcher.hashes(file, number))
                data = bytearray(length)
                await asyncio.to_thread(os.preadv, descriptor, [data], start)
                changed = await asyncio.to_thread(_changed, file, start, data, hashes.result())
                if clients * sum(end - low for low, end in changed) >= length:
                    fruitless += 1
                    continue
                with ExitStack() as wanted:
                    wants = [self._fetcher.want(file, chunk, Urgency.JOB) for chunk in changed]
                    for want in wants:
                        wanted.callback(want.release)
                    for want, (low, end) in zip(wants, changed, strict=True):
                        await self._answer(want.result)
                        data[low - start : end - start] = want.result.result()
                await asyncio.to_thread(self._outputs.offer, stripe, data)
                fruitless = 0


def _changed(file: File, start: int, data: bytearray, hashes: bytes) -> list[Range]:
    """The chunks of the stripe from `start` on in which `data` does not have these hashes."""
    changed, position, number = [], start, 0
    while position < start + len(data):
        low, position = file.chunk_at(position)
        if digest(memoryview(data)[low - start : position - start]) != nth_digest(hashes, number):
            changed.append((low, position))
        number += 1
    return changed
