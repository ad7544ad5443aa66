"""A client's end of one broadcast: datagrams in, and frames and feedback out."""

from dataclasses import dataclass

from codedcast.coding.program import Buffer
from codedcast.datagram.erasure import ALL_ROWS, ROWS, interpolate, row_mask, rows_in
from codedcast.datagram.packets import (
    FRAME_LENGTH,
    MAX_SHARDS,
    PREFIX_BYTES,
    Cipher,
    Header,
    copy_rows,
    read_header,
    runs,
)
from codedcast.errors import WireError
from codedcast.memory import untouched_buffer
from codedcast.wire.frames import MAX_FRAME
from codedcast.wire.transport import Carried, Feedback, Poll, Tune

# A datagram that is older than so many others counts as replayed.
_REMEMBERED = 4096
_RECENT = (1 << _REMEMBERED) - 1


@dataclass
class Dropped:
    """Datagrams of no broadcast of ours, those that came before, and those with a wrong tag."""

    stray: int = 0
    replayed: int = 0
    altered: int = 0


@dataclass
class _Block:
    """`held` is a mask of rows. Their tags and headers are in `prefixes`."""

    shards: int
    table: memoryview
    prefixes: memoryview
    held: int = 0


class Receiver:
    """Whatever comes, it holds at most the window's blocks and one frame."""

    def __init__(self, tune: Tune, dropped: Dropped) -> None:
        self.heard_bytes = 0
        self._tune = tune
        self._dropped = dropped
        self._cipher = Cipher(tune.key, tune.size)
        self._width = tune.size - PREFIX_BYTES
        self._partial: dict[int, _Block] = {}
        self._opened: dict[int, memoryview] = {}
        self._lent: memoryview | None = None
        self._spare: list[memoryview] = []
        self._frames = _Frames()
        self._taken = self._whole = self._told_taken = 0
        self._seen = self._heard = self._asks = 0
        # Bit i says whether datagram `seen` - 1 - i has come.
        self._recent = 0
        self._arrival: float | None = None
        self.is_asked, self._is_polled = True, False

    @property
    def has_block(self) -> bool:
        return self._taken < self._whole

    def hear(self, batch: memoryview, arrival: float | None) -> None:
        """Datagrams end to end, of which the last came at `arrival`. Any bytes do."""
        size = self._tune.size
        whole = len(batch) - len(batch) % size
        if whole:
            for run in runs(batch[:whole], size):
                self._hear_run(run, arrival)
        if rest := batch[whole:]:
            if len(rest) >= PREFIX_BYTES and read_header(rest).stream == self._tune.stream:
                self._dropped.altered += 1
            else:
                self._dropped.stray += 1

    def poll(self, poll: Poll) -> None:
        self.is_asked = self._is_polled = True
        if poll.sent > self._seen:
            self._advance(poll.sent, None)

    def carried(self, message: Carried) -> None:
        if message.block >= self._taken + self._tune.window:
            raise WireError("a block came beyond the window")
        if self._lacks(message.block):
            if len(message.data) > MAX_SHARDS * self._width:
                raise WireError("a block is longer than its datagrams could be")
            if not self._open(message.block, message.data):
                raise WireError("a block has the wrong tag")

    def take(self) -> list[Buffer] | None:
        """The frames that end in the next block, once it is whole. Valid until the next call."""
        if not self.has_block:
            return None
        self._taken += 1
        self.is_asked |= 4 * (self._taken - self._told_taken) >= self._tune.window
        done, self._lent = self._lent, self._opened.pop(self._taken - 1)
        frames = self._frames.feed(self._lent)
        if done is not None:
            self._spare.append(memoryview(done.obj))
        return frames

    def feedback(self) -> Feedback | None:
        """What the server should be told now, if anything."""
        if not self.is_asked:
            return None
        polled, self.is_asked, self._is_polled = self._is_polled, False, False
        self._told_taken, dropped = self._taken, self._dropped
        masks = {n: block.held for n, block in self._partial.items()}
        masks |= dict.fromkeys(self._opened, ALL_ROWS)
        numbers = range(self._whole, max(masks, default=-1) + 1)
        return Feedback(
            stream=self._tune.stream,
            seen=self._seen,
            heard=self._heard,
            taken=self._taken,
            whole=self._whole,
            held=[masks.get(number, 0).to_bytes(ROWS // 8, "little") for number in numbers],
            arrival=self._arrival,
            dropped=(dropped.stray, dropped.replayed, dropped.altered),
            polled=polled,
        )

    def _hear_run(self, run: memoryview, arrival: float | None) -> None:
        """New and consecutive datagrams are taken at once, on the strength of the last one's tag.

        The block's own tag covers the others' shards, and only if it is wrong are theirs checked.
        """
        size, width = self._tune.size, self._width
        count, last = len(run) // size, read_header(run, len(run) - size)
        row = last.row - count + 1
        if last.stream != self._tune.stream:
            self._dropped.stray += count
        elif count > 1 and not (
            row >= 0 and last.serial - count + 1 >= self._seen and self._is_sound(last, run[-size:])
        ):
            for start in range(0, len(run), size):
                self._hear_run(run[start : start + size], arrival)
        elif count == 1 and not self._is_sound(last, run):
            self._dropped.altered += 1
        elif not self._count(last, count, arrival):
            self._dropped.replayed += 1
        elif (block := self._block(last)) is not None:
            prefixes = block.prefixes[row * PREFIX_BYTES :]
            copy_rows(count, width, block.table[row * width :], width, run[PREFIX_BYTES:], size)
            copy_rows(count, PREFIX_BYTES, prefixes, PREFIX_BYTES, run, size)
            block.held |= row_mask(row, count)
            self._try_to_open(last.block, block)

    def _is_sound(self, head: Header, datagram: memoryview) -> bool:
        known = self._partial.get(head.block)
        return (
            1 <= head.shards <= MAX_SHARDS
            and head.block < self._taken + self._tune.window
            and (known is None or known.shards == head.shards)
            and self._cipher.is_authentic(datagram)
        )

    def _count(self, last: Header, count: int, arrival: float | None) -> bool:
        """Say whether they are new."""
        if last.serial >= self._seen:
            self._advance(last.serial + 1, arrival)
            self.is_asked |= last.asks != self._asks
            self._asks = last.asks
        age = self._seen - 1 - last.serial
        if age >= _REMEMBERED or self._recent >> age & 1:
            return False
        self._recent |= row_mask(age, count)
        self._heard += count
        self.heard_bytes += count * self._tune.size
        return True

    def _advance(self, seen: int, arrival: float | None) -> None:
        self._recent = self._recent << min(seen - self._seen, _REMEMBERED) & _RECENT
        self._seen, self._arrival = seen, arrival

    def _lacks(self, number: int) -> bool:
        return number >= self._whole and number not in self._opened

    def _block(self, head: Header) -> _Block | None:
        if (block := self._partial.get(head.block)) is None and self._lacks(head.block):
            block = _Block(head.shards, self._table(), memoryview(bytearray(ROWS * PREFIX_BYTES)))
            self._partial[head.block] = block
        return block

    def _table(self) -> memoryview:
        return self._spare.pop() if self._spare else untouched_buffer(ROWS * self._width)

    def _try_to_open(self, number: int, block: _Block) -> None:
        while block.held.bit_count() >= block.shards:
            if missing := row_mask(0, block.shards) & ~block.held:
                known = block.held
                while known.bit_count() > block.shards:
                    known ^= 1 << known.bit_length() - 1
                interpolate(block.table, known, rows_in(missing))
            if self._open(number, block.table[: block.shards * self._width]):
                return
            self._drop_altered(block)

    def _drop_altered(self, block: _Block) -> None:
        held, width = block.held, self._width
        for row in rows_in(held):
            prefix = block.prefixes[row * PREFIX_BYTES : (row + 1) * PREFIX_BYTES]
            shard = block.table[row * width : (row + 1) * width]
            if not self._cipher.is_authentic(b"".join((prefix, shard))):
                block.held ^= 1 << row
                self._dropped.altered += 1
        if block.held == held:
            raise WireError("a block has the wrong tag, though each of its datagrams is sound")
        self.is_asked = True

    def _open(self, number: int, sealed: Buffer) -> bool:
        """Say whether its tag is right."""
        if (plain := self._cipher.unseal(number, sealed, self._table())) is None:
            return False
        if (block := self._partial.pop(number, None)) is not None:
            self._spare.append(block.table)
        self._opened[number] = plain
        while self._whole in self._opened:
            self._whole += 1
        return True


class _Frames:
    """Cuts the blocks' bytes into frames. Each follows its length, and zeros pad the last block."""

    def __init__(self) -> None:
        self._joined = untouched_buffer(MAX_FRAME)
        self._filled = self._length = 0
        # The last block's end. It is joined only at the next call, when no frame lies there.
        self._rest = memoryview(b"")

    def feed(self, plain: memoryview) -> list[Buffer]:
        """The block before must be unchanged until this returns."""
        self._join(self._rest)
        frames: list[Buffer] = []
        while len(plain) >= (lack := (self._length or FRAME_LENGTH.size) - self._filled):
            part, plain = plain[:lack], plain[lack:]
            if self._filled:
                self._join(part)
                part, self._filled = self._joined[: self._filled], 0
            if self._length:
                frames.append(part)
                self._length = 0
            else:
                (self._length,) = FRAME_LENGTH.unpack(part)
                if self._length > MAX_FRAME:
                    raise WireError(f"a frame has at most {MAX_FRAME} bytes, not {self._length}")
        self._rest = plain
        return frames

    def _join(self, part: memoryview) -> None:
        self._joined[self._filled : self._filled + len(part)] = part
        self._filled += len(part)
