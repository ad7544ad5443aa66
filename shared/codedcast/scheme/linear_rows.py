"""Rows, and tables of them by demand or by pattern. `notation` reads them from text."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations

from codedcast.errors import SchemeError
from codedcast.values.names import letters

# A weighted sum of (file, packet, weight) terms, with files and packets numbered from 0.
Row = tuple[tuple[int, int, int], ...]

# Elimination takes time with the cube of these.
MAX_PACKETS = 4096
MAX_ROWS = 4096
MAX_TERMS = 100_000
# A table, or all caches together.
MAX_ALL_TERMS = 1_000_000
MAX_ENTRIES = 20_000


def row_text(row: Row, packets: Sequence[str]) -> str:
    """`packets` has their names."""
    return " + ".join(term_text(file, packets[packet], weight) for file, packet, weight in row)


def term_text(file: int, packet: str, weight: int = 1) -> str:
    subscript = packet if packet.isdecimal() and len(packet) < 7 else f"_{{{packet}}}"
    return f"{weight}*" * (weight != 1) + _symbol(file) + subscript


def moved_on(rows: Iterable[Row], packets: int) -> Iterator[Row]:
    """The same rows over a later part of each file."""
    return (tuple((file, packet + packets, w) for file, packet, w in row) for row in rows)


def from_1(rows: Iterable[Row]) -> list[list[tuple[int, int, int]]]:
    """As a caller gives rows."""
    return [[(file + 1, packet + 1, w) for file, packet, w in row] for row in rows]


def demand_letters(demand: Iterable[int | None]) -> str:
    return ",".join("-" if file is None else _symbol(file) for file in demand)


def _symbol(file: int) -> str:
    """In a pattern, the file −1 is its first variable, −2 its second, and so on."""
    return letters(file) if file >= 0 else letters(~file).lower()


class StoredDelivery:
    """A delivery that is data, not a caller's code, so that it can be saved and pickled."""

    def rows(self, demand: tuple[int, ...]) -> tuple[Row, ...]:
        """For a demand in which every client asks, with files numbered from 0."""
        raise NotImplementedError


@dataclass(frozen=True)
class DeliveryTable(StoredDelivery):
    """The rows of each demand. A key of variables is a pattern, for the demands without a key."""

    files: int
    entries: Mapping[tuple[int, ...], tuple[Row, ...]] = field(hash=False)

    @property
    def treats_files_alike(self) -> bool:
        """Whether no key and no row names a file."""
        return all(
            key[0] < 0 and all(file < 0 for row in rows for file, _, _ in row)
            for key, rows in self.entries.items()
        )

    def rows(self, demand: tuple[int, ...]) -> tuple[Row, ...]:
        if demand in self.entries:
            return self.entries[demand]
        # Letters that the key lacks stand for the files that nobody asks for.
        files = list(dict.fromkeys((*demand, *range(self.files))))
        pattern = tuple(~files.index(file) for file in demand)
        return tuple(
            tuple((files[~file] if file < 0 else file, packet, w) for file, packet, w in row)
            for row in self.entries[pattern]
        )

    def complete(self, clients: int) -> "DeliveryTable":
        """It refuses the first gap, so it takes no more steps than there are entries."""
        for pattern in patterns(clients, self.files):
            if tuple(~file for file in pattern) not in self.entries:
                for demand in demands_like(pattern, self.files):
                    if demand not in self.entries:
                        raise SchemeError(
                            f"the delivery has no rows for the demand {demand_letters(demand)}; "
                            f"add it, or its pattern {demand_letters(~f for f in pattern)}",
                            ("delivery",),
                        )
        return self


def patterns(clients: int, files: int, start: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
    """One demand for each way to share files: every new file is the lowest that is left."""
    if len(start) == clients:
        yield start
        return
    for file in range(min(max(start, default=-1) + 2, files)):
        yield from patterns(clients, files, (*start, file))


def demands_like(pattern: Sequence[int], files: int) -> Iterator[tuple[int, ...]]:
    for names in permutations(range(files), max(pattern) + 1):
        yield tuple(names[file] for file in pattern)
