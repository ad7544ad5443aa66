"""What a receiver does with datagrams that it should not have been sent."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codedcast.datagram.congestion import Path
from codedcast.datagram.packets import PREFIX_BYTES, Cipher, Header
from codedcast.datagram.receiver import Dropped, Receiver
from codedcast.datagram.sender import Sender
from codedcast.errors import WireError
from codedcast.wire.transport import Carried, Poll
from tests.shared.datagram.network import SIZE, flipped

FRAME = random.Random(0).randbytes(900)
WIDTH = SIZE - PREFIX_BYTES


class Broadcast:
    """One frame in one batch of ten datagrams."""

    def __init__(self):
        self.sender = Sender({"a": Path(room=500)}, SIZE, 1e9, 0, 0.0)
        self.dropped = Dropped()
        self.receiver = Receiver(self.sender.tune, self.dropped)
        self.cipher = Cipher(self.sender.tune.key, SIZE)
        self.sender.write(FRAME)
        self.sender.finish()
        self.batch = self.next_batch()
        assert len(self.batch) == 10 * SIZE

    def next_batch(self):
        self.sender.hear("a", self.receiver.feedback(), 0.0)
        return bytes(self.sender.pull(0.0))

    def hear(self, batch):
        self.receiver.hear(memoryview(batch), None)

    def frames(self):
        return [bytes(frame) for frame in self.receiver.take() or ()]


def test_any_changed_bit_of_a_datagram_drops_it():
    one = Broadcast()
    for bit in range(8 * SIZE):
        one.hear(flipped(one.batch[:SIZE], bit))
    assert one.dropped == Dropped(stray=32, altered=8 * SIZE - 32)
    assert one.receiver.heard_bytes == 0


@pytest.mark.parametrize("byte", [20, 24, 25, 27, 31, 32, SIZE - 1])
@pytest.mark.parametrize("place", [0, 4, 9])
def test_an_altered_datagram_in_a_batch_is_counted_and_costs_one_parity(place, byte):
    one = Broadcast()
    one.hear(flipped(one.batch, 8 * (place * SIZE + byte)))
    assert one.dropped == Dropped(altered=1) and one.frames() == []
    one.receiver.poll(Poll(10))
    parity = one.next_batch()
    assert len(parity) == SIZE
    one.hear(parity)
    assert one.frames() == [FRAME]


def test_replays_are_counted_and_change_nothing():
    one = Broadcast()
    for batch in (one.batch[:SIZE], one.batch, one.batch):
        one.hear(batch)
    assert one.dropped == Dropped(replayed=11)
    assert (one.frames(), one.frames()) == ([FRAME], [])


def test_another_systems_datagrams_are_stray_even_with_our_streams_number():
    ours, theirs = Broadcast(), Broadcast()
    ours.hear(theirs.batch)
    ours.hear(theirs.batch[:16] + ours.batch[16:20] + theirs.batch[20:SIZE])
    ours.hear(ours.batch)
    assert ours.dropped == Dropped(stray=10, altered=1) and ours.frames() == [FRAME]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 10 * SIZE), st.integers(0, 200), st.binary(max_size=40))
    ),
)
def test_fuzzed_batches_raise_nothing_and_never_give_a_wrong_frame(edits):
    one = Broadcast()
    batch = bytearray(one.batch)
    for start, length, new in edits:
        batch[start : start + (len(new) if length % 2 else length)] = new
        one.hear(bytes(batch))
    one.hear(one.batch)
    one.receiver.poll(Poll(10))
    if not one.receiver.has_block:
        one.hear(one.next_batch())
    assert one.frames() == [FRAME]


@pytest.mark.parametrize(("block", "shards"), [(0, 0), (0, 255), (0, 3), (10**6, 10)])
def test_impossible_sizes_are_dropped_even_under_the_right_key(block, shards):
    one = Broadcast()
    one.hear(one.batch[:SIZE])
    header = Header(one.sender.tune.stream, block, 1, shards, 0, 1)
    one.hear(bytes(one.cipher.pack(header, 2, memoryview(bytes(2 * WIDTH)), 0)))
    one.hear(one.batch[SIZE:])
    assert one.dropped == Dropped(altered=2) and one.frames() == [FRAME]


def test_a_servers_wrong_block_is_an_error_of_the_protocol():
    one, sealed = Broadcast(), memoryview(bytearray(20))
    with pytest.raises(WireError, match="wrong tag"):
        one.receiver.carried(Carried(0, bytes(20)))
    with pytest.raises(WireError, match="beyond the window"):
        one.receiver.carried(Carried(10**6, bytes(20)))
    one.cipher.seal(0, b"\xff" * 4, sealed)
    one.receiver.carried(Carried(0, bytes(sealed)))
    with pytest.raises(WireError, match="a frame has at most"):
        one.receiver.take()
