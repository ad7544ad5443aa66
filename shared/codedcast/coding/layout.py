"""Where a scheme's pieces lie in real files. Files are numbered from 0 here."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, groupby
from typing import Any

from codedcast.coding.striping import (
    Bundle,
    Stripe,
    Striping,
)
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.linear import AnyScheme

_KEPT_EDGES = 200_000


class Cut:
    """One group's pieces, end to end in each stripe and rounded down to whole symbols.

    Pieces are numbered within the group. One more follows them, which nobody caches: the `scrap`
    that rounding leaves.
    """

    def __init__(self, striping: Striping, sizes: Sequence[Fraction]) -> None:
        self.striping = striping
        self.sizes = tuple(sizes)
        self.scrap = len(self.sizes)
        # Thousands of pieces have few sizes between them, so rounding is done once for each kind.
        kinds: dict[tuple[int, int], int] = {}
        self.kinds = [kinds.setdefault(size.as_integer_ratio(), len(kinds)) for size in self.sizes]
        self._ratios = list(kinds)
        self._edges: dict[tuple[int, int], list[int]] = {}

    def rounded(self, length: int) -> list[int]:
        """The bytes that a piece of each kind gets of so many."""
        symbol = self.striping.field_bits // 8
        return [length * top // (bottom * symbol) * symbol for top, bottom in self._ratios]

    def edges(self, file: int, stripe: int = 0) -> list[int]:
        """Where each piece and the scrap start in a stripe, and where it ends."""
        shape = self.striping.shape(file, stripe)
        if (edges := self._edges.get(shape)) is None:
            lengths = map(self.rounded(shape[0]).__getitem__, self.kinds)
            edges = [*accumulate(lengths, initial=0), shape[1]]
            if len(self._edges) * len(edges) > _KEPT_EDGES:
                self._edges = {}
            self._edges[shape] = edges
        return edges

    def span(self, file: int, piece: int, stripe: int = 0) -> tuple[int, int]:
        """The start and length of a piece within a stripe of `file`."""
        edges = self.edges(file, stripe)
        return edges[piece], edges[piece + 1] - edges[piece]

    def length(self, file: int, piece: int) -> int:
        return self.span(file, piece)[1]

    def lengths(self, bundle: Bundle) -> list[int]:
        """The bytes in each piece of a bundle, and then in its scrap."""
        by_kind, total = [0] * len(self._ratios), 0
        for (cut, whole), count in Counter(self.striping.shape(*s) for s in bundle).items():
            by_kind = [a + count * b for a, b in zip(by_kind, self.rounded(cut), strict=True)]
            total += count * whole
        lengths = [*map(by_kind.__getitem__, self.kinds)]
        return [*lengths, total - sum(lengths)]


class Selection:
    """Some pieces of a cut, or with `others` all the rest of each stripe, packed end to end."""

    def __init__(self, cut: Cut, pieces: Iterable[int], others: bool = False) -> None:
        chosen = set(pieces)
        self.cut = cut
        self.others = others
        self._counts = Counter(cut.kinds[piece] for piece in chosen).items()
        self._runs: list[tuple[int, int]] = []
        for inside, run in groupby(range(cut.scrap + 1), key=chosen.__contains__):
            if inside != others:
                members = list(run)
                self._runs.append((members[0], members[-1] + 1))

    def ranges(self, file: int, stripe: int) -> list[tuple[int, int]]:
        """Each part's start and end within the stripe."""
        edges = self.cut.edges(file, stripe)
        return [(edges[low], edges[high]) for low, high in self._runs if edges[low] < edges[high]]

    def length(self, file: int, stripe: int) -> int:
        cut, whole = self.cut.striping.shape(file, stripe)
        rounded = self.cut.rounded(cut) if self._counts else ()
        chosen = sum(rounded[kind] * count for kind, count in self._counts)
        return whole - chosen if self.others else chosen

    def total(self, file: int) -> int:
        return sum(self.length(*first) * count for first, count in self.cut.striping.runs(file))


@dataclass(frozen=True, eq=False)
class Group:
    """Clients that share a cut. `pieces` and `signals` are places in the scheme's lists."""

    clients: tuple[int, ...]
    pieces: tuple[int, ...]
    signals: tuple[int, ...]
    cut: Cut


class Layout:
    """A scheme, or a whole allocation, laid over files: their sizes, or the stripes they have."""

    def __init__(self, plan: AnyScheme | Allocation, files: Sequence[int] | Striping) -> None:
        self.allocation = plan if isinstance(plan, Allocation) else Allocation(plan)
        self.scheme = self.allocation.scheme
        self.striping = (
            files if isinstance(files, Striping) else Striping.of(self.allocation, files)
        )
        # What later rounds can use again, for as long as this layout lives.
        self.memo: dict[Any, Any] = {}
        self._holdings: dict[int, dict[int, int]] = {}

    @classmethod
    def exact(cls, scheme: AnyScheme) -> "Layout":
        """Over equal files of one stripe, so long that no piece is rounded. Not for real bytes."""
        sizes = [2 * scheme.whole_sizes[1]] * scheme.files
        return cls(scheme, Striping.of(Allocation(scheme), sizes, 1))

    @cached_property
    def groups(self) -> dict[int, Group]:
        scheme, pieces = self.scheme, self.scheme.pieces
        return {
            group: Group(
                tuple(k for k, own in enumerate(scheme.groups, 1) if own == group),
                tuple(i for i, piece in enumerate(pieces) if piece.group == group),
                tuple(i for i, own in enumerate(scheme.signal_groups) if own == group),
                Cut(self.striping, [piece.size for piece in pieces if piece.group == group]),
            )
            for group in sorted(set(scheme.groups))
        }

    def group_of(self, client: int) -> Group:
        return self.groups[self.scheme.groups[client - 1]]

    def holdings(self, client: int) -> dict[int, int]:
        """The holes that a client has in each piece of its cut that it holds. Rows are not here."""
        if client not in self._holdings:
            pieces = enumerate(self.scheme.pieces[index] for index in self.group_of(client).pieces)
            held = {i: p.holdings[client] for i, p in pieces if client in p.holdings}
            self._holdings[client] = held
        return self._holdings[client]

    def plain_pieces(self, client: int) -> list[int]:
        return [piece for piece, holes in self.holdings(client).items() if not holes]

    def worst_bytes(self) -> int:
        """The body's longest broadcast, if all asked files were as large as its largest."""
        striping = self.striping
        if not striping.filled:
            return 0
        runs = striping.runs(max(striping.filled, key=striping.sizes.__getitem__))
        return sum(count * self._longest(first) for first, count in runs)

    def most_bytes(self) -> int:
        """What no round of one file a client exceeds. It is never above those files, once each."""
        sizes, clients = self.striping.sizes, self.scheme.clients
        outside = sorted(n for file, n in enumerate(sizes) if not self.allocation.in_body(file))
        return min(self.worst_bytes() + sum(outside[-clients:]), sum(sorted(sizes)[-clients:]))

    def _longest(self, stripe: Stripe) -> int:
        scheme, whole = self.scheme, self.striping.extent(*stripe)[1]
        lengths = [0] * len(scheme.pieces)
        for group in self.groups.values():
            for index, length in zip(group.pieces, group.cut.lengths((stripe,)), strict=False):
                lengths[index] = length
        return scheme.longest_broadcast(lengths, whole)
