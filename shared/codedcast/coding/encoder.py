"""The one encoder: transmissions and the library's stripes in, the broadcast out."""

from collections.abc import Iterable, Iterator, Sequence

from codedcast.coding import kernel
from codedcast.coding.program import READ_GAP, Place, ProgramBuilder, Reader, Term
from codedcast.coding.rounds import Round
from codedcast.coding.step import Span, Transmission
from codedcast.coding.striping import Striping

_BROADCAST, _FILES = range(2)
# A stripe is one source of the gathered bytes: its file, and in the low bits its number.
_STRIPE_BITS = 32


class Encoder:
    def __init__(self, striping: Striping, transmissions: Iterable[Transmission]) -> None:
        self._striping = striping
        builder, length = ProgramBuilder(), 0
        for signal in transmissions:
            longest_first = sorted(signal.lanes, key=lambda lane: -sum(s.length for s in lane))
            terms = (term for lane in longest_first for term in _terms(lane))
            builder.sum(Place(_BROADCAST, signal.offset), signal.length, terms)
            length = max(length, signal.offset + signal.length)
        self._files = builder.gather(_FILES, READ_GAP)
        self._steps = builder.steps({_FILES: self._files})
        self._buffers = (bytearray(length), bytearray(self._files.size))

    def encode(self, ahead: int, read: Reader) -> memoryview:
        """The broadcast of the stripes so far `ahead` of those named. Valid until the next call."""

        def base(source: int) -> int:
            file, stripe = divmod(source, 1 << _STRIPE_BITS)
            return self._striping.extent(file, stripe + ahead)[0]

        self._files.fill(self._buffers[_FILES], lambda s, at: read(s >> _STRIPE_BITS, at), base)
        kernel.execute(self._steps, self._buffers, self._striping.field_bits)
        return memoryview(self._buffers[_BROADCAST])


def encode_round(striping: Striping, round_: Round, read: Reader) -> Iterator[memoryview]:
    """Each step's broadcast in turn."""
    for step in round_.steps:
        encoder = Encoder(striping, step.each_transmission())
        for ahead in range(step.repeats):
            yield encoder.encode(ahead, read)


def _terms(lane: Sequence[Span]) -> Iterator[Term]:
    shift = 0
    for file, start, length, _, stripe, weight in lane:
        yield Term(Place(_FILES, start, file << _STRIPE_BITS | stripe), length, shift, weight)
        shift += length
