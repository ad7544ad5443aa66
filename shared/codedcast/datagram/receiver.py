"""A client's end of the group: datagrams in, and its own frames in order and feedback out."""

import struct
from bisect import bisect_left
from dataclasses import dataclass, field
from itertools import islice

from codedcast.coding.program import Buffer
from codedcast.datagram.erasure import ROWS, interpolate, row_mask, rows_in
from codedcast.datagram.packets import (
    ADDRESS_BYTES,
    ASKS,
    INDEX_BITS,
    INDICES,
    MAX_SHARDS,
    PART,
    PREFIX_BYTES,
    THIN,
    Cipher,
    Header,
    audience_bits,
    copy_rows,
    frame_cost,
    read_header,
    runs,
)
from codedcast.errors import WireError
from codedcast.memory import untouched_buffer
from codedcast.wire.frames import MAX_BODY, MAX_FRAME, MAX_SERVER_MESSAGE, is_control
from codedcast.wire.transport import REMEMBERED, Feedback, Join, Poll, Tune

_RECENT = (1 << REMEMBERED) - 1
_KEYS, _SPARES, _MOST_PARTIAL, _MOST_TOLD = 4, 8, 512, 1024
# The longest message, and all that a link with a delay can hold.
_MOST_BACKLOG = MAX_SERVER_MESSAGE + (96 << 20)


@dataclass
class Dropped:
    """Datagrams that are for others, those that came before, and those with a wrong tag."""

    stray: int = 0
    replayed: int = 0
    altered: int = 0


@dataclass
class _Generation:
    """`held` is a mask of rows. Their tags and headers are in `prefixes`."""

    shards: int
    table: memoryview
    prefixes: memoryview
    held: int = 0


class Receiver:
    """Whatever comes, its memory is bounded. While it `is_observing`, it reports on all it hears.

    Datagrams have `size` bytes, once it is tuned. The last one said whether the stream `is_thin`.
    """

    def __init__(self, join: Join) -> None:
        self.size = 1472
        self.heard_bytes = 0
        self.dropped = Dropped()
        self.is_observing = self.is_thin = False
        self._join, self._bits = join, audience_bits(join.slot)
        self._keys: dict[int, tuple[Tune, Cipher]] = {}
        self._stream: int | None = None
        self._room = 0
        self._partial: dict[int, _Generation] = {}
        self._partial_rows = 0
        # Whether each had anything for this client, whose bits others may have set.
        self._opened: dict[int, bool] = {}
        self._spare: list[memoryview] = []
        self._plain = untouched_buffer(MAX_SHARDS * 9000)
        self._frames = _Frames()
        self._seen = self._told_seen = self._heard = self._asks = self._polls = 0
        # Bit i says whether datagram `seen` - 1 - i has come.
        self._recent = 0
        self._arrival: float | None = None
        self._untold_opened: list[int] = []
        self._untold_held: dict[int, int] = {}
        self._must_answer = self._is_asked = self._is_addressed = False

    @property
    def has_frame(self) -> bool:
        return self._frames.has_next

    @property
    def has_feedback(self) -> bool:
        is_concerned = self._is_addressed or self.is_observing or bool(self._untold_held)
        has_taken_much = self._frames.untold_cost >= 2 * MAX_BODY
        return self._must_answer or has_taken_much or (self._is_asked and is_concerned)

    def tune(self, tune: Tune) -> None:
        """Earlier keys stay for a while, for the repairs that are still under way."""
        if tune.size != self.size:
            self._keys, self._partial, self._spare, self._partial_rows = {}, {}, [], 0
        self._keys[tune.stream] = tune, Cipher(tune.key, tune.size)
        if len(self._keys) > _KEYS:
            del self._keys[next(iter(self._keys))]
        self.size, self._stream, self._room = tune.size, tune.stream, tune.room
        self._must_answer = True

    def hear(self, batch: memoryview, arrival: float | None) -> None:
        """Datagrams end to end, of which the last came at `arrival`. Any bytes do."""
        whole = len(batch) - len(batch) % self.size
        if whole:
            for run in runs(batch[:whole], self.size):
                self._hear_run(run, arrival)
        if rest := batch[whole:]:
            if len(rest) >= PREFIX_BYTES and read_header(rest).stream in self._keys:
                self.dropped.altered += 1
            else:
                self.dropped.stray += 1

    def poll(self, poll: Poll) -> None:
        self._must_answer = True
        self._polls += 1
        if poll.sent > self._seen:
            self._advance(poll.sent, None)

    def carried(self, index: int, frame: Buffer) -> None:
        """A frame that came by websocket."""
        self._frames.add_whole(index, frame)

    def take(self) -> Buffer | None:
        """The next frame, once it is whole. It is valid until the next call."""
        return self._frames.take()

    def feedback(self) -> Feedback | None:
        """What the server should be told now, if anything."""
        if not self.has_feedback:
            return None
        fresh = min(self._seen - self._told_seen, REMEMBERED)
        opened = self._untold_opened[:_MOST_TOLD]
        del self._untold_opened[:_MOST_TOLD]
        numbers = list(islice(self._untold_held, _MOST_TOLD))
        held = {number: _mask_bytes(self._untold_held.pop(number)) for number in numbers}
        self._must_answer = bool(self._untold_opened or self._untold_held)
        self._is_asked = self._is_addressed = False
        self._told_seen, self._frames.untold_cost = self._seen, 0
        return Feedback(
            stream=self._stream,
            seen=self._seen,
            recent=_mask_bytes(self._recent & row_mask(0, fresh)),
            opened=opened,
            held=held,
            arrival=self._arrival,
            heard=self._heard,
            taken=self._frames.taken,
            polls=self._polls,
            dropped=(self.dropped.stray, self.dropped.replayed, self.dropped.altered),
        )

    def _hear_run(self, run: memoryview, arrival: float | None) -> None:
        """New and consecutive datagrams are taken at once, on the strength of the last one's tag.

        The generation's tag covers the others' shards, and only if it is wrong are theirs checked.
        """
        size, width = self.size, self.size - PREFIX_BYTES
        count, last = len(run) // size, read_header(run, len(run) - size)
        if last.stream not in self._keys or self._bits & ~last.audience:
            self.dropped.stray += count
            return
        tune, cipher = self._keys[last.stream]
        number, serial = tune.generation + last.generation, tune.serial + last.serial
        row, known = last.row - count + 1, self._partial.get(number)
        is_sound = (
            (count == 1 or (row >= 0 and serial - count + 1 >= self._seen))
            and 1 <= last.shards <= MAX_SHARDS
            and (known is None or known.shards == last.shards)
            and cipher.is_authentic(run[-size:])
        )
        if not is_sound and count > 1:
            for start in range(0, len(run), size):
                self._hear_run(run[start : start + size], arrival)
        elif not is_sound:
            self.dropped.altered += 1
        elif not self._count(serial, count, last.asks, arrival):
            self.dropped.replayed += 1
        elif number in self._opened or number < self._join.since:
            self._is_addressed |= self._opened.get(number, False)
        else:
            generation = self._touch(number, last.shards)
            table, prefixes = generation.table, generation.prefixes[row * PREFIX_BYTES :]
            copy_rows(count, width, table[row * width :], width, run[PREFIX_BYTES:], size)
            copy_rows(count, PREFIX_BYTES, prefixes, PREFIX_BYTES, run, size)
            generation.held |= row_mask(row, count)
            self._try_to_open(number, generation, last, cipher)

    def _count(self, last: int, count: int, asks: int, arrival: float | None) -> bool:
        """Say whether the datagrams up to serial `last` are new."""
        if last >= self._seen:
            self._advance(last + 1, arrival)
            self._is_asked |= asks % ASKS != self._asks
            self._asks, self.is_thin = asks % ASKS, asks >= THIN
        age = self._seen - 1 - last
        if age >= REMEMBERED or self._recent >> age & 1:
            return False
        self._recent |= row_mask(age, count)
        self._heard += count
        self.heard_bytes += count * self.size
        return True

    def _advance(self, seen: int, arrival: float | None) -> None:
        self._recent = self._recent << min(seen - self._seen, REMEMBERED) & _RECENT
        self._seen, self._arrival = seen, arrival

    def _touch(self, number: int, shards: int) -> _Generation:
        """The longest untouched make room, since one that is for others may never be whole."""
        if (generation := self._partial.pop(number, None)) is None:
            while self._partial and (
                len(self._partial) >= _MOST_PARTIAL or self._partial_rows * self.size > self._room
            ):
                oldest = next(iter(self._partial))
                self._discard(oldest)
                self._untold_held[oldest] = 0
            width = self.size - PREFIX_BYTES
            table = self._spare.pop() if self._spare else untouched_buffer(ROWS * width)
            generation = _Generation(shards, table, memoryview(bytearray(ROWS * PREFIX_BYTES)))
            self._partial_rows += shards
        self._partial[number] = generation
        return generation

    def _discard(self, number: int) -> None:
        generation = self._partial.pop(number)
        self._partial_rows -= generation.shards
        self._untold_held.pop(number, None)
        if len(self._spare) < _SPARES:
            self._spare.append(generation.table)

    def _try_to_open(self, number: int, one: _Generation, head: Header, cipher: Cipher) -> None:
        while one.held.bit_count() >= one.shards:
            if missing := row_mask(0, one.shards) & ~one.held:
                known = one.held
                while known.bit_count() > one.shards:
                    known ^= 1 << known.bit_length() - 1
                interpolate(one.table, known, rows_in(missing))
            sealed = one.table[: one.shards * (self.size - PREFIX_BYTES)]
            if (plain := cipher.unseal(head.generation, sealed, self._plain)) is not None:
                self._discard(number)
                self._opened[number] = is_mine = self._read_parts(plain)
                if len(self._opened) > REMEMBERED:
                    del self._opened[next(iter(self._opened))]
                if is_mine:
                    self._untold_opened.append(number)
                    self._is_addressed = True
                return
            self._drop_altered(one, cipher)
        self._untold_held[number] = one.held

    def _drop_altered(self, generation: _Generation, cipher: Cipher) -> None:
        held, width = generation.held, self.size - PREFIX_BYTES
        for row in rows_in(held):
            prefix = generation.prefixes[row * PREFIX_BYTES : (row + 1) * PREFIX_BYTES]
            shard = generation.table[row * width : (row + 1) * width]
            if not cipher.is_authentic(b"".join((prefix, shard))):
                generation.held ^= 1 << row
                self.dropped.altered += 1
        if generation.held == held:
            raise WireError("a generation has the wrong tag, though each of its datagrams is sound")
        self._must_answer = True

    def _read_parts(self, plain: memoryview) -> bool:
        """Say whether any is for this client."""
        slot, is_mine = self._join.slot, False
        while len(plain) >= PART.size:
            count, total, offset, length = PART.unpack_from(plain)
            if not count:
                break
            start = PART.size + ADDRESS_BYTES * count
            if start + length > len(plain) or not offset < offset + length <= total <= MAX_FRAME:
                raise WireError("a generation has a part that fits no frame")
            addresses = struct.unpack_from(f"<{count}I", plain, PART.size)
            place = bisect_left(addresses, slot << INDEX_BITS)
            if place < count and addresses[place] >> INDEX_BITS == slot:
                self._frames.add_part(addresses[place], total, offset, plain[start:][:length])
                is_mine = True
            plain = plain[start + length :]
        return is_mine


def _mask_bytes(mask: int) -> bytes:
    return mask.to_bytes((mask.bit_length() + 7) // 8, "little")


@dataclass
class _Frame:
    data: memoryview
    missing: int
    offsets: set[int] = field(default_factory=set)


class _Frames:
    """This client's frames by their index, until they are taken. Any may come twice."""

    def __init__(self) -> None:
        self.taken = self.untold_cost = 0
        self._waiting: dict[int, _Frame] = {}
        self._cost = 0
        self._spare: list[memoryview] = []
        self._lent: memoryview | None = None

    @property
    def has_next(self) -> bool:
        return self.taken in self._waiting and not self._waiting[self.taken].missing

    def add_whole(self, index: int, data: Buffer) -> None:
        if index >= self.taken:
            frame = self._frame(index, len(data))
            frame.data[:], frame.missing = memoryview(data), 0

    def add_part(self, address: int, total: int, offset: int, data: memoryview) -> None:
        if (ahead := (address - self.taken) % INDICES) >= INDICES // 2:
            return
        # Every client has the group's key, so hashes and orders come only by websocket.
        if not offset and is_control(data):
            raise WireError("a message came from the group")
        frame = self._frame(self.taken + ahead, total)
        if frame.missing and offset not in frame.offsets:
            frame.data[offset : offset + len(data)] = data
            frame.missing = max(0, frame.missing - len(data))
            frame.offsets.add(offset)
            if not frame.missing and 0 not in frame.offsets:
                raise WireError("a frame's parts overlap")

    def take(self) -> memoryview | None:
        lent, self._lent = self._lent, None
        if lent is not None and _is_large(len(lent)) and len(self._spare) < _SPARES:
            self._spare.append(memoryview(lent.obj))
        if self.has_next:
            self._lent = self._waiting.pop(self.taken).data
            self.taken += 1
            self._cost -= frame_cost(len(self._lent))
            self.untold_cost += frame_cost(len(self._lent))
        return self._lent

    def _frame(self, index: int, length: int) -> _Frame:
        if (frame := self._waiting.get(index)) is None:
            self._cost += frame_cost(length)
            if self._cost > _MOST_BACKLOG or length > MAX_FRAME:
                raise WireError("more frames came than a client has room for")
            if not _is_large(length):
                data = memoryview(bytearray(length))
            else:
                data = self._spare.pop() if self._spare else untouched_buffer(MAX_FRAME)
            frame = self._waiting[index] = _Frame(data[:length], length)
        elif len(frame.data) != length:
            raise WireError("a frame came with two lengths")
        return frame


def _is_large(length: int) -> bool:
    """Such a frame's buffer is used again, since fresh pages cost more than the copy."""
    return length > MAX_FRAME // 4
