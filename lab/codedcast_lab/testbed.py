"""A system that stays up, for a person to play with."""

from __future__ import annotations

import webbrowser
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any
from weakref import finalize

from codedcast.errors import CodedcastError
from codedcast.events import Progress
from codedcast.scenario.demands import scenario_rounds
from codedcast.scenario.model import Demands
from codedcast.values.arguments import refusal, whole
from codedcast_lab.emulation import Emulation
from codedcast_lab.notebook import progress_line
from codedcast_lab.options import Requested, listed_round
from codedcast_lab.results import Run


class Testbed:
    """A server and its clients on this machine, with the caches filled. `start` makes one.

    Its processes end with `close`, with its `with` block, or when nothing refers to it any more.
    """

    # pytest would take the name for that of a test.
    __test__ = False

    def __init__(self, emulation: Emulation, progress: Progress | None) -> None:
        self._emulation, self._progress = emulation, progress
        with ExitStack() as stack, progress_line(progress) as say:
            stack.enter_context(emulation)
            emulation.start(say)
            emulation.await_placement(say)
            self._close = finalize(self, stack.pop_all().close)

    def __enter__(self) -> Testbed:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End its processes. Until then it can serve several cells of a notebook."""
        self._close()

    @property
    def clients(self) -> list[str]:
        """Their names. Beyond 64 clients they share processes, and none can be killed."""
        return list(self._emulation.names)

    @property
    def url(self) -> str:
        """That of the dashboard. The server's API is beneath it."""
        return self._emulation.url + "/"

    @property
    def gateways(self) -> dict[str, str]:
        """Where each client serves the library, if the testbed was started with `viewers`."""
        return self._running().gateways()

    def open_dashboard(self) -> bool:
        """Show the dashboard in this machine's browser, and tell whether there is one."""
        return webbrowser.open(self._running().url + "/")

    def status(self) -> dict[str, Any]:
        """The document of `status --json`."""
        return self._running().call("/status")

    def play(self, *rounds: Iterable[Requested] | str) -> Run:
        """Play these rounds, up to the first that fails, or else the scenario's or its viewers.

        A round lists what each client asks for: a file's name or its number from 1, a list of
        those, or None. It does not wait for a killed client, which gets its files on its return.
        """
        emulation, demands = self._running(), None
        if rounds:
            listed = tuple(listed_round(each, f"round {n}") for n, each in enumerate(rounds, 1))
            scenario = replace(emulation.setup.scenario, demands=Demands(listed))
            demands, _ = scenario_rounds(scenario, emulation.setup.catalogue)
        with progress_line(self._progress) as say:
            return Run(emulation.play(say, demands))

    def kill(self, client: str | int) -> None:
        """End a client, given by its name or its number from 1, as `kill -9` does."""
        self._running().kill(self._place(client))

    def restart(self, client: str | int) -> None:
        """Start a client again with the cache that it had, and wait until it is back."""
        self._running().restart(self._place(client))
        with progress_line(self._progress) as say:
            self._emulation.await_placement(say)

    def __repr__(self) -> str:
        killed = self._emulation.killed
        state = f"at {self.url}{f', killed={killed}' if killed else ''}"
        return (
            f"<Testbed of {len(self.clients)} clients, {state if self._close.alive else 'closed'}>"
        )

    def _running(self) -> Emulation:
        if not self._close.alive:
            raise CodedcastError("this testbed is closed: start another")
        return self._emulation

    def _place(self, client: str | int) -> int:
        names = self.clients
        if client in names:
            return names.index(str(client))
        expected = f"a name such as {names[0]!r}, or a number from 1 to {len(names)}"
        if not 1 <= (number := whole(client, "client", expected)) <= len(names):
            raise refusal(client, "client", expected)
        return number - 1
