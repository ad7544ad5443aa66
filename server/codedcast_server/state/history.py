"""Every request and round by its id: in the store, or in memory until the store can take it."""

from contextlib import suppress

from codedcast import events
from codedcast_server.errors import StorageError
from codedcast_server.state.reports import RequestReport, RoundReport
from codedcast_server.state.store import Store


class History:
    """While the disk is full nothing new is accepted, which bounds what waits here."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._requests: dict[int, RequestReport] = {}
        self._rounds: dict[int, RoundReport] = {}
        self.error: StorageError | None = None
        self.last_request, self.last_round = store.last_ids()

    def request(self, number: int) -> RequestReport | None:
        return self._requests.get(number) or self._store.request(number)

    def round(self, number: int) -> RoundReport | None:
        return self._rounds.get(number) or self._store.round(number)

    def change(self, report: RequestReport | RoundReport) -> None:
        if isinstance(report, RequestReport):
            self._requests[report.id] = report
        else:
            self._rounds[report.id] = report
            self.last_round = max(self.last_round, report.id)

    def accept(self, requests: list[RequestReport], rounds: list[RoundReport]) -> None:
        """Store these along with every change, or raise and forget them."""
        if self.error is not None and (self._requests or self._rounds):
            raise StorageError(str(self.error))
        self._save(requests, rounds)
        self.last_request += len(requests)
        self.last_round += len(rounds)

    def commit(self) -> None:
        """Store the changes. After a failure only `flush` tries, as each try writes them all."""
        if self.error is None:
            self.flush()

    def flush(self) -> None:
        if self._requests or self._rounds:
            with suppress(StorageError):
                self._save([], [])

    def note_written(self) -> None:
        if self.error is not None:
            self.error = None
            events.event("state_writable")

    def _save(self, requests: list[RequestReport], rounds: list[RoundReport]) -> None:
        try:
            self._store.save(
                [*self._requests.values(), *requests], [*self._rounds.values(), *rounds]
            )
        except StorageError as error:
            if self.error is None:
                events.warning("state_unwritable", reason=error)
            self.error = error
            raise
        self.note_written()
        self._requests, self._rounds = {}, {}
