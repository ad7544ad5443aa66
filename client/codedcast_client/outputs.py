"""The files that a client is being sent, from their announcement to the report on them."""

import asyncio
import json
import os
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from codedcast import events
from codedcast.coding.digest import digest
from codedcast.coding.program import Buffer
from codedcast.coding.striping import Stripe
from codedcast.errors import InputError
from codedcast.filesystem.safe_paths import check_relative
from codedcast.stream.files import File
from codedcast.wire.messages import MAX_RANGES, Begin, Report
from codedcast.wire.validation import to_ranges
from codedcast_client.download import Download, commit, remove_partial
from codedcast_client.migrations.partial_file import adopt_partial_file
from codedcast_client.obstacles import explain
from codedcast_client.receipts import Receipts

# It names the files that may have a temporary one, so that none is forgotten in a crash.
UNFINISHED = "codedcast-cache.unfinished"
_ERROR_TEXT = 20_000


class Outputs:
    """Outlives a connection, so that a delivery goes on where it stopped.

    Files go by their places in the announcement. Whole ones are committed while more arrive.
    """

    def __init__(self, out: Path | None, cache_dir: Path, client: str) -> None:
        # With no folder every file is refused, so none is written to the one that stands in.
        self._has_folder, self.out = out is not None, out or cache_dir
        self._cache_dir = cache_dir
        self._client = client
        self.receipts = Receipts(self.out, cache_dir)
        self._round = 0
        self._files: list[File] = []
        self._is_check = False
        self._downloads: dict[int, Download] = {}
        # The places of the files of each content, whose stripes are sent only for one of them.
        self._equals: dict[bytes, list[int]] = {}
        # What checks have begun, for a round to finish.
        self._prepared: dict[File, Download] = {}
        self._cancelled: set[str] = set()
        self._errors: dict[int, str] = {}
        self._whole: deque[Download] = deque()
        self._committing: asyncio.Task[None] | None = None
        self._unfinished: set[str] = set()
        with suppress(OSError, ValueError, TypeError, RecursionError):
            self._unfinished = set(map(str, json.loads((cache_dir / UNFINISHED).read_bytes())))

    def expect(self, begin: Begin) -> None:
        """Whatever else was unfinished is given up. It reads the disk, so call it in a thread."""
        earlier = {d.file: d for d in self._downloads.values() if d.missing and not d.error}
        earlier |= self._prepared
        if begin.files and not begin.check:
            self._prepared = {}
        self._round, self._downloads, self._errors, self._equals = begin.round, {}, {}, {}
        self._files, self._is_check = begin.files, begin.check
        self._whole.clear()
        for place, file in enumerate(begin.files):
            if refusal := self._refusal(file.name):
                self.fail(place, refusal)
        self._keep_only({f.name for i, f in enumerate(begin.files) if i not in self._errors})
        for place, file in enumerate(begin.files):
            if place not in self._errors:
                download = earlier.get(file) or self._start(file, first=place == 0)
                if begin.probe or begin.check:
                    download.recognise()
                self._downloads[place] = download
                self._equals.setdefault(file.digests, []).append(place)
                # A check for an empty file asks whether it is there, and does not make it.
                if not download.missing and (download.in_place or not begin.check):
                    self._whole.append(download)

    def missing(self) -> list[Stripe]:
        """A stripe that equal files lack is named once."""
        stripes = {
            (download.file.digests, stripe): Stripe(place, stripe)
            for place, download in self._downloads.items()
            if self._is_wanted(download)
            for stripe in sorted(download.missing)
        }
        return list(stripes.values())

    def lacks(self, stripe: Stripe) -> bool:
        return bool(self._lacking(stripe))

    def accept(self, stripe: Stripe, data: Buffer) -> bool:
        """Say whether a stripe is sound, or else of no more interest."""
        if not (is_sound := self.offer(stripe, data)):
            name, number = self._files[stripe.file].name, stripe.number
            events.warning("stripe_damaged", round=self._round, file=name, stripe=number)
        return is_sound

    def offer(self, stripe: Stripe, data: Buffer) -> bool:
        """The same for bytes that may well be others. They go to every file of that content."""
        for download in self._lacking(stripe):
            try:
                if not download.accept(stripe.number, data):
                    return False
            except OSError as error:
                download.error = error
                download.release()
                self._remove(download.file.name)
            if not download.missing:
                self._whole.append(download)
        return True

    def cancel(self, names: Iterable[str]) -> None:
        """A thread may be writing, so their partial files go only with the `report`, or `tidy`."""
        self._cancelled.update(names)

    def tidy(self) -> None:
        """Forget what was cancelled. Nothing else may be under way."""
        cancelled, self._cancelled = self._cancelled, set()
        if cancelled:
            self._downloads = {
                p: d for p, d in self._downloads.items() if d.file.name not in cancelled
            }
            self._prepared = {f: d for f, d in self._prepared.items() if f.name not in cancelled}
            self._keep_only(self._unfinished - cancelled)

    def fail(self, file: int, reason: str) -> None:
        self._errors[file] = reason.encode(errors="backslashreplace").decode()[:8000]
        self._downloads.pop(file, None)
        events.warning("delivery_failed", round=self._round, reason=self._errors[file])

    def commit_soon(self) -> None:
        """Those that become whole during one wait for the disk share the next."""

        async def commit_all() -> None:
            while whole := [self._whole.popleft() for _ in range(len(self._whole))]:
                await asyncio.to_thread(commit, whole, self.receipts)
                for name in (download.file.name for download in whole if download.delivered):
                    events.event("delivered", round=self._round, file=name, path=self.out / name)

        if self._whole and (self._committing is None or self._committing.done()):
            self._committing = asyncio.create_task(commit_all())

    async def settle(self) -> None:
        self.commit_soon()
        if self._committing is not None:
            await asyncio.shield(self._committing)

    def report(self) -> Report:
        """Once all has settled. The counts of bytes are left to the caller."""
        self.tidy()
        for file, download in list(self._downloads.items()):
            if download.error is not None:
                name = download.file.name
                reason = explain(download.error, self.out, name)
                self.fail(file, f"cannot write {name} in {self.out}: {reason}")
        delivered = {file: d for file, d in self._downloads.items() if d.delivered}
        self._unfinished.difference_update(d.file.name for d in delivered.values())
        begun = {place: d for place, d in self._downloads.items() if d.missing and d.is_begun}
        self._prepared = {
            file: d for file, d in self._prepared.items() if d.missing and not d.error
        }
        if self._is_check:
            self._prepared |= {download.file: download for download in begun.values()}
        self._keep_only({d.file.name for d in self._downloads.values() if not d.delivered})
        stripes, room = {}, MAX_RANGES
        for place, download in begun.items() if self._is_check else ():
            if (room := room - len(ranges := to_ranges(sorted(download.missing)))) > 0:
                stripes[place] = ranges
        lacking = ((place, d) for place, d in self._downloads.items() if d.missing)
        damaged = {place: min(d.missing) for place, d in islice(lacking, MAX_RANGES)}
        errors, text = {}, 0
        for file, reason in self._errors.items():
            if text < _ERROR_TEXT:
                errors[file], text = reason, text + len(reason)
        return Report(
            received_bytes=0,
            wire_bytes=0,
            delivered=to_ranges(delivered),
            folder=str(self.out).encode(errors="backslashreplace").decode(),
            digest=digest(b"".join(digest(d.file.digests) for d in delivered.values())),
            damaged=damaged,
            errors=errors,
            built=to_ranges(place for place, d in delivered.items() if not d.in_place),
            lacking=stripes,
        )

    def give_up(self) -> None:
        self._downloads, self._prepared = {}, {}
        self._keep_only(set())

    def _is_wanted(self, download: Download) -> bool:
        return download.error is None and download.file.name not in self._cancelled

    def _lacking(self, stripe: Stripe) -> list[Download]:
        if not 0 <= stripe.file < len(self._files):
            return []
        equals = map(self._downloads.get, self._equals.get(self._files[stripe.file].digests, ()))
        return [d for d in equals if d and self._is_wanted(d) and stripe.number in d.missing]

    def _start(self, file: File, first: bool) -> Download:
        if first:
            with suppress(OSError):
                self.out.mkdir(parents=True, exist_ok=True)
            adopt_partial_file(self.out, self._client, file.name)
        return Download(self.out, self._client, file)

    def _refusal(self, name: str) -> str | None:
        if not self._has_folder:
            return f"{self._client} only serves readers: start it with --out to deliver files"
        try:
            check_relative(name)
        except InputError as error:
            return str(error)
        try:
            os.fsencode(name)
        except UnicodeEncodeError:
            return f"the client's locale cannot spell {name}: start it with LC_ALL=C.UTF-8"
        parts = name.split("/")
        for depth, part in enumerate(parts):
            # In any case of letters, since the file system may ignore that.
            if part.casefold().startswith("codedcast-cache"):
                with suppress(OSError):
                    if self._cache_dir.samefile(self.out.joinpath(*parts[:depth])):
                        return f"{name} would overwrite the cache: keep --cache-dir outside --out"
        return None

    def _keep_only(self, names: set[str]) -> None:
        names = names | {file.name for file in self._prepared}
        for name in self._unfinished - names:
            self._remove(name)
        self._unfinished = names
        with suppress(OSError):
            if names:
                (self._cache_dir / UNFINISHED).write_text(json.dumps(sorted(names)))
            else:
                (self._cache_dir / UNFINISHED).unlink()

    def _remove(self, name: str) -> None:
        try:
            remove_partial(self.out, self._client, name)
        except (OSError, ValueError) as error:
            events.warning("partial_file_left", file=name, reason=error)
