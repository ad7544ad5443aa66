"""Listening to the multicast group: the socket, and the frames of the broadcast under way."""

import asyncio
import fcntl
import math
import random
import socket
import struct
import sys
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from codedcast import events
from codedcast.coding.program import Buffer
from codedcast.datagram.addresses import Group, find_interface
from codedcast.datagram.packets import ends_block
from codedcast.datagram.receiver import Dropped, Receiver
from codedcast.errors import InputError, WireError
from codedcast.wire.transport import Carried, Feedback, Join, Joined, Poll, Rerouted, Tune
from codedcast_client.settings import Settings

# Linux's numbers, which Python does not export.
_UDP_GRO, _SIOCGSTAMP, _IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL = 104, 0x8906, 49, 29
_TIMEVAL = struct.Struct("ll")
_BUFFER_SIZES = (4 << 20, 1 << 20, 256 << 10)
_GATHERED_BYTES, _LARGEST_READ = 256 << 10, 64 << 10
# Batches enough for a frame, and to empty the largest buffer of the smallest blocks.
_AT_A_TIME, _ALL_QUEUED = 4, 256


@dataclass(frozen=True)
class Hooks:
    """`count` is told of the bytes of datagrams, and `fail` of what must end the connection."""

    send: Callable[[Joined | Feedback], Awaitable[None]]
    deliver: Callable[[Buffer], Awaitable[None]]
    count: Callable[[int], None]
    fail: Callable[[Exception], Awaitable[None]]


class Tuner:
    """For as long as one websocket lasts, whose end on this machine has this `address`."""

    def __init__(self, settings: Settings, address: str, join: Join, hooks: Hooks) -> None:
        try:
            self._group = Group.parse(join.group)
        except InputError as error:
            raise WireError(str(error)) from None
        self._name = settings.name
        self._way = settings.interface or address
        self._address = address
        self._hooks = hooks
        self._loss = SeededLoss(settings.loss, f"{settings.loss_seed} {settings.name}")
        self._socket: socket.socket | None = None
        self._buffer = memoryview(bytearray(_GATHERED_BYTES + _LARGEST_READ))
        self._size = self._group.datagram_bytes(1500)
        self._dropped = Dropped()
        self._receiver: Receiver | None = None
        self._error: WireError | None = None
        self._has_news, self._has_block = asyncio.Event(), asyncio.Event()
        self._delivering = asyncio.Lock()
        self._joined: Joined | None = self._join()
        self._tasks = [
            asyncio.create_task(self._whenever(self._has_news, self._report)),
            asyncio.create_task(self._whenever(self._has_block, self._deliver)),
        ]
        self._wake()

    def hear(self, message: Tune | Poll | Carried | Rerouted) -> None:
        if isinstance(message, Rerouted):
            if message.problem:
                events.warning("multicast_unheard", name=self._name, cause=message.problem)
            else:
                events.event("multicast_heard", name=self._name)
        elif isinstance(message, Tune):
            if self._socket is None:
                self._joined = self._join()
            self._receiver, self._size = Receiver(message, self._dropped), message.size
        elif self._receiver is None:
            raise WireError(f"{type(message).__name__} came outside a broadcast")
        elif isinstance(message, Poll):
            self._read(_ALL_QUEUED)
            self._receiver.poll(message)
        else:
            self._receiver.carried(message)
        self._wake()

    async def end_broadcast(self) -> None:
        """Deliver what is whole, and stop listening."""
        if self._receiver is not None:
            await self._deliver()
            self._receiver = None

    async def close(self) -> None:
        """A frame that is being decoded is finished first, since its thread cannot be stopped."""
        self._leave()
        self._receiver = None
        try:
            async with self._delivering:
                pass
        finally:
            for task in self._tasks:
                task.cancel()

    async def _whenever(self, event: asyncio.Event, work: Callable[[], Awaitable[None]]) -> None:
        try:
            while await event.wait():
                event.clear()
                await work()
        except Exception as error:
            self._receiver = None
            await self._hooks.fail(error)

    async def _report(self) -> None:
        if self._error is not None:
            raise self._error
        if (joined := self._joined) is not None:
            self._joined = None
            await self._hooks.send(joined)
        if self._receiver is not None and (feedback := self._receiver.feedback()):
            await self._hooks.send(feedback)

    async def _deliver(self) -> None:
        async with self._delivering:
            while (receiver := self._receiver) and (frames := receiver.take()) is not None:
                self._wake()
                for frame in frames:
                    await self._hooks.deliver(frame)

    def _leave(self) -> None:
        if self._socket is not None:
            asyncio.get_running_loop().remove_reader(self._socket.fileno())
            self._socket.close()
            self._socket = None

    def _wake(self) -> None:
        receiver = self._receiver
        if self._joined or self._error or (receiver and receiver.is_asked):
            self._has_news.set()
        if receiver and receiver.has_block:
            self._has_block.set()

    def _read(self, batches: int = _AT_A_TIME) -> None:
        receiver = self._receiver
        before = receiver.heard_bytes if receiver else 0
        size, is_empty = self._size, self._socket is None
        while batches and not is_empty:
            assert self._socket is not None
            length, is_empty = _gather(self._socket, self._buffer, size)
            batches -= 1
            if receiver is None:
                self._dropped.stray += -(-length // size)
                continue
            arrival = _arrival(self._socket) if length else None
            try:
                for start, end in self._loss.spared(length, size):
                    receiver.hear(self._buffer[start:end], arrival if end == length else None)
            except WireError as error:
                self._error = error
        if receiver is not None:
            self._hooks.count(receiver.heard_bytes - before)
        self._wake()

    def _join(self) -> Joined:
        group = self._group
        try:
            interface = find_interface(self._way)
            udp = socket.socket(
                socket.AF_INET6 if group.is_v6 else socket.AF_INET, socket.SOCK_DGRAM
            )
            self._socket = udp
            _tune_socket(udp, group)
            # Bound to the group's own address, it gets nothing that is sent to this machine alone.
            if group.is_v6:
                index = socket.if_nametoindex(interface.name)
                udp.bind((str(group.address), group.port, 0, index))
                request = group.address.packed + struct.pack("I", index)
                udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
            else:
                udp.bind((str(group.address), group.port))
                request = group.address.packed + interface.ipv4
                udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        except (OSError, InputError) as error:
            self._leave()
            return Joined(problem=(getattr(error, "strerror", None) or str(error))[:512])
        asyncio.get_running_loop().add_reader(udp.fileno(), self._read)
        room = udp.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        events.event("joined", name=self._name, group=group, interface=interface.name, buffer=room)
        address = self._address if self._way == self._address else ""
        return Joined(interface.name, address, interface.mtu, room)


def _tune_socket(udp: socket.socket, group: Group) -> None:
    udp.setblocking(False)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    # Linux cuts a request that is too large, and others refuse it.
    for size in _BUFFER_SIZES:
        with suppress(OSError):
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
            break
    if sys.platform == "linux":
        only_ours = (socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        if group.is_v6:
            only_ours = (socket.IPPROTO_IPV6, _IPV6_MULTICAST_ALL, 0)
        for level, option, value in (only_ours, (socket.IPPROTO_UDP, _UDP_GRO, 1)):
            with suppress(OSError):
                udp.setsockopt(level, option, value)
        # The kernel notes the times only once it has been asked for one.
        _arrival(udp)


def _gather(udp: socket.socket, buffer: memoryview, size: int) -> tuple[int, bool]:
    """Read datagrams end to end, since many of a block cost as little as one.

    It stops at a block's end, or at one that is not of `size`. Returns their length, and
    whether the socket is empty.
    """
    length = 0
    try:
        for _ in range(_GATHERED_BYTES // size):
            length += udp.recv_into(buffer[length:])
            if length % size or length >= _GATHERED_BYTES:
                break
            if length and ends_block(buffer[length - size :]):
                break
    except OSError:
        return length, True
    return length, False


def _arrival(udp: socket.socket) -> float | None:
    """When the kernel got what was read last. A busy process reads it much later."""
    if sys.platform == "linux":
        with suppress(OSError):
            stamp = fcntl.ioctl(udp.fileno(), _SIOCGSTAMP, bytes(_TIMEVAL.size))
            seconds, microseconds = _TIMEVAL.unpack(stamp)
            return float(seconds + microseconds / 1e6)
    return time.time()


class SeededLoss:
    """Loses each datagram with the same chance. The seed decides which of those that come."""

    def __init__(self, chance: float, seed: str) -> None:
        self._chance = chance
        self._random = random.Random(seed)
        self._to_spare = self._draw()

    def spared(self, length: int, size: int) -> Iterator[tuple[int, int]]:
        """The spans of a batch that are left."""
        start, count = 0, -(-length // size)
        while self._to_spare < count:
            spared = int(self._to_spare)
            if spared:
                yield start, start + spared * size
            start, count = start + (spared + 1) * size, count - spared - 1
            self._to_spare = self._draw()
        self._to_spare -= count
        if count:
            yield start, length

    def _draw(self) -> float:
        if not 0 < self._chance < 1:
            return 0 if self._chance > 0 else math.inf
        return math.floor(math.log1p(-self._random.random()) / math.log1p(-self._chance))
