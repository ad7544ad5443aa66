"""Sending without coding: what some asker lacks, whole stripes, or nothing at all."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import accumulate

from codedcast.coding.coded import spans
from codedcast.coding.layout import Layout
from codedcast.coding.listing import Listing, pack_shape
from codedcast.coding.program import Gather
from codedcast.coding.step import Span, Transmission
from codedcast.coding.striping import Bundle, Striping


class PlainSending:
    """Each byte of a bundle that some asker does not hold plain, once.

    Clients of different groups cut files differently. They can share bytes of a single stripe,
    but not of a longer bundle, whose order follows the cut.
    """

    stuck = ()

    def __init__(self, layout: Layout, wanted: Mapping[int, Bundle]) -> None:
        self.clients = wanted
        self._layout = layout
        sharing: dict[object, list[int]] = defaultdict(list)
        for client, bundle in wanted.items():
            sharing[bundle, layout.group_of(client) if len(bundle) > 1 else None].append(client)
        self._askers = list(sharing.values())
        self.length = sum(map(self._needed, self._askers))

    def transmissions(self, offset: int) -> Iterator[Transmission]:
        for source, start, length, at in self._packed.runs:
            client = self._askers[source][0]
            bundle, cut = self.clients[client], self._layout.group_of(client).cut
            lane = [Span(bundle[0].file, start, length, None, bundle[0].number)]
            if len(bundle) > 1:
                edges = self._edges[client]
                inside = (p for p in range(cut.scrap + 1) if start <= edges[p] < start + length)
                lane = [span for piece in inside for span in spans(cut, bundle, piece)]
            yield Transmission(offset + at, length, (tuple(lane),))

    def listing(self, client: int, offset: int) -> Listing:
        source = next(i for i, askers in enumerate(self._askers) if client in askers)
        lacking = list(self._lacking(client))
        return Listing(
            bundles={0: self.clients[client]},
            wanted=0,
            shape=pack_shape((((0, piece),),) for piece, _, _ in lacking),
            parts=[[(offset + self._packed.at(source, start), n)] for _, start, n in lacking],
        )

    def _needed(self, askers: list[int]) -> int:
        groups = set(map(self._layout.group_of, askers))
        if len(groups) > 1:
            return Gather((0, at, n) for k in askers for _, at, n in self._lacking(k)).size
        lengths = groups.pop().cut.lengths(self.clients[askers[0]])
        held = set.intersection(*(set(self._layout.plain_pieces(k)) for k in askers))
        return sum(lengths) - sum(map(lengths.__getitem__, held))

    @cached_property
    def _edges(self) -> dict[int, list[int]]:
        group_of = self._layout.group_of
        return {
            client: list(accumulate(group_of(client).cut.lengths(bundle), initial=0))
            for client, bundle in self.clients.items()
        }

    def _lacking(self, client: int) -> Iterator[tuple[int, int, int]]:
        """Each piece that it lacks, with its start and length in the bundle."""
        edges, holdings = self._edges[client], self._layout.holdings(client)
        for piece in range(len(edges) - 1):
            if edges[piece] < edges[piece + 1] and holdings.get(piece) != 0:
                yield piece, edges[piece], edges[piece + 1] - edges[piece]

    @cached_property
    def _packed(self) -> Gather:
        return Gather(
            (source, start, length)
            for source, askers in enumerate(self._askers)
            for client in askers
            for _, start, length in self._lacking(client)
        )


class WholeSending:
    """Stripes as they are, each once."""

    stuck = ()

    def __init__(self, striping: Striping, wanted: Mapping[int, Bundle]) -> None:
        self.clients = wanted
        self._lengths = {s: striping.extent(*s)[1] for bundle in wanted.values() for s in bundle}
        *starts, self.length = accumulate(self._lengths.values(), initial=0)
        self._starts = dict(zip(self._lengths, starts, strict=True))

    def transmissions(self, offset: int) -> Iterator[Transmission]:
        for stripe, length in self._lengths.items():
            span = Span(stripe.file, 0, length, None, stripe.number)
            yield Transmission(offset + self._starts[stripe], length, ((span,),))

    def listing(self, client: int, offset: int) -> Listing:
        return Listing(whole=[(*s, offset + self._starts[s]) for s in self.clients[client]])


class NoSending:
    """Each client takes the stripes from its own cache."""

    stuck = ()
    length = 0

    def __init__(self, wanted: Mapping[int, Bundle]) -> None:
        self.clients = wanted

    def transmissions(self, offset: int) -> Iterator[Transmission]:
        return iter(())

    def listing(self, client: int, offset: int) -> Listing:
        return Listing(kept=self.clients[client])
