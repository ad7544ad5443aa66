"""Place, encode and decode in memory, with the engine that the server and the clients use."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from codedcast.coding.cache import CacheEncoder, CacheMap
from codedcast.coding.decoder import Decoder
from codedcast.coding.delivery import Delivery
from codedcast.coding.digest import digest
from codedcast.coding.encoder import Encoder
from codedcast.coding.layout import Layout
from codedcast.coding.program import Reader
from codedcast.coding.scheduling import plan_delivery
from codedcast.errors import DecodeError, InputError
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.model import Scheme


@dataclass(frozen=True)
class Cache:
    """What one client stores: `data`, and the sizes and hashes of the files. `place` makes it."""

    client: int
    data: bytes = field(repr=False)
    _map: CacheMap = field(repr=False, compare=False)
    _digests: tuple[bytes, ...] = field(repr=False)


@dataclass(frozen=True)
class Broadcast:
    """What everyone hears in one round: `data`, for this `demand`. `encode` makes it."""

    demand: tuple[int | None, ...]
    data: bytes = field(repr=False)
    _delivery: Delivery = field(repr=False, compare=False)
    _layout: Layout = field(repr=False, compare=False)

    @property
    def signals(self) -> int:
        """How many signals each stripe has, apart from the tails that rounding leaves."""
        sent = self._delivery.transmissions
        return sum(s.signal is not None for s in sent) or sum(
            s.offset < self._delivery.length for s in sent
        )


def place(scheme: Scheme, files: Sequence[bytes], *, stripes: int | None = None) -> list[Cache]:
    """Fill every client's cache. `stripes` is chosen from the largest file unless it is given."""
    layout = _layout(scheme, files, stripes)
    digests = tuple(map(digest, files))
    caches = []
    for client in range(1, scheme.clients + 1):
        cache = CacheMap(layout.group_of(client).cut, layout.holdings(client))
        data = b"".join(bytes(part) for _, part in CacheEncoder(cache, _reader(files)).stream())
        caches.append(Cache(client, data, cache, digests))
    return caches


def encode(
    scheme: Scheme,
    files: Sequence[bytes],
    demand: Sequence[int | None],
    *,
    stripes: int | None = None,
) -> Broadcast:
    """The broadcast for a demand: each client's file by its number from 1, or None if idle."""
    layout = _layout(scheme, files, stripes)
    if len(demand) != scheme.clients:
        raise InputError(
            f"the demand has {len(demand)} entries, but the scheme has {scheme.clients} clients"
        )
    for client, number in enumerate(demand, 1):
        if number is not None and number not in range(1, len(files) + 1):
            raise InputError(
                f"client {client} asks for file {number!r}, but the files are 1 to {len(files)}"
            )
    numbers = tuple(None if number is None else int(number) for number in demand)
    delivery = plan_delivery(layout, [None if n is None else n - 1 for n in numbers])
    encoder, read = Encoder(layout.striping, delivery), _reader(files)
    data = b"".join(bytes(encoder.encode(s, read)) for s in range(layout.striping.stripes))
    return Broadcast(numbers, data, delivery, layout)


def decode(cache: Cache, broadcast: Broadcast) -> bytes:
    """The file that the cache's client asked for, from the cache and the broadcast alone."""
    client, delivery, striping = cache.client, broadcast._delivery, cache._map.striping
    if striping != broadcast._layout.striping or client > len(broadcast.demand):
        raise InputError("the cache and the broadcast come from different libraries or schemes")
    number = broadcast.demand[client - 1]
    if number is None:
        raise InputError(f"client {client} is idle in this demand, so it has no file to decode")
    if client in delivery.stuck:
        raise DecodeError(f"the scheme leaves client {client} short in this demand: see `verify`")
    if cache._map.cut.sizes != broadcast._layout.group_of(client).cut.sizes:
        raise InputError("the cache and the broadcast come from different schemes")

    def read(_file: int, ranges: Sequence[tuple[int, memoryview]]) -> None:
        _reader([cache.data])(0, ranges)

    decoder = Decoder(cache._map, number - 1, delivery.listings.get(client, ()))
    parts = []
    for stripe in range(striping.stripes):
        start = stripe * delivery.length
        decoder.hear(0, memoryview(broadcast.data)[start : start + delivery.last_length])
        parts.append(bytes(decoder.decode(stripe, read)))
    data = b"".join(parts)
    if digest(data) != cache._digests[number - 1]:
        raise DecodeError(
            f"client {client} decoded a file {number} with the wrong hash: "
            "its cache or the broadcast is damaged"
        )
    return data


def _layout(scheme: Scheme, files: Sequence[bytes], stripes: int | None) -> Layout:
    if not files:
        raise InputError("files is empty, but a library needs at least one file")
    if stripes is not None and stripes < 1:
        raise InputError(f"stripes is {stripes}, but it must be at least 1")
    sizes = [len(file) for file in files]
    return Layout(fit_scheme(scheme, sizes), sizes, stripes)


def _reader(sources: Sequence[bytes]) -> Reader:
    def read(source: int, ranges: Sequence[tuple[int, memoryview]]) -> None:
        for start, view in ranges:
            found = memoryview(sources[source])[start : start + len(view)]
            view[: len(found)] = found

    return read
