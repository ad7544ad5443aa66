"""The baselines of the data path: bytes sent to processes that write them to a file.

The websocket has codedcast's own settings: FastAPI on uvicorn and uvloop, no compression, and
frames of the same size. The clock starts once every receiver is connected.
"""

import asyncio
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import uvicorn
import uvloop
from fastapi import FastAPI, WebSocket
from websockets.asyncio.client import connect

from codedcast import child
from codedcast.web.ports import listen
from codedcast.wire.frames import MAX_BODY, MAX_FRAME
from codedcast_client.disk import start_writing, write_at
from codedcast_lab.emulation.processes import Crew

_MOST_SECONDS = 3_600


def by_websocket(sizes: Sequence[int], kept: Sequence[int], sync: bool = False) -> float:
    """The seconds that it takes to send each of the sizes to a process of its own.

    Each writes so many bytes to a file as `kept` says, spread evenly over what it gets. With
    `sync` they keep the disk going, and wait for it at the end.
    """
    return _seconds(_send_websocket, _receive_websocket, sizes, [(each, sync) for each in kept])


def by_tcp(sizes: Sequence[int]) -> float:
    """The same on bare sockets, whose receivers write nothing."""
    return _seconds(_send_tcp, _receive_tcp, sizes, [()] * len(sizes))


def _seconds(
    send: Callable[..., None],
    receive: Callable[..., None],
    sizes: Sequence[int],
    more: Sequence[Sequence[object]],
) -> float:
    with Crew() as crew, listen("127.0.0.1", 0) as listening:
        (result := crew.folder / "seconds").touch()
        sender = crew.start("the sender", child.command(__name__), [listening.fileno()])
        sender.run(__name__, send.__name__, listening.fileno(), result, len(sizes))
        receivers = [crew.start("a receiver", child.command(__name__)) for _ in sizes]
        for receiver, size, own in zip(receivers, sizes, more, strict=True):
            path = receiver.log.with_suffix(".kept")
            receiver.run(__name__, receive.__name__, listening.getsockname()[1], size, path, *own)
        return float(
            crew.wait_until(result.read_text, "a baseline did not end", _MOST_SECONDS, 0.1)
        )


def _frames(block: bytes, size: int) -> Iterator[bytes]:
    return (block[: size - start] for start in range(0, size, len(block)))


def _send_websocket(descriptor: int, result: Path, receivers: int) -> None:
    app, everyone, block = FastAPI(), asyncio.Barrier(receivers), os.urandom(MAX_BODY)
    starts: list[float] = []

    @app.websocket("/{size}")
    async def send(peer: WebSocket, size: int) -> None:
        await peer.accept()
        await everyone.wait()
        starts.append(time.monotonic())
        for frame in _frames(block, size):
            await peer.send_bytes(frame)
        await peer.receive_bytes()
        if await everyone.wait() == 0:
            result.write_text(str(time.monotonic() - starts[0]))
        await peer.receive()

    config = uvicorn.Config(
        app,
        loop="uvloop",
        ws="websockets-sansio",
        ws_per_message_deflate=False,
        ws_ping_interval=None,
        log_level="warning",
    )
    uvicorn.Server(config).run([socket.socket(fileno=descriptor)])


def _receive_websocket(port: int, size: int, path: Path, written: int, sync: bool) -> None:
    kept = os.open(path, os.O_WRONLY | os.O_CREAT, 0o600)

    async def receive(left: int, position: int = 0) -> None:
        async with connect(
            f"ws://127.0.0.1:{port}/{size}",
            proxy=None,
            compression=None,
            max_size=MAX_FRAME,
            open_timeout=None,
            ping_interval=None,
        ) as peer:
            while left:
                frame = await peer.recv(decode=False)
                left -= len(frame)
                due = written * (size - left) // size
                while position < due:
                    part = memoryview(frame)[: due - position]
                    write_at(kept, part, position)
                    if sync:
                        start_writing(kept, position, len(part))
                    position += len(part)
            if sync:
                os.fsync(kept)
            await peer.send(b"done")
            await peer.recv()

    uvloop.run(receive(size))


def _send_tcp(descriptor: int, result: Path, receivers: int) -> None:
    listening, block = socket.socket(fileno=descriptor), os.urandom(MAX_BODY)

    def send(peer: socket.socket, size: int) -> None:
        for frame in _frames(block, size):
            peer.sendall(frame)
        peer.recv(1)

    peers = [listening.accept()[0] for _ in range(receivers)]
    senders = [threading.Thread(target=send, args=(p, int(p.recv(32)))) for p in peers]
    start = time.monotonic()
    for sender in senders:
        sender.start()
    for sender in senders:
        sender.join()
    result.write_text(str(time.monotonic() - start))
    threading.Event().wait()


def _receive_tcp(port: int, size: int, _path: Path) -> None:
    with socket.create_connection(("127.0.0.1", port)) as peer:
        peer.sendall(str(size).encode())
        left, buffer = size, bytearray(MAX_BODY)
        while left and (count := peer.recv_into(buffer)):
            left -= count
        peer.sendall(b".")
        peer.recv(1)
