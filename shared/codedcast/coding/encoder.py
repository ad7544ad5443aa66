"""The one encoder: a delivery and the library's stripes in, the broadcast out."""

from collections.abc import Iterator, Sequence

from codedcast.coding import kernel
from codedcast.coding.delivery import Delivery, Span
from codedcast.coding.layout import Striping
from codedcast.coding.program import READ_GAP, Place, ProgramBuilder, Reader, Term

_BROADCAST, _FILES = range(2)


class Encoder:
    def __init__(self, striping: Striping, delivery: Delivery) -> None:
        self._striping = striping
        self._delivery = delivery
        builder = ProgramBuilder()
        for signal in delivery.transmissions:
            longest_first = sorted(signal.lanes, key=lambda lane: -sum(s.length for s in lane))
            terms = (term for lane in longest_first for term in _terms(lane))
            builder.sum(Place(_BROADCAST, signal.offset), signal.length, terms)
        self._files = builder.gather(_FILES, READ_GAP)
        self._steps = builder.steps({_FILES: self._files})
        self._buffers = (bytearray(delivery.last_length), bytearray(self._files.size))

    def encode(self, stripe: int, read: Reader) -> memoryview:
        """One stripe's broadcast, which is valid until the next call."""
        striping, delivery = self._striping, self._delivery
        self._files.fill(self._buffers[_FILES], read, lambda file: striping.extent(file, stripe)[0])
        kernel.execute(self._steps, self._buffers, striping.field_bits)
        length = delivery.last_length if stripe == striping.stripes - 1 else delivery.length
        return memoryview(self._buffers[_BROADCAST])[:length]


def _terms(lane: Sequence[Span]) -> Iterator[Term]:
    shift = 0
    for span in lane:
        yield Term(Place(_FILES, span.start, span.file), span.length, shift)
        shift += span.length
