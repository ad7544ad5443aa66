"""The server's blocks: frames laid end to end, cut and sealed, and kept until all have them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from codedcast.coding.program import Buffer
from codedcast.datagram.erasure import ALL_ROWS, ROWS, interpolate, row_mask
from codedcast.datagram.packets import FRAME_LENGTH, TAG_BYTES, Cipher
from codedcast.memory import untouched_buffer


@dataclass
class Block:
    """Rows from `fresh` on have never been sent. `sends` has each run's serial, row and count."""

    shards: int
    table: memoryview
    fresh: int = 0
    sends: list[tuple[int, int, int]] = field(default_factory=list)

    def rows(self, first: int, count: int) -> memoryview:
        width = len(self.table) // ROWS
        return self.table[first * width : (first + count) * width]

    def on_the_way(self, seen: int) -> int:
        """The mask of the rows that were sent from serial `seen` on."""
        mask = 0
        for serial, row, count in reversed(self.sends):
            if (skipped := max(0, seen - serial)) >= count:
                break
            mask |= row_mask(row + skipped, count - skipped)
        return mask

    def mending(self, held: int, most: int) -> tuple[int, int]:
        """The first row and the count of a run that one who has the rows `held` can use.

        A fresh parity helps everyone. When they are used up, rows are sent again.
        """
        count = min(self.shards - held.bit_count(), most)
        if self.fresh < ROWS:
            first, count = self.fresh, min(count, ROWS - self.fresh)
            interpolate(self.table, row_mask(0, self.shards), range(first, first + count))
            return first, count
        first = _lowest(ALL_ROWS ^ held)
        return first, min(count, _lowest((held | 1 << ROWS) >> first))


def _lowest(mask: int) -> int:
    return (mask & -mask).bit_length() - 1


class Blocks:
    """`count` blocks have been made, and those from `first` on are kept."""

    def __init__(self, cipher: Cipher, width: int, shards: int) -> None:
        self.first = self.count = 0
        self._cipher = cipher
        self._width = width
        self._kept: dict[int, Block] = {}
        self._spare: list[memoryview] = []
        self._plain = untouched_buffer(shards * width - TAG_BYTES)
        self._filled = 0

    def __getitem__(self, number: int) -> Block:
        return self._kept[number]

    def write(self, frame: Buffer) -> None:
        for part in self._parts(FRAME_LENGTH.pack(len(frame)), frame):
            if len(part) == len(self._plain):
                self._seal(part)
                continue
            self._plain[self._filled : self._filled + len(part)] = part
            self._filled += len(part)
            if self._filled == len(self._plain):
                self._seal(self._plain)

    def finish(self) -> None:
        if self._filled:
            padding = -(self._filled + TAG_BYTES) % self._width
            self._plain[self._filled : self._filled + padding] = bytes(padding)
            self._seal(self._plain[: self._filled + padding])

    def forget_below(self, number: int) -> None:
        while self.first < number:
            self._spare.append(self._kept.pop(self.first).table)
            self.first += 1

    def forget_all(self) -> None:
        self.forget_below(self.count)
        self._spare.clear()
        self._plain = memoryview(b"")

    def _parts(self, *buffers: Buffer) -> Iterator[memoryview]:
        """Each fits the block that is being filled when it is asked for."""
        for buffer in buffers:
            view = memoryview(buffer)
            while view:
                room = len(self._plain) - self._filled
                yield view[:room]
                view = view[room:]

    def _seal(self, plain: memoryview) -> None:
        table = self._spare.pop() if self._spare else untouched_buffer(ROWS * self._width)
        block = Block((len(plain) + TAG_BYTES) // self._width, table)
        self._cipher.seal(self.count, plain, block.rows(0, block.shards))
        self._kept[self.count] = block
        self.count, self._filled = self.count + 1, 0
