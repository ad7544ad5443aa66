"""Sending by a scheme: its signals, or a linear scheme's rows, over real stripes."""

from collections import OrderedDict
from collections.abc import Container, Iterator, Mapping
from functools import cached_property
from itertools import accumulate

from codedcast.coding.layout import Cut, Group, Layout
from codedcast.coding.listing import Listing
from codedcast.coding.pruning import PrunedSignals
from codedcast.coding.step import Span, Transmission
from codedcast.coding.striping import Bundle, Stripe
from codedcast.scheme.linear import LinearScheme, Row
from codedcast.scheme.model import Scheme

# With more pieces in its lanes, a group takes too long to be pruned anew for each demand.
_LARGE_GROUP = 5_000
_KEPT_PRUNINGS = 300


class _Scraps:
    """What rounding leaves of each bundle goes plain, once, after the coded part."""

    def __init__(self, cut: Cut, wanted: Mapping[int, Bundle]) -> None:
        self._cut = cut
        self.lengths = {bundle: cut.lengths(bundle) for bundle in dict.fromkeys(wanted.values())}
        *starts, self.length = accumulate((n[-1] for n in self.lengths.values()), initial=0)
        self._starts = dict(zip(self.lengths, starts, strict=True))

    def part(self, bundle: Bundle, offset: int) -> tuple[int, int]:
        return offset + self._starts[bundle], self.lengths[bundle][-1]

    def transmissions(self, offset: int) -> Iterator[Transmission]:
        for bundle, lengths in self.lengths.items():
            if lengths[-1]:
                lane = tuple(spans(self._cut, bundle, self._cut.scrap))
                yield Transmission(*self.part(bundle, offset), (lane,))


def spans(cut: Cut, bundle: Bundle, piece: int) -> Iterator[Span]:
    """One piece of each stripe of a bundle."""
    for file, stripe in bundle:
        yield Span(file, *cut.span(file, piece, stripe), None, stripe)


class SignalSending:
    """One group's signals. A client's bundle takes the place of its file."""

    def __init__(
        self,
        layout: Layout,
        scheme: Scheme,
        group: Group,
        wanted: Mapping[int, Bundle],
        avoid: Container[int],
    ) -> None:
        self.clients = wanted
        self._group = group
        self._labels, self._pruned = _find_pruned(layout, scheme, group, wanted, avoid)
        self.stuck = [client for client in self._pruned.stuck if client in wanted]
        self._bundles = {self._labels[client]: bundle for client, bundle in wanted.items()}
        if scheme.has_holes:
            stripe = next(iter(wanted.values()))[0].number
            self._bundles = {file: (Stripe(file, stripe),) for file in self._pruned.labels}
        self._scraps = _Scraps(group.cut, wanted)

        def of_label(label: int) -> list[int]:
            bundle = self._bundles.get(label, ())
            return self._scraps.lengths.get(bundle) or group.cut.lengths(bundle)

        self._lengths = self._pruned.lengths(of_label)
        *self._starts, self._coded = accumulate(self._lengths, initial=0)
        self.length = self._coded + self._scraps.length

    def transmissions(self, offset: int) -> Iterator[Transmission]:
        cut, pieces = self._group.cut, self._group.pieces
        stripes = {
            label: [(*stripe, cut.edges(*stripe)) for stripe in bundle]
            for label, bundle in self._bundles.items()
        }
        for signal, start, n in zip(self._pruned.filled, self._starts, self._lengths, strict=True):
            if n:
                lanes = [
                    tuple(
                        Span(file, edges[p], edges[p + 1] - edges[p], pieces[p], number)
                        for label, p in lane
                        for file, number, edges in stripes.get(label, ())
                    )
                    for lane in signal.lanes
                ]
                clients = tuple(k for k, lane in zip(signal.clients, lanes, strict=True) if lane)
                sent = tuple(filter(None, lanes))
                yield Transmission(offset + start, n, sent, signal.signal, clients)
        yield from self._scraps.transmissions(offset + self._coded)

    def listing(self, client: int, offset: int) -> Listing:
        pruned, lengths = self._pruned, self._lengths
        sources = (pruned.recipes.get(index, (index,)) for index in pruned.needs[client])
        parts = [[(offset + self._starts[i], lengths[i]) for i in s if lengths[i]] for s in sources]
        scrap = self._scraps.part(self.clients[client], offset + self._coded)
        return Listing(
            bundles=dict(self._bundles),
            wanted=self._labels[client],
            shape=pruned.shape(client),
            parts=[*parts, [scrap] if scrap[1] else []],
        )


def _find_pruned(
    layout: Layout,
    scheme: Scheme,
    group: Group,
    wanted: Mapping[int, Bundle],
    avoid: Container[int],
) -> tuple[dict[int, int], PrunedSignals]:
    """A label for what each client wants, and the signals pruned for those labels.

    With holes a label is the file. Without, it is the first client that wants the same, so that
    one pruning serves many demands. A large group has a single one for all different files, in
    which an idle client wants nothing of an empty file. Repeats save nothing where lanes follow
    each other, so there it serves for them too.
    """
    if group not in layout.memo:
        tracks = [track for index in group.signals for track in scheme.tracks[index]]
        large = sum(len(lane.pieces) for track in tracks for lane in track) > _LARGE_GROUP
        layout.memo[group] = (large, any(len(track) > 1 for track in tracks), OrderedDict())
    large, chained, kept = layout.memo[group]
    cut, firsts = group.cut, dict[Bundle, int]()
    if scheme.has_holes:
        labels = {client: bundle[0].file for client, bundle in wanted.items()}
    else:
        labels = {client: firsts.setdefault(bundle, client) for client, bundle in wanted.items()}
        if large and (chained or len(firsts) == len(wanted)):
            labels = {client: client for client in group.clients}
    key = tuple(labels.items())
    pruned: PrunedSignals | None = kept.pop(key, None)
    if pruned is None or (scheme.has_holes and any(file in avoid for file in pruned.labels)):
        shares = [float(size) for size in cut.sizes]
        size = cut.length if scheme.has_holes else lambda _, piece: shares[piece]
        pruned = PrunedSignals(scheme, group, labels, size, avoid)
    if not (scheme.has_holes and avoid):
        kept[key] = pruned
    while len(kept) > (2 if large else _KEPT_PRUNINGS):
        kept.popitem(last=False)
    return labels, pruned


class RowSending:
    """A linear scheme's rows. Each is as long as its longest packet."""

    def __init__(self, layout: Layout, scheme: LinearScheme, wanted: Mapping[int, Bundle]) -> None:
        self.clients = wanted
        self._scheme = scheme
        self._cut = cut = layout.groups[1].cut
        self._stripe = next(iter(wanted.values()))[0].number
        numbers = {file: number for number, file in enumerate(layout.striping.filled)}
        clients = range(1, scheme.clients + 1)
        self._demand = [numbers[wanted[k][0].file] if k in wanted else None for k in clients]
        self._rows = scheme.delivery_rows(self._demand)
        self._edges = row_edges(cut, self._rows)
        self._scraps = _Scraps(cut, wanted)
        self.length = self._edges[-1] + self._scraps.length

    @cached_property
    def _recipes(self) -> dict[int, list[list[tuple[int, int]]] | None]:
        return {client: self._scheme.solve(client, self._demand) for client in self.clients}

    @property
    def stuck(self) -> list[int]:
        return [client for client, recipes in self._recipes.items() if recipes is None]

    def transmissions(self, offset: int) -> Iterator[Transmission]:
        yield from row_transmissions(self._cut, self._rows, self._stripe, offset)
        yield from self._scraps.transmissions(offset + self._edges[-1])

    def listing(self, client: int, offset: int) -> Listing:
        cached, heard = row_edges(self._cut, self._scheme.cache_rows(client)), self._edges

        def term(row: int, weight: int) -> tuple[int, bool, int, int]:
            if row < len(cached) - 1:
                return weight, True, cached[row], cached[row + 1] - cached[row]
            row -= len(cached) - 1
            return weight, False, offset + heard[row], heard[row + 1] - heard[row]

        sums = [[term(*pair) for pair in recipe] for recipe in self._recipes[client] or ()]
        scrap = (1, False, *self._scraps.part(self.clients[client], offset + heard[-1]))
        return Listing(bundles={0: self.clients[client]}, wanted=0, sums=[*sums, [scrap]])


def row_edges(cut: Cut, rows: tuple[Row, ...]) -> list[int]:
    """Where each row starts if they lie end to end, and where the last ends."""
    files = cut.striping.filled
    lengths = (max((cut.length(files[n], p) for n, p, _ in row), default=0) for row in rows)
    return list(accumulate(lengths, initial=0))


def row_transmissions(
    cut: Cut, rows: tuple[Row, ...], stripe: int, offset: int
) -> Iterator[Transmission]:
    files, edges = cut.striping.filled, row_edges(cut, rows)
    for index, row in enumerate(rows):
        if length := edges[index + 1] - edges[index]:
            lanes = ((Span(files[n], *cut.span(files[n], p), p, stripe, w),) for n, p, w in row)
            yield Transmission(offset + edges[index], length, tuple(lanes), index)
