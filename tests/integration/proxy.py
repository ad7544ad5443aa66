"""A TCP proxy on loopback that damages a stream at a chosen byte, alike for the same seed."""

import random
import socket
import struct
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field

KINDS = ("cut", "reset", "stall", "slice", "flip")
# Down is from the server to the client.
DIRECTIONS = ("down", "up")

_CHUNK = 64 << 10
_SLICED_BYTES = 200_000
_CRAWL_BYTES, _CRAWL_SECONDS = 8 << 10, 0.02


@dataclass
class Fault:
    """It strikes one connection, once `after` more bytes have passed in its direction.

    A `stall` passes nothing and a `crawl` little, until they are `lifted`.
    """

    kind: str
    direction: str
    after: int
    chance: random.Random
    bit: int
    struck: threading.Event = field(default_factory=threading.Event)
    lifted: threading.Event = field(default_factory=threading.Event)


class Proxy:
    """While nothing listens on the port `target`, it closes each connection at once."""

    def __init__(self, target=None):
        self.target = target
        self.passed = dict.fromkeys(DIRECTIONS, 0)
        self._armed = None
        self._faults = []
        self._sockets = []
        self._lock = threading.Lock()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        _start(self._accept)

    def arm(self, kind, direction, after, seed=0, bit=None):
        chance = random.Random(seed)
        fault = Fault(kind, direction, after, chance, chance.randrange(8) if bit is None else bit)
        with self._lock:
            self._armed = fault
            self._faults.append(fault)
        return fault

    def lift(self):
        with self._lock:
            self._armed = None
            while self._faults:
                self._faults.pop().lifted.set()

    def sever(self):
        """End every connection, and drop what a stall holds back."""
        sockets, self._sockets = self._sockets, []
        _shut(sockets)
        self.lift()

    def close(self):
        _shut([self._listener])
        self._listener.close()
        self.sever()

    def _accept(self):
        with suppress(OSError):
            while True:
                _start(self._carry, self._listener.accept()[0])

    def _carry(self, near):
        with near, socket.socket() as far, suppress(OSError):
            if self.target is None:
                return
            # A small window lets a stall reach the server soon.
            far.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * _CHUNK)
            far.connect(("127.0.0.1", self.target))
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sockets += (near, far)
            upward = _start(self._pump, near, far, "up")
            self._pump(far, near, "down")
            upward.join()

    def _pump(self, source, sink, direction):
        def send(data):
            sink.sendall(data)
            self.passed[direction] += len(data)

        with suppress(OSError):
            while data := source.recv(_CHUNK):
                if (fault := self._due(direction, len(data))) is None:
                    send(data)
                    continue
                send(data[: fault.after])
                fault.struck.set()
                if fault.kind == "reset":
                    for end in (source, sink):
                        end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                        # This wakes the other pump, and sends nothing before the reset.
                        end.shutdown(socket.SHUT_RD)
                        end.close()
                    return
                if fault.kind == "cut":
                    break
                _EFFECTS[fault.kind](fault, data[fault.after :], source, send)
        _shut((source, sink))

    def _due(self, direction, size):
        with self._lock:
            fault = self._armed
            if fault is None or fault.direction != direction:
                return None
            if fault.after >= size:
                fault.after -= size
                return None
            self._armed = None
            return fault


def _stall(fault, data, _source, send):
    fault.lifted.wait()
    send(data)


def _flip(fault, data, _source, send):
    send(bytes([data[0] ^ 1 << fault.bit]) + data[1:])


def _slice(fault, data, source, send):
    left = _SLICED_BYTES
    while data:
        size = fault.chance.choice((1, 1, 2, 3, 7, 100, 1500))
        send(data[:size])
        data, left = data[size:], left - size
        if not data and left > 0 and not fault.lifted.is_set():
            data = source.recv(_CHUNK)


def _crawl(fault, data, source, send):
    send(data)
    while not fault.lifted.is_set() and (data := source.recv(_CRAWL_BYTES)):
        send(data)
        time.sleep(_CRAWL_SECONDS)


_EFFECTS = {"stall": _stall, "flip": _flip, "slice": _slice, "crawl": _crawl}


def _start(work, *arguments):
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def _shut(sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
