"""The ordinary cache, which keeps the most wanted files whole, and what a round costs with it."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from codedcast.scheme.allocation import Allocation
from codedcast.scheme.linear import AnyScheme
from codedcast.scheme.model import Scheme, counted_files


@dataclass(frozen=True)
class Parts:
    """They add up to the library. Here the head is what some client keeps outside the body."""

    head_files: int
    head_bytes: int
    body_files: int
    body_bytes: int
    tail_files: int
    tail_bytes: int


def parts(allocation: Allocation, sizes: Sequence[int]) -> Parts:
    kept = frozenset().union(*allocation.heads)
    head, body, tail = list[int](), list[int](), list[int]()
    for file, size in enumerate(sizes):
        (body if allocation.in_body(file) else head if file in kept else tail).append(size)
    return Parts(len(head), sum(head), len(body), sum(body), len(tail), sum(tail))


def ranking(weights: Sequence[float] | None, sizes: Sequence[int]) -> list[int]:
    """The files that are not empty, most wanted first, with ties in the library's order.

    A cached byte is worth its file's weight, whatever the file's size.
    """
    filled = [file for file, size in enumerate(sizes) if size]
    return filled if weights is None else sorted(filled, key=weights.__getitem__, reverse=True)


def budgets(shares: Iterable[Fraction], sizes: Sequence[int]) -> list[int]:
    total = sum(sizes)
    return [int(share * total) for share in shares]


def counted_anew(allocation: Allocation, sizes: Sequence[int]) -> Allocation:
    """With a scheme that states the number and sizes of the body's files as they are."""
    scheme = allocation.scheme
    files, effective = counted_files(s for file, s in enumerate(sizes) if allocation.in_body(file))
    if not isinstance(scheme, Scheme):
        return allocation
    if (files, effective) == (scheme.files, scheme.effective_files or scheme.files):
        return allocation
    return replace(allocation, scheme=replace(scheme, files=files, effective_files=effective))


def ties_files(scheme: AnyScheme) -> bool:
    """Whether a cache holds parities, which mix several files."""
    return not isinstance(scheme, Scheme) or scheme.has_holes


def plain_shares(scheme: AnyScheme) -> Sequence[Fraction]:
    """What each client holds plain of a body file, and so need not store twice for its head."""
    if not isinstance(scheme, Scheme):
        return [Fraction(0)] * scheme.clients
    if not scheme.has_holes:
        return scheme.cache_use
    return [
        sum((p.size for p in scheme.pieces if p.holdings.get(client) == 0), Fraction(0))
        for client in range(1, scheme.clients + 1)
    ]


def popular_heads(
    shares: Sequence[Fraction], sizes: Sequence[int], weights: Sequence[float] | None
) -> tuple[frozenset[int], ...]:
    """Each client goes down the ranking, and keeps every file that still fits."""
    ranked, rooms = ranking(weights, sizes), budgets(shares, sizes)
    heads = {room: fill(room, ranked, sizes) for room in set(rooms)}
    return tuple(heads[room] for room in rooms)


def fill(room: int, files: Iterable[int], sizes: Sequence[int]) -> frozenset[int]:
    kept = []
    for file in files:
        if sizes[file] <= room:
            room -= sizes[file]
            kept.append(file)
    return frozenset(kept)


def plain_bytes(
    sizes: Sequence[int], wishes: Sequence[Iterable[int]], heads: Sequence[Collection[int]] = ()
) -> int:
    """A round that sends once each file that some asker does not keep whole."""
    kept = heads or [()] * len(wishes)
    pairs = zip(wishes, kept, strict=True)
    return sum(sizes[f] for f in {f for files, head in pairs for f in files if f not in head})
