"""Ordinary caches, which keep whole files: the most wanted ones, or those used last."""

from collections import OrderedDict
from collections.abc import Collection, Iterable, Iterator, Sequence, Set
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, compress

from codedcast.demand.model import Round
from codedcast.demand.viewers import Viewer
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.linear import AnyScheme


class FileSet(Set[int]):
    """A byte for each file of a library, which takes a fiftieth of the memory of a large `set`."""

    def __init__(self, marks: bytes) -> None:
        self.marks = marks

    def __contains__(self, file: object) -> bool:
        return isinstance(file, int) and 0 <= file < len(self.marks) and self.marks[file] == 1

    def __iter__(self) -> Iterator[int]:
        return compress(range(len(self.marks)), self.marks)

    def __len__(self) -> int:
        return self.marks.count(1)

    def __hash__(self) -> int:
        return hash(frozenset(self))

    def __repr__(self) -> str:
        return f"FileSet({list(self)})"

    @classmethod
    def _from_iterable(cls, files: Iterable[int]) -> frozenset[int]:  # type: ignore[override]
        return frozenset(files)


def marks_of(files: Iterable[int], count: int) -> bytes:
    if isinstance(files, FileSet):
        return files.marks
    marks = bytearray(count)
    for file in files:
        marks[file] = 1
    return bytes(marks)


@dataclass(frozen=True)
class Parts:
    """They add up to the library. Here the head is what some client keeps outside the body.

    Under `scatter` the body is the files of which some client has a share.
    """

    head_files: int
    head_bytes: int
    body_files: int
    body_bytes: int
    tail_files: int
    tail_bytes: int


def parts(allocation: Allocation, sizes: Sequence[int]) -> Parts:
    kept, scatter = frozenset[int]().union(*allocation.heads), allocation.scatter
    fullest = scatter.levels.index(max(scatter.levels)) if scatter else 0
    head, body, tail = list[int](), list[int](), list[int]()
    for file, size in enumerate(sizes):
        coded = scatter.share(fullest, file) if scatter else allocation.in_body(file)
        (body if coded else head if file in kept else tail).append(size)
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


def plain_share(scheme: AnyScheme, client: int) -> Fraction:
    """What a client holds plain of a body file, and so need not store twice for its head."""
    if not scheme.ties_files:
        return scheme.cache_use[client - 1]
    return sum((p.size for p in scheme.pieces if p.holdings.get(client) == 0), Fraction(0))


def popular_heads(
    shares: Sequence[Fraction],
    sizes: Sequence[int],
    weights: Sequence[float] | None,
    more_room: int = 0,
) -> tuple[Set[int], ...]:
    """Each client goes down the ranking, and keeps every file that still fits."""
    ranked, rooms = ranking(weights, sizes), budgets(shares, sizes)
    costs = [sizes[file] for file in ranked]
    smallest_from = [*accumulate(reversed(costs), min)][::-1]
    # A larger cache begins with all that a smaller one took before its first gap.
    unbroken, count, used, heads = bytearray(len(sizes)), 0, 0, {}
    for room in sorted(set(rooms)):
        while count < len(ranked) and used + costs[count] <= room + more_room:
            unbroken[ranked[count]], used, count = 1, used + costs[count], count + 1
        marks, free = unbroken.copy(), room + more_room - used
        for place in range(count, len(ranked)):
            if smallest_from[place] > free:
                break
            if costs[place] <= free:
                marks[ranked[place]], free = 1, free - costs[place]
        heads[room] = FileSet(bytes(marks))
    return tuple(heads[room] for room in rooms)


def fill(room: int, files: Iterable[int], costs: Sequence[int]) -> list[int]:
    kept = []
    for file in files:
        if costs[file] <= room:
            room -= costs[file]
            kept.append(file)
    return kept


def plain_bytes(
    sizes: Sequence[int], asked: Sequence[Iterable[int]], heads: Sequence[Collection[int]] = ()
) -> int:
    """A round that sends once each file that some asker does not keep whole."""
    kept = heads or [()] * len(asked)
    pairs = zip(asked, kept, strict=True)
    return sum(sizes[f] for f in {f for files, head in pairs for f in files if f not in head})


def popular_watched(
    viewers: Iterable[Viewer],
    shares: Sequence[Fraction],
    sizes: Sequence[int],
    weights: Sequence[float] | None,
    spool: int,
) -> int:
    """What an ordinary cache sends these viewers, if it has the spool's disk too."""
    heads = popular_heads(shares, sizes, weights, spool)
    return sum(viewer.watched for viewer in viewers if viewer.file not in heads[viewer.client])


def lru_bytes(
    budgets: Sequence[int],
    sizes: Sequence[int],
    rounds: Iterable[Round],
    start: Sequence[Sequence[int]] = (),
) -> int:
    """The bytes of all rounds. Each sends once every file that some asker does not have.

    The caches begin empty, or with the files of `start`, of which the first go first.
    """
    caches = [OrderedDict.fromkeys(files) for files in start or [()] * len(budgets)]
    rooms = [b - sum(sizes[f] for f in cache) for b, cache in zip(budgets, caches, strict=True)]
    total = 0
    for asked in rounds:
        sent = set()
        for client, (files, cache) in enumerate(zip(asked, caches, strict=True)):
            # A round's files are asked for together, so a miss evicts none of its hits unused.
            missed = [file for file in files if file not in cache]
            sent.update(missed)
            for file in files:
                if file in cache:
                    cache.move_to_end(file)
            for file in missed:
                if sizes[file] <= budgets[client]:
                    cache[file] = None
                    rooms[client] -= sizes[file]
                while rooms[client] < 0:
                    rooms[client] += sizes[cache.popitem(last=False)[0]]
        total += sum(sizes[file] for file in sent)
    return total
