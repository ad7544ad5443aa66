"""Delivery without coding: send once each byte of an asked file that some asker lacks."""

from collections import defaultdict
from collections.abc import Mapping

from codedcast.coding.delivery import Heard, Span
from codedcast.coding.layout import Layout
from codedcast.coding.program import Gather


class PlainSending:
    """For the clients in `asked`, who may be in different groups and so cut files differently."""

    def __init__(self, layout: Layout, asked: Mapping[int, int], use_caches: bool = True) -> None:
        self._lacking: dict[int, list[tuple[int, Span]]] = defaultdict(list)
        for client, file in asked.items():
            cut, holdings = layout.group_of(client).cut, layout.holdings(client)
            for piece in range(cut.tail + 1):
                start, length = cut.span(file, piece)
                if length and not (use_caches and holdings.get(piece) == 0):
                    self._lacking[client].append((piece, Span(file, start, length, None)))
        self._packed = Gather(span[:3] for cells in self._lacking.values() for _, span in cells)
        self.length = self._packed.size

    def spans(self) -> list[Span]:
        return [Span(run.source, run.start, run.length, None) for run in self._packed.runs]

    def listings(self, offset: int) -> dict[int, list[Heard]]:
        """Where each client finds its pieces, if the spans are sent in order from `offset`."""
        return {
            client: [
                Heard(
                    ((offset + self._packed.at(span.file, span.start), span.length),),
                    (((span.file, piece),),),
                )
                for piece, span in cells
            ]
            for client, cells in self._lacking.items()
        }
