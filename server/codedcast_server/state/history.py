"""Every request, batch and round by its id: in the store, or in memory until it is written.

One write is under way at a time, in a thread, and the next takes all that has come up meanwhile.
So many callers share one wait for the disk, and the event loop never waits for it.
"""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

from codedcast import events
from codedcast.errors import CodedcastError
from codedcast_server.errors import StorageError
from codedcast_server.state.reports import (
    AnyReport,
    BatchReport,
    Report,
    RequestReport,
    RoundReport,
)
from codedcast_server.state.store import Store, to_rows

# How long a change that nobody waits for gathers others, and the pause after a failure.
_GATHER_SECONDS, _RETRY_SECONDS = 0.2, 1.0
# Hashing may occupy every thread of the loop's own pool.
_WRITER = ThreadPoolExecutor(1, "state")

_Changes = dict[tuple[type, int], Report]


@dataclass(frozen=True)
class _Submission:
    """New reports, which count only once they are on the disk. `decided` hears whether they are."""

    reports: Sequence[Report]
    decided: Callable[[bool], None]
    outcome: asyncio.Future[StorageError | None]


class History:
    """While the disk is full nothing new is accepted, which bounds what waits here."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._changed: _Changes = {}
        self._in_transit: _Changes = {}
        self._submissions: list[_Submission] = []
        self._writer: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self.error: StorageError | None = None
        self.last_request, self.last_round = store.last_ids()

    def find(self, kind: type[AnyReport], number: int) -> AnyReport | None:
        found = self._unwritten(kind, number)
        return found or next(iter(self._store.between(kind, number, number)), None)

    def requests(self, first: int, last: int) -> list[RequestReport]:
        stored = self._store.between(RequestReport, first, last)
        return [self._unwritten(RequestReport, report.id) or report for report in stored]

    def batch_with(self, key: str) -> BatchReport | None:
        stored = self._store.batch_with(key)
        return stored and (self._unwritten(BatchReport, stored.id) or stored)

    def change(self, report: Report) -> None:
        """It is written soon."""
        self._changed[type(report), report.id] = report
        if isinstance(report, RoundReport):
            self.last_round = max(self.last_round, report.id)
        self._write_later()

    def commit(self) -> None:
        """Begin to write now. After a failure only the timer tries, as each try writes all."""
        if self.error is None:
            self._write_now()

    async def written(self, report: Report, timeout: float) -> None:
        """Wait until a restart would not take back what this report says, if the disk allows."""
        key = type(report), report.id
        if self.error is None and (key in self._changed or key in self._in_transit):
            await asyncio.wait([self._submit((), lambda _: None)], timeout=timeout)

    async def accept(self, reports: Sequence[Report], decided: Callable[[bool], None]) -> None:
        """Put new reports, with the next ids, on the disk, or raise and forget them."""
        if self.error is not None and (self._changed or self._in_transit):
            decided(False)
            raise StorageError(str(self.error))
        self.last_request += sum(isinstance(report, RequestReport) for report in reports)
        self.last_round += sum(isinstance(report, RoundReport) for report in reports)
        if (error := await asyncio.shield(self._submit(reports, decided))) is not None:
            raise StorageError(str(error))

    def flush(self) -> None:
        """Write the changes in this thread, while no event loop runs."""
        if changes := self._in_transit | self._changed:
            try:
                self._store.save(to_rows(changes.values()), durable=True)
            except StorageError as error:
                self._note_failure(error)
            else:
                self._changed = {}

    def close(self) -> None:
        """A write that is still under way must not land on top of the last one."""
        _WRITER.submit(self.flush).result()

    def note_written(self) -> None:
        if self.error is not None:
            self.error = None
            events.event("state_writable")

    def _unwritten(self, kind: type[AnyReport], number: int) -> AnyReport | None:
        found = self._changed.get((kind, number)) or self._in_transit.get((kind, number))
        return found if isinstance(found, kind) else None

    def _submit(
        self, reports: Sequence[Report], decided: Callable[[bool], None]
    ) -> asyncio.Future[StorageError | None]:
        self._submissions.append(
            _Submission(reports, decided, asyncio.get_running_loop().create_future())
        )
        self._write_now()
        return self._submissions[-1].outcome

    def _write_later(self) -> None:
        if self._timer is None:
            # Before the loop runs, it is `flush` that writes.
            with suppress(RuntimeError):
                seconds = _RETRY_SECONDS if self.error else _GATHER_SECONDS
                self._timer = asyncio.get_running_loop().call_later(seconds, self._write_now)

    def _write_now(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        if self._writer is None:
            with suppress(RuntimeError):
                self._writer = asyncio.get_running_loop().create_task(self._keep_writing())

    async def _keep_writing(self) -> None:
        try:
            while self._submissions or (self._changed and self._timer is None):
                await self._write()
        finally:
            self._writer = None

    async def _write(self) -> None:
        submissions, self._submissions = self._submissions, []
        self._in_transit, self._changed = self._changed, {}
        new = [report for each in submissions for report in each.reports]
        failure = None
        try:
            # Nothing touches the new reports yet, so the thread may read them.
            rows = chain([*to_rows(self._in_transit.values())], to_rows(new))
            loop = asyncio.get_running_loop()
            await loop.run_in_executor(_WRITER, self._store.save, rows, bool(new))
        except (CodedcastError, ValueError) as error:
            failure = StorageError(str(error))
            self._note_failure(failure)
            # Later submissions have later ids, so all go, and the ids are free again.
            submissions, self._submissions = submissions + self._submissions, []
            self._free_ids([report for each in submissions for report in each.reports])
            self._changed = self._in_transit | self._changed
            self._write_later()
        else:
            if new or self._in_transit:
                self.note_written()
        self._in_transit = {}
        for each in submissions:
            each.decided(failure is None)
            each.outcome.set_result(failure)

    def _free_ids(self, refused: list[Report]) -> None:
        self.last_request -= sum(isinstance(report, RequestReport) for report in refused)
        rounds = {report.id for report in refused if isinstance(report, RoundReport)}
        while self.last_round in rounds:
            self.last_round -= 1

    def _note_failure(self, error: StorageError) -> None:
        if self.error is None:
            events.warning("state_unwritable", reason=error)
        self.error = error
