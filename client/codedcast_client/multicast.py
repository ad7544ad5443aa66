"""Listening to the multicast group: the socket, and the frames that come by it."""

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
from codedcast.datagram.addresses import GroupAddress, Interface, find_interface
from codedcast.datagram.packets import NAP_SECONDS, ends_generation
from codedcast.datagram.receiver import Receiver
from codedcast.errors import InputError, WireError
from codedcast.memory import untouched_buffer
from codedcast.wire.transport import Feedback, Join, Joined, Poll, Rerouted, Tune
from codedcast_client.settings import Settings

# Linux's numbers, which Python does not export.
_UDP_GRO, _SIOCGSTAMP, _IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL = 104, 0x8906, 49, 29
_TIMEVAL = struct.Struct("ll")
_BUFFER_SIZES = (4 << 20, 1 << 20, 256 << 10)
_GATHERED_BYTES, _LARGEST_READ = 256 << 10, 64 << 10
# Batches enough for a frame, and to empty the largest buffer of the smallest generations.
_AT_A_TIME, _ALL_QUEUED = 4, 256
_LOOK_SECONDS = 0.5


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
            self._group = GroupAddress.parse(join.group)
        except InputError as error:
            raise WireError(str(error)) from None
        self._name = settings.name
        self._way = settings.interface or address
        self._address = address
        self._hooks = hooks
        self._loss = SeededLoss(settings.loss, f"{settings.loss_seed} {settings.name}")
        self._socket: socket.socket | None = None
        self._index = 0
        self._buffer = untouched_buffer(_GATHERED_BYTES + _LARGEST_READ)
        self._receiver = Receiver(join)
        self._error: WireError | None = None
        self._is_closed = False
        self._has_news, self._has_frame = asyncio.Event(), asyncio.Event()
        self._delivering = asyncio.Lock()
        self._joined = self._told = Joined()
        self._looked_at = -math.inf
        self._follow_interface()
        self._tasks = [
            asyncio.create_task(self._whenever(self._has_news, self._report)),
            asyncio.create_task(self._whenever(self._has_frame, self._deliver)),
        ]
        self._wake()

    def hear(self, message: Tune | Poll | Rerouted) -> None:
        if isinstance(message, Rerouted):
            self._receiver.is_observing = message.problem is not None
            if message.problem:
                events.warning("multicast_unheard", name=self._name, cause=message.problem)
            else:
                events.event("multicast_heard", name=self._name)
        elif isinstance(message, Tune):
            self._receiver.tune(message)
        else:
            self._read(_ALL_QUEUED)
            self._receiver.poll(message)
        self._follow_interface()
        self._wake()

    def carried(self, index: int, frame: Buffer) -> None:
        """A frame of the channel has come by websocket."""
        self._receiver.carried(index, frame)
        if self._receiver.is_observing:
            self._follow_interface()
        self._wake()

    async def close(self) -> None:
        """A frame that is being decoded is finished first, since its thread cannot be stopped."""
        self._leave()
        self._is_closed = True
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
            self._is_closed = True
            await self._hooks.fail(error)

    async def _report(self) -> None:
        if self._error is not None:
            raise self._error
        if self._joined is not self._told:
            self._told = self._joined
            await self._hooks.send(self._told)
        while feedback := self._receiver.feedback():
            await self._hooks.send(feedback)

    async def _deliver(self) -> None:
        async with self._delivering:
            while not self._is_closed and (frame := self._receiver.take()) is not None:
                self._wake()
                await self._hooks.deliver(frame)

    def _leave(self) -> None:
        if self._socket is not None:
            asyncio.get_running_loop().remove_reader(self._socket.fileno())
            self._socket.close()
            self._socket = None

    def _wake(self) -> None:
        if self._joined is not self._told or self._error or self._receiver.has_feedback:
            self._has_news.set()
        if self._receiver.has_frame:
            self._has_frame.set()

    def _take_datagrams(self, udp: socket.socket, has_napped: bool = False) -> None:
        """A thin link brings them one by one, and waking for each would cost more than the rest."""
        if udp is not self._socket:
            return
        loop, before = asyncio.get_running_loop(), self._receiver.heard_bytes
        is_empty = self._read(_ALL_QUEUED if has_napped else _AT_A_TIME)
        if is_empty and self._receiver.is_thin and self._receiver.heard_bytes > before:
            loop.remove_reader(udp.fileno())
            loop.call_later(NAP_SECONDS, self._take_datagrams, udp, True)
        elif has_napped:
            loop.add_reader(udp.fileno(), self._take_datagrams, udp)

    def _read(self, batches: int) -> bool:
        """Say whether the socket is empty."""
        receiver = self._receiver
        before, size, is_empty = receiver.heard_bytes, receiver.size, False
        while batches and not is_empty and self._socket is not None:
            length, is_empty = _gather(self._socket, self._buffer, size)
            batches -= 1
            arrival = _arrival(self._socket) if length else None
            try:
                for start, end in self._loss.spared(length, size):
                    receiver.hear(self._buffer[start:end], arrival if end == length else None)
            except WireError as error:
                self._error = error
        self._hooks.count(receiver.heard_bytes - before)
        self._wake()
        return is_empty

    def _follow_interface(self) -> None:
        """Join the group, anew if the interface has changed: membership ends with an adapter.

        It is called whenever the server may be missing feedback, so an idle client does nothing.
        """
        if self._is_closed or time.monotonic() - self._looked_at < _LOOK_SECONDS:
            return
        self._looked_at = time.monotonic()
        try:
            interface = find_interface(self._way)
            # An adapter that is plugged in again has a new index.
            index = socket.if_nametoindex(interface.name)
            if self._socket is None or (index, interface.mtu) != (self._index, self._joined.mtu):
                self._leave()
                self._index = index
                self._joined = self._join(interface)
        except (OSError, InputError) as error:
            self._leave()
            problem = (getattr(error, "strerror", None) or str(error))[:512]
            if problem != self._joined.problem:
                self._joined = Joined(problem=problem)

    def _join(self, interface: Interface) -> Joined:
        group = self._group
        udp = socket.socket(socket.AF_INET6 if group.is_v6 else socket.AF_INET, socket.SOCK_DGRAM)
        self._socket = udp
        _tune_socket(udp, group)
        # Bound to the group's own address, it gets nothing that is sent to this machine alone.
        if group.is_v6:
            udp.bind((str(group.address), group.port, 0, self._index))
            request = group.address.packed + struct.pack("I", self._index)
            udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
        else:
            udp.bind((str(group.address), group.port))
            request = group.address.packed + interface.ipv4
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        asyncio.get_running_loop().add_reader(udp.fileno(), self._take_datagrams, udp)
        room = udp.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        events.event("joined", name=self._name, group=group, interface=interface.name, buffer=room)
        address = self._address if self._way == self._address else ""
        return Joined(interface.name, address, interface.mtu, room)


def _tune_socket(udp: socket.socket, group: GroupAddress) -> None:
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
    """Read datagrams end to end, since many of a generation cost as little as one.

    It stops at a generation's end, or at one that is not of `size`. Returns their length, and
    whether the socket is empty.
    """
    length = 0
    try:
        for _ in range(_GATHERED_BYTES // size):
            length += udp.recv_into(buffer[length:])
            if length % size or length >= _GATHERED_BYTES:
                break
            if length and ends_generation(buffer[length - size :]):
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
