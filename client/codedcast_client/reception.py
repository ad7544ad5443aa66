"""Listening to signals, and turning them into the file that was asked for."""

import asyncio
import os
from pathlib import Path

from codedcast import events
from codedcast.coding.decoder import Decoder
from codedcast.coding.digest import digest
from codedcast.errors import DecodeError, WireError
from codedcast.wire.messages import Begin, Report, SignalData
from codedcast.wire.validation import read_listing, to_ranges
from codedcast_client.download import Download, partial_path
from codedcast_client.store import CacheStore


class Receiver:
    """Outlives a connection, so that a delivery goes on where it stopped."""

    def __init__(self, store: CacheStore, out: Path, client: str) -> None:
        self._store = store
        self._partial = partial_path(out, client)
        self._begin: Begin | None = None
        self._download: Download | None = None
        self._decoder: Decoder | None = None
        self._error: str | None = None
        self._damaged: set[int] = set()
        self._expected = (0, 0)
        self._round = 0
        self._received = 0

    @property
    def unreported(self) -> bool:
        return self._begin is not None

    async def begin(self, begin: Begin) -> None:
        if begin.round != self._round:
            self._round, self._received = begin.round, 0
        self._begin, self._decoder, self._error = begin, None, None
        self._damaged, self._expected = set(), (0, 0)
        if begin.file is None:
            self.give_up()
            return
        try:
            await asyncio.to_thread(self._prepare, begin, begin.file)
        except (OSError, DecodeError) as error:
            self._fail(error)

    async def hear(self, signal: SignalData) -> None:
        begin, cache = self._begin, self._store.map
        if begin is None or cache is None:
            raise WireError("a signal came outside a round")
        self._received += len(signal.data)
        if signal.offset and (signal.stripe, signal.offset) != self._expected:
            raise WireError("a signal came out of order")
        end = signal.offset + len(signal.data)
        self._expected = (signal.stripe, end)
        decoder, download = self._decoder, self._download
        if decoder is None or download is None or signal.stripe not in download.missing:
            return
        decoder.hear(signal.offset, signal.data)
        last = signal.stripe == cache.striping.stripes - 1
        if end == (begin.last_length if last else begin.length):
            try:
                await asyncio.to_thread(self._decode, decoder, download, signal.stripe)
            except OSError as error:
                self._fail(error)

    def count_mending(self, size: int) -> None:
        self._received += size

    async def end(self, wire_bytes: int) -> Report:
        if self._begin is None:
            raise WireError("a round ended that had not begun")
        download, decoder, path = self._download, self._decoder, None
        if download is not None and not download.missing:
            try:
                path = await asyncio.to_thread(download.finish)
            except OSError as error:
                self._fail(error)
            else:
                events.event("delivered", round=self._round, file=download.name, path=path)
                self.close()
        report = Report(
            received_bytes=self._received,
            wire_bytes=wire_bytes,
            missing=to_ranges(sorted(self._download.missing)) if self._download else [],
            damaged=to_ranges(sorted(self._damaged)),
            files_read=decoder.files_read if decoder and self._damaged else [],
            path=str(path).encode(errors="backslashreplace").decode() if path else None,
            digest=digest(download.digests).hex() if download and path else None,
            error=self._error,
        )
        self._begin, self._decoder, self._received = None, None, 0
        return report

    def give_up(self) -> None:
        self.close()
        try:
            self._partial.unlink(missing_ok=True)
        except OSError as error:
            events.warning("partial_file_left", path=self._partial, reason=error.strerror)

    def close(self) -> None:
        """Keep what has arrived on disk."""
        if self._download is not None:
            self._download.close()
            self._download = None

    def _prepare(self, begin: Begin, file: int) -> None:
        share, cache = self._store.share, self._store.map
        if share is None or cache is None:
            raise WireError("a delivery came before a placement")
        listing, name = read_listing(begin, share, cache), share.names[file]
        target = self._partial.parent / name
        if target.name.startswith("codedcast-cache") and (
            os.path.realpath(target.parent) == os.path.realpath(self._store.folder)
        ):
            raise DecodeError(f"{name} would overwrite the cache: keep --cache-dir outside --out")
        download = self._download
        if download is None or (download.name, download.digests) != (name, begin.digests):
            self.close()
            download = Download(self._partial, name, cache.striping, file, begin.digests)
            self._download = download
        if begin.probe:
            download.recognise()
        else:
            self._decoder = Decoder(cache, file, listing)

    def _decode(self, decoder: Decoder, download: Download, stripe: int) -> None:
        if not download.accept(stripe, decoder.decode(stripe, self._store.read)):
            self._damaged.add(stripe)
            events.warning("stripe_damaged", round=self._round, file=download.name, stripe=stripe)

    def _fail(self, error: OSError | DecodeError) -> None:
        message = str(error)
        if isinstance(error, OSError):
            what = self._download.name if self._download else "the file"
            message = f"cannot write {what} in {self._partial.parent}: {error.strerror}"
        self._error = message.encode(errors="backslashreplace").decode()[:8000]
        events.warning("delivery_failed", round=self._round, reason=self._error)
        self.give_up()
