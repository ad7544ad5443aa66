"""Whole broadcasts in memory."""

import random
from weakref import WeakSet

import pytest
from msgspec.structs import replace

from codedcast.datagram.congestion import Path
from codedcast.datagram.erasure import ROWS
from codedcast.datagram.packets import MAX_SHARDS, PREFIX_BYTES, TAG_BYTES, read_header
from codedcast.datagram.receiver import Dropped, Receiver
from codedcast.datagram.sender import Sender
from codedcast.errors import WireError
from codedcast.memory import untouched_buffer
from tests.shared.datagram.network import HOP, SIZE, Bottleneck, Faults, Network, frames_of

WIDTH = SIZE - PREFIX_BYTES
BLOCK = MAX_SHARDS * WIDTH - TAG_BYTES


def played(faults, datagrams, seed=0, **options):
    frames = frames_of(datagrams * WIDTH, seed)
    network = Network(faults, seed, **options).play(frames)
    assert all(host.frames == frames for host in network.hosts.values())
    return network


def play_at_random(seed):
    chance = random.Random(seed)

    def sometimes(most):
        return chance.uniform(0, most) if chance.random() < 0.4 else 0

    def faults():
        start = sometimes(0.05)
        return Faults(
            *(sometimes(0.6), sometimes(0.005), chance.randrange(400)),
            *(sometimes(0.2), sometimes(0.2), sometimes(0.05), sometimes(0.05)),
            deaf=(start, start + sometimes(2)),
        )

    hosts = [faults() for _ in range(chance.randint(1, 4))]
    rate = chance.choice([None, None, 100, 10_000])
    played(hosts, chance.choice([1, 5, 200, 700]), seed, rate=rate)


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_faults_leaves_every_frame_whole_and_in_order(seed):
    play_at_random(seed)


@pytest.mark.slow
def test_many_more_mixes():
    for seed in range(40, 240):
        play_at_random(seed)


@pytest.mark.parametrize("spare", range(-6, 7))
def test_frames_may_end_anywhere_round_a_blocks_end(spare):
    frames = [b"\1" * (BLOCK - 4 + spare), b"\0", b"\2" * (2 * BLOCK)]
    for count in (1, 2, 3):
        assert Network([Faults()]).play(frames[:count]).hosts["0"].frames == frames[:count]


def test_without_loss_nothing_is_sent_twice():
    network = played([Faults()] * 3, 2_000)
    assert network.sender.parity_bytes == 0
    assert network.datagrams <= 2_000 * 1.003


@pytest.mark.parametrize(
    ("hosts", "loss", "most"), [(8, 0.01, 1.03), (8, 0.05, 1.1), (32, 0.01, 1.04)]
)
@pytest.mark.parametrize("rate", [None, 10_000])
def test_one_parity_mends_a_different_loss_at_each_host(hosts, loss, most, rate):
    network = played([Faults(loss)] * hosts, 3_000, rate=rate)
    union = 1 - (1 - loss) ** hosts
    assert 1 + loss < network.datagrams / 3_000 < most < 1 + union
    assert network.sender.parity_bytes / SIZE == pytest.approx(network.datagrams - 3_000, abs=8)
    listeners = network.sender.listeners.values()
    measured = sum(one.lost for one in listeners) / sum(one.count for one in listeners)
    assert measured == pytest.approx(loss, rel=0.25)
    assert not any(host.carried for host in network.hosts.values())


def test_a_crowd_gives_feedback_for_fewer_blocks():
    few, crowd = (played([Faults()] * hosts, 12 * MAX_SHARDS, rate=1e5) for hosts in (4, 64))
    assert crowd.feedbacks / 64 < few.feedbacks / 4 * 0.6


def test_without_a_rate_blocks_in_quick_succession_share_their_feedback():
    def feedbacks(**options):
        path = Path(room=10_000)
        return played([Faults()], 200 * MAX_SHARDS, paths={"0": path}, **options).feedbacks

    assert feedbacks() < 100 and feedbacks(rate=1e9) >= 200


def test_a_burst_longer_than_all_the_parities_is_mended_by_multicast():
    network, frames = Network([Faults(), Faults()], rate=10_000), frames_of(3 * BLOCK)
    unlucky = network.hosts["0"]
    unlucky.burst_left = 170
    network.play(frames)
    assert unlucky.frames == frames and not unlucky.carried
    assert network.sender.parity_bytes == 170 * SIZE > (ROWS - MAX_SHARDS) * SIZE


@pytest.mark.parametrize("rate", [None, 10_000])
def test_a_deaf_host_is_served_by_websocket_and_costs_the_group_little(rate):
    network = played([Faults(deaf=(0, 1e9)), Faults()], 4_000, rate=rate)
    deaf, other = network.hosts.values()
    assert deaf.carried == list(range(23)) and not other.carried
    assert network.paths["0"].is_deaf and not network.paths["0"].has_heard
    assert network.datagrams < 4_000 * 1.03


def test_a_host_that_falls_deaf_returns_when_it_hears_again():
    network = played([Faults(deaf=(0.5, 2.5)), Faults()], 4_000, rate=1_000)
    carried = network.hosts["0"].carried
    assert 0 < min(carried) < max(carried) < 18
    assert not network.paths["0"].is_deaf


def test_with_nobody_hearing_only_probes_are_sent_and_they_bring_the_host_back():
    paths = {"0": Path(room=500, is_deaf=True)}
    assert played([Faults(deaf=(0, 1e9))], 2_000, paths=paths).datagrams < 100
    assert paths["0"].is_deaf
    assert len(played([Faults()], 2_000, paths=paths, rate=1_000).hosts["0"].carried) <= 3
    assert not paths["0"].is_deaf


def test_a_host_that_loses_most_does_not_set_the_pace():
    network = played([Faults(0.9), Faults()], 3_000)
    assert network.paths["0"].is_deaf and network.datagrams < 3_000 * 1.1


def test_random_loss_does_not_shrink_the_window():
    clean, lossy = (played([Faults(loss)] * 4, 6_000).now for loss in (0, 0.05))
    assert lossy < clean + 0.1


@pytest.mark.parametrize("places", [20, 300])
def test_it_fills_a_bottleneck_without_flooding_it(places):
    narrow = Bottleneck(rate=8_000, places=places)
    network = played([Faults()] * 2, 12_000, bottleneck=narrow)
    assert narrow.drops < 0.04 * network.datagrams
    assert network.now < 1.15 * 12_000 / narrow.rate


class Reno:
    """A flow that halves its window once for each round trip with a loss."""

    def __init__(self, network, narrow):
        self.network, self.narrow = network, narrow
        self.window, self.flying, self.sent, self.recovered, self.delivered = 10, 0, 0, 0, 0
        self.fill()

    def fill(self):
        while self.flying < self.window:
            passed = self.narrow.pass_at(self.network.now)
            self.network.at(self.narrow.free_at + 2 * HOP, self.learn, self.sent, passed)
            self.flying, self.sent = self.flying + 1, self.sent + 1

    def learn(self, serial, passed):
        self.flying -= 1
        if passed:
            self.window, self.delivered = self.window + 1 / self.window, self.delivered + 1
        elif serial >= self.recovered:
            self.window, self.recovered = max(2, self.window / 2), self.sent
        self.fill()


@pytest.mark.parametrize("places", [30, 150])
def test_a_tcp_flow_on_the_same_link_gets_a_fair_part(places):
    narrow, frames = Bottleneck(rate=8_000, places=places), frames_of(15_000 * WIDTH)
    network = Network([Faults()], bottleneck=narrow)
    flow = Reno(network, narrow)
    network.play(frames)
    assert 0.3 < flow.delivered / (network.now * narrow.rate) < 0.7


def begun(frames):
    sender = Sender({"a": Path(room=10_000)}, SIZE, 1e9, 0, 0.0)
    receiver = Receiver(sender.tune, Dropped())
    sender.hear("a", receiver.feedback(), 0.0)
    for frame in frames:
        sender.write(frame)
    return sender, receiver


def test_a_client_that_decodes_nothing_stops_it_at_the_window():
    sender = Sender({"a": Path(room=10_000)}, 1472, 1e9, 0, 0.0)
    receiver, written = Receiver(sender.tune, Dropped()), 0
    for _ in range(500):
        if feedback := receiver.feedback():
            sender.hear("a", feedback, 0.0)
        if sender.has_room:
            sender.write(bytes(100_000))
            written += 100_000
        if (batch := sender.pull(0.0)) is not None:
            receiver.hear(batch, None)
    assert 4e6 < written < 5e6 and sender.laggards() == ["a"]


def test_no_two_broadcasts_share_a_key_and_no_two_datagrams_a_nonce():
    seen = []
    network = Network([Faults(0.3)])
    pull = network.sender.pull

    def noting(now):
        if isinstance(step := pull(now), memoryview):
            seen.extend(bytes(step[at : at + SIZE]) for at in range(0, len(step), SIZE))
        return step

    network.sender.pull = noting
    network.play([b"a secret, again and again " * 3_000])
    assert len({read_header(datagram).serial for datagram in seen}) == len(set(seen)) > 800
    assert not any(b"secret" in datagram for datagram in seen)
    assert network.sender.tune.key != Network([Faults()]).sender.tune.key


@pytest.mark.parametrize(
    "lie", [{"seen": 10**6}, {"heard": 10**6}, {"whole": 9}, {"taken": 2}, {"held": [b""] * 5}]
)
def test_impossible_feedback_is_refused(lie):
    sender, receiver = begun([bytes(3 * BLOCK)])
    receiver.hear(sender.pull(0.0), None)
    receiver.is_asked = True
    with pytest.raises(WireError, match="never sent"):
        sender.hear("a", replace(receiver.feedback(), **lie), 0.0)


def test_a_closed_sender_keeps_no_buffer(monkeypatch):
    tables = WeakSet()

    def noted(size):
        tables.add((table := untouched_buffer(size)).obj)
        return table

    for module in ("blocks", "packets"):
        monkeypatch.setattr(f"codedcast.datagram.{module}.untouched_buffer", noted)
    sender = played([Faults()], 5 * MAX_SHARDS).sender
    assert tables
    sender.close()
    assert not tables
