"""What a run and a sweep return: plain data, and how it looks in a notebook."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from codedcast.display import markup
from codedcast.errors import CodedcastError
from codedcast.scenario.model import Axis
from codedcast_client.api import Document
from codedcast_client.api.status import describe_placement
from codedcast_lab.reports.rows import run_rows
from codedcast_lab.reports.summary import CLIENT_COLUMNS, client_rows, conclusions, failures
from codedcast_lab.sweeps.quantities import overview

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN = 30


@dataclass(frozen=True, repr=False)
class Run:
    """Rounds or viewers that a real server and real clients have played."""

    _document: Document

    @property
    def ok(self) -> bool:
        """Whether every client got every file that it asked for, with the right hash.

        With viewers: whether every one of their requests was answered with the right bytes.
        """
        return bool(self._document["ok"])

    @property
    def load(self) -> float:
        """The longest broadcast that was counted, over the largest file."""
        if self.streaming is not None:
            raise CodedcastError(
                "a load is that of a round, and this run played viewers: see `streaming`"
            )
        return float(max(played["load"] for played in self._document["rounds"]))

    @property
    def streaming(self) -> Document | None:
        """What the viewers got, and what that cost the link. None if rounds were played."""
        return deepcopy(self._document.get("streaming"))

    @property
    def rows(self) -> list[Document]:
        """One for each client and round, or with viewers for each client, as in `run --csv`."""
        return run_rows(self._document)

    def to_dict(self) -> Document:
        """The result of a run, as `run --json` prints it and `Run.to_dict()` returns it.

        - `ok`, `seed`: whether every round succeeded, and the seed of generated files and rounds.
        - `scheme`, `planned_load` and most others: as in the `placement` of the server's status.
        - `popularity`, `channel`, `loss`: as given. A catalogue's weights are named by its path.
        - `clients`: each one's `name`, `cache`, `cache_bytes`, `cache_budget`, `head_files` and
          `head_bytes`.
        - `rounds`: each round's report, as the HTTP API gives it, with the clients in the order of
          `--caches`. Without `--out`, every `path` is null.
        - `streaming`: what viewers got, or null. `watched_bytes` is what they read, `link_bytes`
          what the server sent for that, and `popular_link_bytes` what ordinary caches with the
          spool's disk added would have needed. `median_startup_seconds`, `p95_…` and `longest_…`
          are the waits for a viewer's first 64 KiB. Of the `requests`, `slow_requests` ended over
          2 s after they were due. A viewer has 2 s in hand, and `stalls`, `stalled_viewings` and
          `stall_seconds` count when it falls further behind than that and than before.
          `cpu_bound` says that the processors were over 90% busy, which makes the waits longer.
        """
        return deepcopy(self._document)

    def __repr__(self) -> str:
        result = self._document
        if streaming := result.get("streaming"):
            keys = ("viewings", "watched_bytes", "link_bytes", "popular_link_bytes", "stalls")
            facts = ", ".join(f"{key}={streaming[key]}" for key in keys)
            return f"<Run of {result['scheme']!r}: ok={self.ok}, {facts}>"
        return (
            f"<Run of {result['scheme']!r}: ok={self.ok}, rounds={len(result['rounds'])}, "
            f"load={self.load:.4f}, planned_load={result['planned_load']:.4f}>"
        )

    def _repr_html_(self) -> str:
        result, rounds = self._document, self._document["rounds"]
        lines = [*conclusions(result), *failures(result), *result["notes"]]
        title = describe_placement(result, len(result["clients"]))
        if streaming := result.get("streaming"):
            table = client_rows(streaming)
            return _html(title, list(CLIENT_COLUMNS), table[:_ROWS_SHOWN], len(table), lines)
        columns = ["ok", "broadcast_bytes", "popular_bytes", "no_cache_bytes", "load", "seconds"]
        columns = [key for key in columns if rounds[0][key] is not None]
        rows = [[played["id"], *map(played.get, columns)] for played in rounds[:_ROWS_SHOWN]]
        return _html(title, ["round", *columns], rows, len(rounds), lines)


@dataclass(frozen=True, repr=False)
class Sweep:
    """Each scheme's results at each point."""

    _document: Document
    _varied: tuple[Axis, ...]
    notes: tuple[str, ...]
    """What you should know about how the inputs were read."""

    @property
    def rows(self) -> list[Document]:
        """One for each point and scheme, as in `sweep.csv`."""
        return deepcopy(list(self._document["rows"]))

    def to_dict(self) -> Document:
        """The document of `sweep --json`."""
        return deepcopy(self._document)

    def plot(self) -> Figure:
        """A new figure, which pyplot does not know. A notebook shows it, and `savefig` saves it."""
        from codedcast_lab.plots.style import styled
        from codedcast_lab.plots.sweep import draw_sweep

        with styled():
            return draw_sweep(self._varied, self._document["schemes"], self._document["rows"])

    def __repr__(self) -> str:
        document = self._document
        return (
            f"<Sweep of {document['schemes']} over {' and '.join(document['varied'])}: "
            f"{len(document['rows']):,} rows, measured={document['measured']}>"
        )

    def _repr_html_(self) -> str:
        title, header, rows, notes = overview(self._document)
        return _html(title, header, rows[:_ROWS_SHOWN], len(rows), [*notes, *self.notes])


def _html(title: str, header: list[str], rows: list[Any], count: int, lines: list[str]) -> str:
    cut = [f"These are the first {len(rows)} of {count:,}."] * (count > len(rows))
    below = markup.table((), ([line] for line in (*cut, *lines))) if cut or lines else ""
    return markup.table(header, rows, title) + below
