"""Where stripes and pieces lie in real files. Files are numbered from 0 here."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import accumulate
from math import lcm

from codedcast.scheme.load import longest_broadcast
from codedcast.scheme.model import Scheme

_LONGEST_STRIPE = 2 << 20
# The encoder holds one stripe of every asked file at once.
_STRIPES_OF_A_ROUND = 48 << 20


def stripe_count(largest_file: int, clients: int) -> int:
    longest = min(_LONGEST_STRIPE, _STRIPES_OF_A_ROUND // clients)
    return max(1, -(-largest_file // longest))


@dataclass(frozen=True)
class Striping:
    """Files of the given sizes, each cut into the same number of stripes."""

    sizes: tuple[int, ...]
    stripes: int

    @cached_property
    def by_size(self) -> tuple[int, ...]:
        """The files that are not empty, smallest first. The first h are a holding's pivots."""
        filled = (file for file, size in enumerate(self.sizes) if size)
        return tuple(sorted(filled, key=self.sizes.__getitem__))

    @cached_property
    def rank(self) -> dict[int, int]:
        """Each file's place in `by_size`, which is also its point in the field."""
        return {file: place for place, file in enumerate(self.by_size)}

    @property
    def field_bits(self) -> int:
        return 8 if len(self.by_size) <= 256 else 16

    def stripe_bytes(self, file: int) -> int:
        return self.sizes[file] // self.stripes

    def remainder(self, file: int) -> int:
        """The bytes by which the last stripe is longer than the others."""
        return self.sizes[file] % self.stripes

    def extent(self, file: int, stripe: int) -> tuple[int, int]:
        """The start and length of a stripe in its file."""
        length, remainder = divmod(self.sizes[file], self.stripes)
        return stripe * length, length + (remainder if stripe == self.stripes - 1 else 0)


class Cut:
    """One group's pieces, end to end in each stripe and rounded down to whole symbols.

    Pieces are numbered within the group. Two more follow them, which nobody caches: the `tail`
    that rounding leaves, and the `remainder`, which only the last stripe has.
    """

    def __init__(self, striping: Striping, sizes: Sequence[Fraction]) -> None:
        self.striping = striping
        self.sizes = tuple(sizes)
        self.tail = len(self.sizes)
        self.remainder = self.tail + 1
        self._ratios = [size.as_integer_ratio() for size in self.sizes]
        self._edges = lru_cache(maxsize=512)(self._find_edges)

    def span(self, file: int, piece: int) -> tuple[int, int]:
        """The start and length of a piece within a stripe of `file`."""
        edges = self._edges(self.striping.sizes[file])
        return edges[piece], edges[piece + 1] - edges[piece]

    def length(self, file: int, piece: int) -> int:
        return self.span(file, piece)[1]

    def _find_edges(self, file_bytes: int) -> list[int]:
        stripe, remainder = divmod(file_bytes, self.striping.stripes)
        symbol = self.striping.field_bits // 8
        lengths = (stripe * top // (bottom * symbol) * symbol for top, bottom in self._ratios)
        return [*accumulate(lengths, initial=0), stripe, stripe + remainder]


@dataclass(frozen=True)
class Group:
    """Clients that share a cut. `pieces` and `signals` are places in the scheme's lists."""

    clients: tuple[int, ...]
    pieces: tuple[int, ...]
    signals: tuple[int, ...]
    cut: Cut


class Layout:
    """A scheme laid over files of real sizes."""

    def __init__(self, scheme: Scheme, sizes: Sequence[int], stripes: int | None = None) -> None:
        self.scheme = scheme
        self.striping = Striping(tuple(sizes), stripes or stripe_count(max(sizes), scheme.clients))
        pieces, index = scheme.pieces, scheme.piece_index
        of_signal = [pieces[index[signal.lanes[0].pieces[0]]].group for signal in scheme.signals]
        self.groups = {
            group: Group(
                tuple(k for k, own in enumerate(scheme.groups, 1) if own == group),
                tuple(i for i, piece in enumerate(pieces) if piece.group == group),
                tuple(i for i, own in enumerate(of_signal) if own == group),
                Cut(self.striping, [piece.size for piece in pieces if piece.group == group]),
            )
            for group in sorted(set(scheme.groups))
        }

    @classmethod
    def exact(cls, scheme: Scheme) -> "Layout":
        """Over equal files of one stripe, so long that no piece is rounded. Not for real bytes."""
        size = 2 * lcm(*(piece.size.denominator for piece in scheme.pieces))
        return cls(scheme, [size] * scheme.files, stripes=1)

    def group_of(self, client: int) -> Group:
        return self.groups[self.scheme.groups[client - 1]]

    def holdings(self, client: int) -> dict[int, int]:
        """The holes that a client has in each piece of its cut that it holds."""
        pieces = (self.scheme.pieces[index] for index in self.group_of(client).pieces)
        return {i: p.holdings[client] for i, p in enumerate(pieces) if client in p.holdings}

    def worst_bytes(self) -> int:
        """The longest broadcast after rounding, if all asked files were as large as the largest."""
        striping, scheme = self.striping, self.scheme
        largest = striping.sizes.index(max(striping.sizes))
        lengths = [0] * len(scheme.pieces)
        for group in self.groups.values():
            for piece, index in enumerate(group.pieces):
                lengths[index] = group.cut.length(largest, piece)
        stripe = longest_broadcast(scheme, lengths, striping.stripe_bytes(largest))
        remainders = min(scheme.clients, scheme.files) * striping.remainder(largest)
        return stripe * striping.stripes + remainders

    def most_bytes(self) -> int:
        """What no broadcast exceeds. It is never longer than the asked files, once each."""
        return min(self.worst_bytes(), sum(sorted(self.striping.sizes)[-self.scheme.clients :]))
