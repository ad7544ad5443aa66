"""Place, encode and decode in memory, with the engine that the server and the clients use."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from codedcast.coding.blobs import CachePlan
from codedcast.coding.compiler import CacheView
from codedcast.coding.decoder import Decoder
from codedcast.coding.digest import digest
from codedcast.coding.encoder import encode_round
from codedcast.coding.layout import Layout
from codedcast.coding.program import Reader
from codedcast.coding.rounds import Round, plan_round
from codedcast.errors import DecodeError, InputError
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.linear import AnyScheme

# What one client asks for: a file by its number from 1, several, or None if it is idle.
Asked = int | tuple[int, ...] | None


@dataclass(frozen=True)
class Cache:
    """What one `client` stores: `data`, and the sizes and hashes of the files. `place` makes it."""

    client: int
    data: bytes = field(repr=False)
    _plan: CachePlan = field(repr=False, compare=False)
    _starts: dict[bytes, int] = field(repr=False, compare=False)
    _digests: tuple[bytes, ...] = field(repr=False)


@dataclass(frozen=True)
class Broadcast:
    """What everyone hears in one round: `data`, for this `demand`. `encode` makes it.

    `signals` is how many of the scheme's signals were sent.
    """

    demand: tuple[Asked, ...]
    data: bytes = field(repr=False)
    _round: Round = field(repr=False, compare=False)
    _layout: Layout = field(repr=False, compare=False)

    @property
    def signals(self) -> int:
        """How many of the scheme's signals it has. Scraps and plain sending are not counted."""
        sent = (t for step in self._round.steps for t in step.each_transmission())
        return len({transmission.signal for transmission in sent} - {None})


def fitted_layout(scheme: AnyScheme, files: Sequence[bytes]) -> Layout:
    sizes = [len(file) for file in files]
    return Layout(fit_scheme(scheme, sizes), sizes)


def encode(layout: Layout, files: Sequence[bytes], demand: Sequence[Asked]) -> Broadcast:
    round_ = plan_round(layout, list(map(_files, demand)))
    return Broadcast(tuple(demand), broadcast_of(layout, round_, files), round_, layout)


def decode(cache: Cache, broadcast: Broadcast) -> bytes | list[bytes]:
    """What the cache's client asked for, from the cache and the broadcast alone."""
    client = cache.client
    if client > len(broadcast.demand) or _part(cache._plan.layout, client) != _part(
        broadcast._layout, client
    ):
        raise InputError("the cache and the broadcast come from different libraries or schemes")
    asked = broadcast.demand[client - 1]
    if asked is None:
        raise InputError(f"client {client} is idle in this demand, so it has no file to decode")
    if client in broadcast._round.stuck:
        raise DecodeError(f"the scheme leaves client {client} short in this demand: see `verify`")
    files = list(dict.fromkeys(_files(asked)))
    made = dict(
        zip(files, decode_files(cache, broadcast._round, broadcast.data, files), strict=True)
    )
    for file, data in made.items():
        if digest(data) != cache._digests[file]:
            raise DecodeError(
                f"client {client} decoded a file {file + 1} with the wrong hash: "
                "its cache or the broadcast is damaged"
            )
    return made[asked - 1] if isinstance(asked, int) else [made[file] for file in _files(asked)]


def _files(asked: Asked) -> list[int]:
    """From 0."""
    return [number - 1 for number in ((asked,) if isinstance(asked, int) else asked or ())]


def fill_caches(layout: Layout, files: Sequence[bytes]) -> list[Cache]:
    digests = tuple(map(digest, files))
    caches = []
    for client in range(1, layout.scheme.clients + 1):
        plan, data, starts = CachePlan.unnamed(layout, client), bytearray(), {}
        for blob in plan.blobs():
            starts[blob.id] = len(data)
            for _, part in blob.stream(_reader(files), 0):
                data += part
        caches.append(Cache(client, bytes(data), plan, starts, digests))
    return caches


def broadcast_of(layout: Layout, round_: Round, files: Sequence[bytes]) -> bytes:
    return b"".join(map(bytes, encode_round(layout.striping, round_, _reader(files))))


def decode_files(cache: Cache, round_: Round, heard: bytes, files: Iterable[int]) -> list[bytes]:
    """A client's files of a round, which are numbered from 0."""
    plan, asked = cache._plan, list(files)
    guide, _ = plan.guide(round_, asked)
    view = CacheView(plan.cut.sizes, plan.holdings, guide)
    lengths = (d.length for d in round_.steps for _ in range(d.repeats))
    starts = list(accumulate(lengths, initial=0))
    made = [bytearray(source.size) for source in guide.sources[: len(asked)]]

    def read(blob: bytes, ranges: Sequence[tuple[int, memoryview]]) -> None:
        _reader([cache.data])(0, [(cache._starts[blob] + at, into) for at, into in ranges])

    for listing in guide.listings:
        decoder = Decoder(view, listing)
        for ahead in range(listing.repeats):
            decoder.hear(0, memoryview(heard)[starts[listing.step + ahead] :][: listing.length])
            for stripe, data in decoder.decode(ahead, read):
                start, length = view.striping.extent(*stripe)
                made[stripe.file][start : start + length] = data
    return list(map(bytes, made))


def _part(layout: Layout, client: int) -> object:
    """All that a client's cache depends on, but for the files' bytes."""
    rows = layout.scheme.cache_rows(client)
    return layout.striping, layout.group_of(client).cut.sizes, layout.holdings(client), rows


def _reader(sources: Sequence[bytes]) -> Reader:
    def read(source: int, ranges: Sequence[tuple[int, memoryview]]) -> None:
        for start, view in ranges:
            found = memoryview(sources[source])[start : start + len(view)]
            view[: len(found)] = found

    return read
