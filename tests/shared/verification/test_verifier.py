from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import pytest

from codedcast.coding import rounds
from codedcast.scheme.model import Lane, Scheme, Signal
from codedcast.verification import elimination, provers, verifier
from codedcast.verification.verifier import verify
from tests.shared.scheme.samples import REGIONS, by_hand, planned, side_by_side, two_clients


def spread(low, high, clients):
    step = (Fraction(high) - Fraction(low)) / (clients - 1)
    return ",".join(str(Fraction(low) + k * step) for k in range(clients))


def first_failure(scheme, **options):
    verdict = verify(scheme, **options)
    assert not verdict
    return verdict.failures[0]


@pytest.mark.parametrize("region", REGIONS)
def test_each_region_is_proved_for_every_demand(region):
    scheme = planned(REGIONS[region][0], 4)
    verdict = verify(scheme)
    assert (verdict.failures, verdict.exhaustive, verdict.demands) == ((), True, 5**3)
    assert verdict.worst_load == verdict.load == scheme.load
    assert verdict.decoder_obstacle is None


@pytest.mark.parametrize("name", ["coded", "uncoded", "man", "decentralized", "local", "none"])
def test_each_planner_with_fewer_files_than_clients(name):
    verdict = verify(planned("0.3,0.5,0.6,0.3", 2, name))
    assert (verdict.failures, verdict.exhaustive) == ((), True)


def test_a_signal_that_is_left_out_follows_from_the_others():
    verdict = verify(planned(",".join(["1/3"] * 6), 3, "man"), demands=12)
    assert (verdict.failures, verdict.worst_load) == ((), Fraction(19, 15))


@pytest.mark.parametrize("files", [255, 256, 257, 10_000])
def test_large_libraries_are_sampled(files):
    verdict = verify(planned("0.05,0.1,0.2,0.4", files, "paper"), demands=20, seed=7)
    assert (verdict.ok, verdict.exhaustive, verdict.demands, verdict.seed) == (True, False, 20, 7)
    assert verdict.worst_load == verdict.load


def test_groups_are_proved_side_by_side():
    assert verify(side_by_side(two_clients(), planned("0.4", 3))).exhaustive
    broken = side_by_side(two_clients(), two_clients("1: c", "2: a"))
    failure = first_failure(broken)
    assert (failure.client, failure.pieces) == (2, ("2.b",))


def test_a_track_is_one_lane():
    pieces = {"a": ("1/2", {2: 0, 3: 0}), "b": ("1/4", {1: 0}), "c": ("1/4", {1: 0})}
    rest = by_hand(3, "1/2,1/2,1/2", pieces, "2: c", "3: b")

    def with_track(second):
        lanes = [Lane(1, "a"), Lane(2, "b"), second]
        return replace(rest, signals=[Signal(lanes), *rest.signals])

    verdict = verify(with_track(Lane(3, "c", offset="1/4")))
    assert (verdict.failures, verdict.exhaustive, verdict.worst_load) == ((), True, 1)
    assert not verify(with_track(Lane(3, "c")))


def test_a_verdict_shows_what_matters():
    assert repr(verify(two_clients())) == (
        "<Verdict ok=True, exhaustive=True, demands=16, load=3/4 (0.75)>"
    )
    failed = verify(by_hand(2, "0", {"<b>": ("1",)}))
    assert "ok=False" in repr(failed)
    assert "<caption>FAILED</caption>" in failed._repr_html_()
    assert "cannot get piece &#x27;&lt;b&gt;&#x27;" in failed._repr_html_()


def test_a_lost_signal():
    failure = first_failure(two_clients("1: c"))
    assert (failure.kind, failure.client, failure.demand) == ("piece", 1, (1, 2))
    assert failure.message == "client 1 cannot get piece 'b' of file 1 in demand 1,2"


def test_a_wrong_lane():
    failure = first_failure(two_clients("1: c", "1: b + 2: b"))
    assert (failure.client, failure.demand, failure.pieces) == (1, (1, 2), ("b",))


def test_an_extra_hole():
    a, b, c = two_clients().pieces
    failure = first_failure(replace(two_clients(), pieces=[a, b, replace(c, holdings={2: 2})]))
    assert (failure.client, failure.demand, failure.pieces) == (2, (1, 2), ("c",))


def test_an_overfull_cache():
    (failure,) = verify(replace(two_clients(), caches=["1/4", "0.58"])).failures
    assert (failure.kind, failure.client) == ("cache", 2)
    assert "holds 7/12 (0.583333) of the library, but its budget is 29/50 (0.58)" in failure.message


def damaged(scheme):
    """The scheme with each signal lost, each lane readdressed, and each holding one hole more."""

    def swap(items, place, *new):
        return [*items[:place], *new, *items[place + 1 :]]

    for place, signal in enumerate(scheme.signals):
        yield replace(scheme, signals=swap(scheme.signals, place))
        for at, lane in enumerate(signal.lanes):
            lanes = swap(signal.lanes, at, replace(lane, client=lane.client % scheme.clients + 1))
            yield replace(scheme, signals=swap(scheme.signals, place, Signal(lanes)))
    for place, piece in enumerate(scheme.pieces):
        for client, holes in piece.holdings.items():
            worse = replace(piece, holdings={**piece.holdings, client: holes + 1})
            yield replace(scheme, pieces=swap(scheme.pieces, place, worse))


@pytest.mark.parametrize("region", ["I", "II", "III, small", "III, large", "IV"])
def test_no_single_damage_to_the_papers_schemes_goes_unnoticed(region):
    for scheme in damaged(planned(REGIONS[region][0], 4)):
        failure = first_failure(scheme, demands=2)
        assert failure.kind == "piece"
        assert f"client {failure.client} cannot get piece" in failure.message
        assert repr(failure.pieces[0]) in failure.message


def test_a_lost_mark_shows_only_when_a_client_is_idle():
    pieces = {"a": ("1/2", {1: 0, 3: 1}), "b": ("1/2", {2: 0, 3: 0})}
    assert verify(by_hand(3, "1/2,1/2,5/6", pieces, "1: b + 2*: a"))
    failure = first_failure(by_hand(3, "1/2,1/2,5/6", pieces, "1: b + 2: a"))
    assert (failure.client, failure.demand[1], failure.pieces) == (3, None, ("a",))
    assert failure.message.endswith("a lane that carries 'a' may need the mark revealing")


def test_the_proof_does_not_rest_on_the_decoder():
    """No signal has one unknown lane, but the three together have full rank."""
    pieces = dict.fromkeys("abc", ("1/3",))
    verdict = verify(by_hand(2, "0", pieces, "1: a + 1: b", "1: b + 1: c", "1: a + 1: b + 1: c"))
    assert verdict.ok
    assert "cannot decode piece 'a'" in verdict.decoder_obstacle
    assert not verify(by_hand(2, "0", pieces, "1: a + 1: b", "1: b + 1: c", "1: a + 1: c"))


def test_a_fault_in_the_delivery_itself_is_found(monkeypatch):
    def one_too_few(layout, demand):
        step = rounds.plan_step(layout, demand)
        return SimpleNamespace(transmissions=step.transmissions[1:], stuck=step.stuck)

    monkeypatch.setattr(provers, "plan_step", one_too_few)
    assert first_failure(two_clients()).pieces == ("c",)


def test_a_load_below_the_broadcast_is_found(monkeypatch):
    monkeypatch.setattr(Scheme, "load", Fraction(2, 3))
    failure = first_failure(two_clients())
    assert (failure.kind, failure.demand) == ("load", (1, 2))


@pytest.mark.parametrize(
    ("stated", "found"), [("2/3", "demand 1,2 takes 3/4"), ("1", "no demand takes over 3/4")]
)
def test_a_stated_load_is_checked(stated, found):
    assert verify(two_clients(), stated_load=Fraction(3, 4))
    assert found in first_failure(two_clients(), stated_load=Fraction(stated)).message


def test_what_is_not_settled_is_not_called_proved_or_disproved(monkeypatch):
    monkeypatch.setattr(elimination, "_SPARE_WORK", 10)
    monkeypatch.setattr(elimination, "_STAGES", 1)
    pieces = {"a": ("500/1001",), "b": ("501/1001",)}
    assert first_failure(by_hand(1, "0", pieces, "1: a b + 1: b a")).kind == "unproved"


def test_a_sample_ends_with_the_effort_and_always_at_the_same_demand(monkeypatch):
    monkeypatch.setattr(verifier, "_EFFORT_OF_A_SAMPLE", 50_000)
    monkeypatch.setattr(verifier, "_EFFORT_OF_ALL", 50_000)
    scheme = planned("0.1,0.2,0.3,0.4", 100)
    verdict = verify(scheme)
    assert verdict == verify(scheme)
    assert 4 < verdict.checked < 50
    assert verdict.checked < verdict.demands < 101**4
    assert not verdict.exhaustive
    assert verify(scheme, demands=60).demands == 60


@pytest.mark.slow
@pytest.mark.parametrize(
    ("caches", "files", "name"),
    [
        (spread("0.01", "0.1", 10), 11, "paper"),
        (spread("0.1", "0.6", 6), 7, "coded"),
        (spread("0.01", "0.05", 64), 100, "auto"),
    ],
    ids=["10 clients", "6 clients", "64 clients"],
)
def test_large_systems_are_proved_and_a_lost_signal_is_found(caches, files, name):
    scheme = planned(caches, files, name)
    verdict = verify(scheme, demands=8)
    assert (verdict.failures, verdict.worst_load) == ((), scheme.load)
    longest = max(
        scheme.signals,
        key=lambda s: min(scheme.pieces[scheme.piece_index[a.pieces[0]]].size for a in s.lanes),
    )
    lost = replace(scheme, signals=[s for s in scheme.signals if s is not longest])
    assert first_failure(lost, demands=1).client in {lane.client for lane in longest.lanes}
