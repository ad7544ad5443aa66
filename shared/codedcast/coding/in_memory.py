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
        """How many of the scheme's signals it has. Tails and plain sending are not counted."""
        return sum(sent.signal is not None for sent in self._delivery.transmissions)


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
    delivery = plan_delivery(layout, [None if n is None else n - 1 for n in demand])
    encoder, read = Encoder(layout.striping, delivery), _reader(files)
    data = b"".join(bytes(encoder.encode(s, read)) for s in range(layout.striping.stripes))
    return Broadcast(tuple(demand), data, delivery, layout)


def decode(cache: Cache, broadcast: Broadcast) -> bytes:
    """The file that the cache's client asked for, from the cache and the broadcast alone."""
    client, delivery, striping = cache.client, broadcast._delivery, cache._map.striping
    layout = broadcast._layout
    if (
        striping != layout.striping
        or client > len(broadcast.demand)
        or cache._map.cut.sizes != layout.group_of(client).cut.sizes
        or cache._map.holdings != layout.holdings(client)
    ):
        raise InputError("the cache and the broadcast come from different libraries or schemes")
    number = broadcast.demand[client - 1]
    if number is None:
        raise InputError(f"client {client} is idle in this demand, so it has no file to decode")
    if client in delivery.stuck:
        raise DecodeError(f"the scheme leaves client {client} short in this demand: see `verify`")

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
    sizes = [len(file) for file in files]
    return Layout(fit_scheme(scheme, sizes), sizes, stripes)


def _reader(sources: Sequence[bytes]) -> Reader:
    def read(source: int, ranges: Sequence[tuple[int, memoryview]]) -> None:
        for start, view in ranges:
            found = memoryview(sources[source])[start : start + len(view)]
            view[: len(found)] = found

    return read
