"""A job is some files for some clients. Each pair is a request, and the API shows three views."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter
from typing import Any, Generic

from codedcast_server.state.reports import (
    Action,
    AnyReport,
    BatchPart,
    BatchReport,
    ClientReport,
    RequestReport,
    RoundReport,
)


@dataclass(frozen=True, eq=False)
class Job(Generic[AnyReport]):
    """Its `view` says how it is served, and with which report it is answered.

    A request is one file, which joins the next round. A batch takes as many rounds as it needs,
    beside other jobs. A round is served whole by one broadcast. A client's files must differ.
    The requests of a file that is `left_out` fail at once, with that reason. A name that
    ends in `/` is a folder, from which to delete what the library no longer has.
    """

    view: type[AnyReport]
    files: Mapping[str, Sequence[str]]
    size_of: Callable[[str], int | None] = lambda _: None
    left_out: Mapping[str, str] = field(default_factory=dict)
    update: bool = False
    for_folders: Action = "delete"
    key: str | None = None
    notes: Sequence[str] = ()

    def draft(self, first: int, round_: int) -> tuple[AnyReport, list[RequestReport]]:
        """Its view, and its requests with ids from `first`. `round_` is the next round's id."""
        now, pairs = time.time(), ((c, file) for c, files in self.files.items() for file in files)
        requests = [
            RequestReport(
                id=number,
                client=client,
                file=file,
                size=self.size_of(file),
                round=round_ if self.view is RoundReport else None,
                batch=first if self.view is BatchReport else None,
                update=self.update,
                action=self.for_folders if file.endswith("/") else "deliver",
                created_at=now,
            )
            for number, (client, file) in enumerate(pairs, first)
        ]
        of_client = [list(own) for _, own in groupby(requests, attrgetter("client"))]
        report: Any
        if self.view is RoundReport:
            report = RoundReport(id=round_, clients=list(map(_entry, of_client)))
        elif self.view is BatchReport:
            report = BatchReport(
                **_totals(requests),
                id=first,
                key=self.key,
                clients=[BatchPart(**_totals(own)) for own in of_client],
                notes=list(self.notes),
                created_at=now,
            )
        else:
            (report,) = requests
        return report, requests


def _entry(requests: list[RequestReport]) -> ClientReport:
    entry = ClientReport(name=requests[0].client)
    for request in requests:
        entry.note_request(request)
    return entry


def _totals(requests: list[RequestReport]) -> dict[str, Any]:
    size = sum(request.size or 0 for request in requests)
    return {"client": requests[0].client, "files": len(requests), "total_bytes": size}
