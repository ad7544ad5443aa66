"""The group in memory: order, repair, keys, and who is served by websocket."""

import random

import pytest
from msgspec.structs import replace

from codedcast.datagram import generations
from codedcast.datagram.erasure import ROWS
from codedcast.datagram.packets import MAX_SHARDS, PART, PREFIX_BYTES, TAG_BYTES, read_header
from codedcast.errors import WireError
from tests.shared.datagram.network import SIGNAL, SIZE, Faults, Link, Network, frames_of

WIDTH = SIZE - PREFIX_BYTES
GENERATION = MAX_SHARDS * WIDTH - TAG_BYTES
DEAF = (0, 1e9)


def played(faults, datagrams, seed=0, **options):
    return Network(faults, seed, **options).play(frames_of(datagrams * WIDTH, seed))


def overheard(network):
    """The list to which every datagram from now on is added."""
    heard, pull = [], network.sender.pull

    def noting(now):
        if batch := pull(now):
            data, size = batch.data, batch.size
            heard.extend(bytes(data[at : at + size]) for at in range(0, len(data), size))
        return batch

    network.sender.pull = noting
    return heard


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
    network = Network(hosts, seed, rate=chance.choice([None, None, 100, 10_000]))
    sender, links = network.sender, [network.link, network.link, Link(chance.choice([None, 1e6]))]
    longest = chance.choice([300, 5_000, 40_000])
    for frame in frames_of(chance.choice([1, 5, 200, 700]) * WIDTH, seed, longest):
        present = [host for host in network.hosts if not host.has_left]
        to = chance.sample(present, chance.randint(1, len(present)))
        network.write(frame, to, chance.choice(links), urgent=chance.random() < 0.2)
        network.wait(sometimes(0.01))
        match chance.randrange(40):
            case 0:
                sender.sealer.rekey()
            case 1:
                sender.divert(to[0].listener)
            case 2:
                network.leave(to[0])
                network.join(faults())
            case 3:
                sender.resize(chance.choice([SIZE, SIZE + 8]), 0)
    network.finish().run(lambda: not sender.is_busy)


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_faults_leaves_each_its_own_frames_whole_and_in_order(seed):
    play_at_random(seed)


@pytest.mark.slow
def test_many_more_mixes():
    for seed in range(40, 240):
        play_at_random(seed)


@pytest.mark.parametrize("spare", range(-20, 3))
def test_frames_may_end_anywhere_round_a_generations_end(spare):
    first = SIGNAL * (GENERATION - PART.size - 4 + spare)
    for count in (1, 2, 3):
        Network([Faults()]).play([first, SIGNAL, SIGNAL * 2 * GENERATION][:count])


def test_without_loss_nothing_is_sent_twice_and_an_idle_group_sends_nothing():
    network = played([Faults()] * 3, 2_000)
    network.wait(0.1)
    assert network.sender.parity_bytes == 0
    assert (sent := network.datagrams) <= 2_000 * 1.006
    feedbacks = [host.feedbacks for host in network.hosts]
    network.wait(10_000)
    assert (network.datagrams, [host.feedbacks for host in network.hosts]) == (sent, feedbacks)
    assert not network.sender.is_busy and network.sender.deadline == float("inf")


@pytest.mark.parametrize(
    ("hosts", "loss", "most"), [(8, 0.01, 1.03), (8, 0.05, 1.1), (32, 0.01, 1.04)]
)
@pytest.mark.parametrize("rate", [None, 10_000])
def test_one_parity_repairs_a_different_loss_at_each_host(hosts, loss, most, rate):
    network = played([Faults(loss)] * hosts, 3_000, rate=rate)
    clean = played([Faults()] * hosts, 3_000, rate=rate).datagrams
    union = 1 - (1 - loss) ** hosts
    assert 1 + loss < network.datagrams / clean < most < 1 + union
    assert network.sender.parity_bytes / SIZE == pytest.approx(network.datagrams - clean, abs=8)
    listeners = [host.listener for host in network.hosts]
    measured = sum(one.lost for one in listeners) / sum(one.count for one in listeners)
    assert measured == pytest.approx(loss, rel=0.25)
    assert not any(host.carried for host in network.hosts)


@pytest.mark.parametrize("lost", [1, 3])
def test_a_thin_stream_is_repaired_at_once_even_if_all_of_it_is_lost(lost):
    network = Network([Faults(), Faults()]).play([SIGNAL])
    network.wait(1)
    unlucky, began = network.hosts[0], network.now
    unlucky.burst_left = lost
    network.play([SIGNAL * 2 * WIDTH])
    assert unlucky.served_at - began < 0.01 and not unlucky.carried
    assert network.sender.parity_bytes == lost * SIZE


def test_only_those_whom_frames_are_for_give_feedback_or_slow_them():
    network = Network([Faults()] * 70).play([SIGNAL])
    network.wait(0.1)
    pair, others = network.hosts[:2], network.hosts[2:]
    before = [host.feedbacks for host in others]
    for host in others[:10]:
        host.is_paused = True
    network.play(frames_of(100 * WIDTH, longest=2 * WIDTH), pair)
    assert network.now < 0.15 and [host.feedbacks for host in others] == before
    assert all(host.frames == [SIGNAL] for host in others)


def test_a_slots_next_owner_gets_nothing_of_what_was_for_the_last(monkeypatch):
    monkeypatch.setattr("codedcast.datagram.sender.MAX_SLOTS", 2)
    network = Network([Faults(0.3), Faults()], rate=1_000).play([SIGNAL])
    first, old = network.hosts
    network.write(SIGNAL * 20 * WIDTH, [first, old])
    network.wait(0.005)
    network.leave(old)
    new = network.join(Faults())
    network.play([SIGNAL * 5, SIGNAL * 6], [first, new])
    assert new.listener.slot == old.listener.slot and len(new.frames) == 2


def test_a_slow_link_does_not_delay_the_frames_of_another():
    network, slow = Network([Faults()] * 2), Link(rate=100 * SIZE)
    network.write(SIGNAL * 300 * WIDTH, network.hosts[:1], slow)
    network.play(frames_of(300 * WIDTH), network.hosts[1:])
    assert network.now < 0.1 and network.finish().now > 2.9


def test_a_crowd_gives_feedback_for_fewer_generations():
    few, crowd = (played([Faults()] * hosts, 12 * MAX_SHARDS, rate=1e5) for hosts in (4, 64))
    assert crowd.hosts[0].feedbacks < few.hosts[0].feedbacks * 0.6


def test_without_a_rate_generations_in_quick_succession_share_their_feedback():
    def feedbacks(**options):
        network = Network([], **options)
        host = network.join(Faults(), room=10_000)
        network.play(frames_of(200 * MAX_SHARDS * WIDTH))
        return host.feedbacks

    assert feedbacks() < 100 and feedbacks(rate=1e9) >= 200


def test_a_burst_longer_than_all_the_parities_is_repaired_by_multicast():
    network = Network([Faults(), Faults()], rate=10_000)
    unlucky = network.hosts[0]
    unlucky.burst_left = 170
    network.play(frames_of(3 * GENERATION))
    assert not unlucky.carried
    assert network.sender.parity_bytes == 170 * SIZE > (ROWS - MAX_SHARDS) * SIZE


@pytest.mark.parametrize("rate", [None, 10_000])
def test_a_deaf_host_is_served_by_websocket_and_costs_the_group_little(rate):
    network = played([Faults(deaf=DEAF), Faults()], 4_000, rate=rate)
    deaf, other = network.hosts
    assert deaf.carried == list(range(len(deaf.due))) and not other.carried
    assert deaf.troubles == ["deaf"] and not deaf.path.has_heard
    assert network.datagrams < 4_000 * 1.03


def test_a_host_that_falls_deaf_returns_when_it_hears_again():
    network = Network([Faults(deaf=(0.5, 2.5)), Faults()], rate=1_000)
    host = network.play(frames_of(4_000 * WIDTH, longest=4_000)).hosts[0]
    assert 0 < min(host.carried) < max(host.carried) < 0.8 * len(host.due)
    assert host.troubles == ["deaf", None]


def test_with_nobody_hearing_only_probes_are_sent_and_they_bring_the_host_back():
    network = Network([Faults(deaf=(0, 2))])
    host = network.hosts[0]
    network.sender.move(host.listener, "deaf")
    for frame in frames_of(3_000 * WIDTH, longest=2_000):
        network.play([frame]).wait(0.01)
        assert network.now > 2 or network.datagrams <= 8 * 21
    assert host.troubles == ["deaf", None] and len(host.carried) < 0.8 * len(host.due)


def test_a_host_that_loses_most_does_not_set_the_pace():
    network = played([Faults(0.9), Faults()], 3_000)
    assert network.hosts[0].troubles == ["deaf"] and network.datagrams < 3_000 * 1.1


def test_a_paused_host_holds_the_group_once_and_gets_everything_when_it_wakes():
    network = Network([Faults(), Faults()]).play([SIGNAL])
    paused, other = network.hosts
    paused.is_paused = True
    for frame in frames_of(2_000 * WIDTH):
        network.write(frame, network.hosts)
    assert 5 < network.finish([other]).now < 5.2
    paused.is_paused = False
    carried = len(network.finish().hosts[0].carried)
    network.wait(0.2)
    network.play(frames_of(100 * WIDTH))
    assert len(paused.carried) == carried > 0 and not paused.troubles


@pytest.mark.parametrize("cause", ["order", "age", "use"])
def test_the_key_changes_in_mid_stream_and_no_nonce_repeats_under_one(cause, monkeypatch):
    network = Network([Faults(0.2), Faults()], rate=2_000)
    heard = overheard(network)
    if cause == "order":
        network.at(0.2, network.sender.sealer.rekey)
    else:
        limit = ("KEY_SECONDS", 0.2) if cause == "age" else ("MAX_GENERATIONS", 2)
        monkeypatch.setattr(generations, *limit)
    network.play([SIGNAL + b"a secret, again and again " * 300] * 10)
    headers = [read_header(datagram) for datagram in heard]
    assert len({header.stream for header in headers}) > 1
    assert len({(header.stream, header.serial) for header in headers}) == len(heard) > 800
    assert not any(b"secret" in datagram for datagram in heard)
    assert not any(host.carried for host in network.hosts)


def test_a_host_that_has_left_has_no_key_to_what_follows_a_change():
    network = Network([Faults(), Faults()]).play([SIGNAL])
    staying, gone = network.hosts
    network.leave(gone)
    network.sender.sealer.rekey()
    heard = overheard(network)
    network.play([SIGNAL * 500])
    assert staying.listener.tune.key != gone.listener.tune.key
    old = generations.Cipher(gone.listener.tune.key, SIZE)
    assert heard and not any(map(old.is_authentic, heard))


@pytest.mark.parametrize(
    "lie",
    [{"seen": 10**6}, {"heard": 10**6}, {"taken": 9}, {"polls": 9}, {"held": {0: b"\xff" * 32}}],
)
def test_impossible_feedback_is_refused(lie):
    network = Network([Faults()], rate=1_000)
    network.write(SIGNAL * GENERATION, network.hosts)
    network.wait(0.02)
    one = network.hosts[0].listener
    with pytest.raises(WireError, match="feedback tells"):
        network.sender.hear(one, replace(one.news, **lie), network.now)


@pytest.mark.parametrize(("rate", "is_thin"), [(2_000, True), (20_000, False), (None, False)])
def test_a_host_may_nap_only_where_that_fills_little_of_its_socket(rate, is_thin):
    (host,) = played([Faults()], 400, rate=rate).hosts
    assert host.receiver.is_thin == is_thin


@pytest.mark.parametrize("loss", [0, 0.05])
def test_a_crowd_of_readers_is_asked_by_the_clock_and_still_repaired_soon(loss):
    network = Network([Faults(loss=loss)] * 24, rate=5_000)
    for number in range(200):
        network.write(SIGNAL + bytes(5 * WIDTH), network.hosts, urgent=True)
        network.wait(0.01)
        assert min(len(host.frames) for host in network.hosts) > number - 50
    network.finish()
    assert not any(host.carried for host in network.hosts)
    assert max(host.feedbacks for host in network.hosts) < 30
