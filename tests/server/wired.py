"""A service and real clients' dialogues, joined without sockets."""

import asyncio
import pickle
from collections import defaultdict
from contextlib import ExitStack, asynccontextmanager, closing
from dataclasses import replace
from functools import partial
from random import Random
from unittest.mock import patch

import pytest

from codedcast.stream.wants import Urgency
from codedcast.wire.frames import MAX_SERVER_MESSAGE, Parser, control_frames
from codedcast_client.dialogue import Dialogue
from codedcast_server import limits
from codedcast_server.channel.session import Session
from codedcast_server.handler import Handler
from codedcast_server.placement import placer
from codedcast_server.service import Service
from codedcast_server.settings import Settings
from codedcast_server.state.store import Store
from tests.client.scripted import settings_in
from tests.cluster import until


def write_library(folder, sizes):
    (folder / "library").mkdir(exist_ok=True)
    for name, size in sizes.items():
        (folder / "library" / name).write_bytes(Random(name).randbytes(size))


def assert_delivered(folder, client, names):
    for name in names:
        expected = (folder / "library" / name).read_bytes()
        assert (folder / client / "out" / name).read_bytes() == expected


async def finish(service):
    await until(lambda: not (service.ledger.pending or service.ledger.running))


def copied(value):
    return pickle.loads(pickle.dumps(value))


class PlannerThread(placer.ChildProcess):
    """In place of the planner's process, whose start takes longer than most of these tests."""

    async def start(self):
        pass

    async def _exchange(self, call, progress):
        tell = partial(asyncio.get_running_loop().call_soon_threadsafe, progress)
        return "result", copied(await asyncio.to_thread(copied(call), tell))


class Wired:
    """`heard` has every message that each client has been sent, and `frames` all that crossed."""

    def __init__(self, folder, service, group, stack):
        self.folder, self.service = folder, service
        self.heard, self.dialogues, self.tasks = defaultdict(list), {}, {}
        self.frames = []
        self._group, self._stack = group, stack

    def connect(self, name, **settings):
        if name not in self.dialogues:
            settings = replace(settings_in(self.folder / name), name=name, **settings)
            self.dialogues[name] = self._stack.enter_context(closing(Dialogue(settings, lambda: 0)))
        self.tasks[name] = self._group.create_task(self._converse(name))

    async def disconnect(self, name):
        self.tasks[name].cancel()
        await asyncio.wait([self.tasks[name]])

    def counter(self, name):
        return int(self.service.metrics.registry.get_sample_value(f"codedcast_{name}_total"))

    def file(self, client, name):
        placement = self.service.roster.placement
        cache = placement.cache_plan(client) if client in placement.caches else None
        return placement.describe(placement.library.index[name], cache)

    def want(self, client, name, urgency=Urgency.READER):
        """Every chunk of a file at once."""
        file, wants, position = self.file(client, name), [], 0
        while position < file.size:
            chunk = file.chunk_at(position)
            wants.append(self.dialogues[client].fetcher.want(file, chunk, urgency))
            position = chunk[1]
        return wants

    async def read(self, client, name, wants=None):
        wants = wants or self.want(client, name)
        try:
            return b"".join([await want.result for want in wants])
        finally:
            for want in wants:
                want.release()

    async def _converse(self, name):
        service, dialogue = self.service, self.dialogues[name]
        session = Session(hello := dialogue.hello(), service.channel)
        self.frames.append(("up", *control_frames(hello)))
        down, up = Parser(MAX_SERVER_MESSAGE), Parser(limits.MAX_CLIENT_MESSAGE)

        async def carry(frame):
            self.frames.append(("down", frame))
            if (message := down.parse(frame)) is not None:
                self.heard[name].append(message)
                await dialogue.hear(message)

        def tell(message):
            (frame,) = control_frames(message)
            self.frames.append(("up", frame))
            handler.hear(up.parse(frame))

        await service.roster.join(session)
        service.channel.admit(session, "127.0.0.1")
        service.placer.consider()
        handler = Handler(service, session)
        dialogue.connect(tell, pytest.fail)
        try:
            await asyncio.gather(handler.run(), session.outbox.drain(carry))
        finally:
            handler.part()
            await dialogue.disconnect()


@asynccontextmanager
async def wired(folder, names="ab", placed=True, **settings):
    """Each client has a cache of half the library."""
    usual = {"library": folder / "library", "clients": len(names), "window": 0, "patience": 60}
    settings = Settings(**usual | settings)
    with ExitStack() as stack:
        stack.enter_context(patch.object(placer, "ChildProcess", PlannerThread))
        service = Service(settings, stack.enter_context(closing(Store(None))))
        async with asyncio.timeout(120), asyncio.TaskGroup() as group:
            system, running = Wired(folder, service, group, stack), group.create_task(service.run())
            for name in names:
                system.connect(name)
            await service.roster.notifier.until(
                lambda: not placed or service.ready or service.placer.error
            )
            assert service.placer.error is None
            yield system
            for task in (running, *system.tasks.values()):
                task.cancel()
