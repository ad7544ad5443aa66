"""Who is connected, and which of them the current placement is for."""

import hmac
import time

from codedcast.wire.messages import Close
from codedcast_server.channel.session import Dismissal, Session, State
from codedcast_server.concurrency.waiting import Notifier
from codedcast_server.model.placement import Placement


class Roster:
    """`expected` are the clients about to be ready, for whom a round waits a while, and once.

    Where clients come and go, a `quorum` of them will do, and the others are not missed.
    """

    def __init__(self, notifier: Notifier, quorum: int | None = None) -> None:
        self._quorum = quorum
        self.notifier = notifier
        self.placement: Placement | None = None
        self.sessions: dict[str, Session] = {}
        self.expected: set[str] = set()
        self.placement_seconds: float | None = None
        self._adopted_at = 0.0

    @property
    def planned(self) -> Placement | None:
        """The placement, unless it is one for nobody, which serves until the first is made."""
        return self.placement if self.placement and self.placement.caches else None

    async def join(self, session: Session) -> None:
        """Only the owner of the same cache folder may take over from a connection of its name."""
        while (other := self.sessions.get(session.name)) is not None:
            if not hmac.compare_digest(other.hello.key.encode(), session.hello.key.encode()):
                raise Dismissal(
                    Close.NAME_TAKEN, "another client of this name is connected: choose another"
                )
            other.replaced.set()
            await other.gone.wait()
        self.sessions[session.name] = session
        self.expected.add(session.name)

    def leave(self, session: Session) -> None:
        del self.sessions[session.name]
        self.expected.discard(session.name)
        session.gone.set()
        self.notifier.notify()

    def mark(self, session: Session, state: State) -> None:
        session.state = state
        if state == "blocked" or (session.is_ready and session.placement is self.placement):
            self.expected.discard(session.name)
        if self.placement_seconds is None and self.all_placed:
            self.placement_seconds = time.monotonic() - self._adopted_at
        self.notifier.notify()

    def adopt(self, placement: Placement) -> None:
        self.placement = placement
        self.expected = set(placement.caches)
        self.placement_seconds, self._adopted_at = None, time.monotonic()
        for session in self.sessions.values():
            session.woken.set()
        self.notifier.notify()

    def wake(self, name: str) -> None:
        if (session := self.sessions.get(name)) is not None:
            session.woken.set()

    def placed(self) -> dict[str, Session]:
        """The connected clients that can be served under the current placement."""
        current = self.placement
        return {name: s for name, s in self.sessions.items() if current and s.placement is current}

    @property
    def all_placed(self) -> bool:
        full = sum(session.placed is not None for session in self.placed().values())
        caches = self.planned.caches if self.planned else {}
        if self._quorum is None:
            return 0 < full == len(caches)
        return 0 < min(self._quorum, len(caches)) <= full == len(caches.keys() & self.sessions)

    def ready(self) -> dict[str, Session]:
        return {name: s for name, s in self.placed().items() if s.is_ready}
