import asyncio
from contextlib import closing
from types import SimpleNamespace

import pytest

from codedcast.errors import WireError
from codedcast.wire.messages import Begin, End, Placed, Report
from codedcast.wire.transport import StillBusy
from codedcast_server import handler
from codedcast_server.service import Service
from codedcast_server.settings import Settings
from codedcast_server.state.store import Store
from tests.cluster import looked_at
from tests.server.channel.sessions import session_of


async def test_a_question_has_one_answer_of_the_right_kind():
    session = session_of("a")
    session.tell(Begin(round=1))
    with pytest.raises(WireError, match="unasked"):
        session.hear(Report(0, 0))
    session.tell(End())
    with pytest.raises(WireError, match="Placed came unasked"):
        session.hear(Placed(0, 0, 0))
    session.hear(Report(1, 0))
    with pytest.raises(WireError, match="unasked"):
        session.hear(Report(2, 0))
    assert await session.answer(Report) == Report(1, 0)


async def test_the_wait_for_an_answer_is_bounded_once_the_question_has_left(tmp_path, monkeypatch):
    monkeypatch.setattr(handler.wire, "SILENCE_SECONDS", 0)
    (tmp_path / "one").touch()
    session = session_of("a")
    with closing(Store(None)) as store:
        service = Service(Settings(tmp_path, 1, patience=0.01), store)
        attending = asyncio.create_task(handler.Handler(service, session).run())
        session.tell(End())
        await looked_at(type(session), "unanswered_seconds", 5)
        assert not attending.done()
        drain = asyncio.create_task(session.outbox.drain(lambda _: asyncio.sleep(0)))
        with pytest.raises(WireError, match="no answer came"):
            await attending
        drain.cancel()


async def test_progress_restarts_the_wait_for_an_answer_and_is_none(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    now = 100.0
    for module in ("session", "peer", "outbox", "channel"):
        monkeypatch.setattr(f"codedcast_server.channel.{module}.time", clock)
    session = session_of("a")
    session.hear(StillBusy())
    session.tell(End())
    drain = asyncio.create_task(session.outbox.drain(lambda _: asyncio.sleep(0)))
    await session.outbox.until_below(1)
    drain.cancel()
    now += 20
    assert session.unanswered_seconds == 20
    session.hear(StillBusy())
    now += 3
    assert session.unanswered_seconds == 3
