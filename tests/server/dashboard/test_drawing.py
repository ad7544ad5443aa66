"""A drawing tells the truth: its bytes are the encoder's, and its steps can be followed."""

from fractions import Fraction
from functools import cache
from itertools import product

import pytest

from codedcast.coding.encoder import encode_round
from codedcast.coding.layout import Layout
from codedcast.coding.rounds import plan_round
from codedcast.errors import InputError
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.model import Lane, Piece, Scheme, Signal
from codedcast.scheme.system import System
from codedcast_server.dashboard.drawing import draw
from tests.shared.scheme.samples import striped

DEMO = ("0.05", "0.15", "0.45")


@cache
def laid_out(caches, sizes, name="auto", stripes=3):
    return striped(plan_scheme(System.for_library(caches, sizes), name), sizes, stripes)


def drawn(layout, demand):
    clients = [f"c{number}" for number in range(len(demand))]
    return draw(layout, demand, clients, [f"f{file}" for file in range(len(layout.striping.sizes))])


def encoded_bytes(layout, demand):
    planned = plan_round(layout, [() if file is None else (file,) for file in demand])
    return sum(map(len, encode_round(layout.striping, planned, lambda *_: None)))


def follow(drawing, client):
    """Take the steps as a reader would, and return how each piece of the file came."""
    holes, heard, opened = dict(client.holdings), {}, set()
    came = {piece: "plain" for piece, number in holes.items() if not number}
    for step in client.steps:
        if step.kind == "hear":
            lanes = drawing.signals[step.signal].lanes
            for file, piece in (
                c for at, lane in enumerate(lanes) if at != step.lane for c in lane
            ):
                assert holes.get(piece) == 0 or (file, piece) in heard.keys() | opened
            for file, piece in step.gains:
                assert {(file, piece), (file, None)} & set(lanes[step.lane])
                heard[file, piece] = step.signal
        else:
            assert len({file for file, _ in step.keys}) == holes[step.piece] > 0
            assert all(heard[file, step.piece] == signal for file, signal in step.keys)
            assert {piece for _, piece in step.gains} == {step.piece}
            opened.update(step.gains)
        for file, piece in step.gains:
            if file == client.file:
                assert piece not in came
                came[piece] = step.kind
    return came


def assert_truthful(layout, demand):
    drawing, sizes = drawn(layout, demand), layout.striping.sizes
    unit = max(sizes)
    assert drawing.load * unit == pytest.approx(encoded_bytes(layout, demand), abs=0.01)
    sent = sum(signal.length for signal in drawing.signals if not signal.parts)
    assert sent + drawing.leftover + drawing.undrawn == pytest.approx(drawing.load)
    for number, (client, file) in enumerate(zip(drawing.clients, demand, strict=True), 1):
        if file is None:
            assert (client.file, client.steps) == (None, [])
            continue
        assert drawing.files[client.file].name == f"f{file}"
        if client.way != "scheme":
            kept = client.way == "kept"
            assert kept == (file in layout.allocation.head(number) or not sizes[file])
            assert (client.plain if kept else client.heard) == sizes[file] / unit
            lanes = [drawing.signals[step.signal].lanes for step in client.steps]
            assert lanes == ([] if kept else [[[(client.file, None)]]])
            continue
        group, came = layout.group_of(number), follow(drawing, client)
        shares = dict.fromkeys(("plain", "unlock", "hear"), 0)
        for place, piece in enumerate(group.pieces):
            stripes = range(layout.striping.count(file))
            if length := sum(group.cut.span(file, place, stripe)[1] for stripe in stripes):
                shares[came[piece]] += length / unit
        told = (client.plain, client.unlocked, client.heard - client.leftover)
        assert told == pytest.approx(tuple(shares.values()))
        assert client.plain + client.unlocked + client.heard == pytest.approx(sizes[file] / unit)
    return drawing


@pytest.mark.parametrize(
    ("caches", "sizes", "name"),
    [
        (DEMO, (6001,) * 4, "paper"),
        (("0.4", "0.5", "0.7"), (6001,) * 4, "coded"),
        (("0.3", "0.1", "0.6"), (5000, 0, 7001, 6002), "coded"),
        (DEMO, (7, 7, 7, 7), "paper"),
        (("0", "1", "0.5"), (999, 1000), "local"),
    ],
)
def test_every_demand_is_drawn_as_it_is_sent(caches, sizes, name):
    for demand in product([None, *range(len(sizes))], repeat=3):
        assert_truthful(laid_out(caches, sizes, name), demand)


def test_head_body_and_tail_are_drawn_as_they_are_sent_in_stripes_of_their_own():
    sizes, heads = (5003, 2100, 900, 3001, 1500), (frozenset(), frozenset({0}), frozenset({0, 3}))
    scheme = plan_scheme(System.of(["1/3"] * 3, 3), "man")
    layout = striped(Allocation(scheme, frozenset({0, 1, 2}), heads), sizes, stripe_bytes=1000)
    for demand in product([None, *range(len(sizes))], repeat=3):
        assert_truthful(layout, demand)
    drawing = drawn(layout, (1, 4, 3))
    assert [(client.way, client.head_files) for client in drawing.clients] == [
        ("scheme", 0),
        ("whole", 1),
        ("kept", 2),
    ]
    assert (drawing.partial, drawing.library_files) == (True, 3)


def test_signals_beyond_the_limit_are_counted(monkeypatch):
    monkeypatch.setattr("codedcast_server.dashboard.drawing._MOST_SIGNALS", 1)
    scheme = plan_scheme(System.of(["1/3"] * 3, 3), "man")
    layout = striped(scheme, (5003, 2100, 900), stripe_bytes=1000)
    assert assert_truthful(layout, (0, 1, 2)).undrawn > 0


def test_a_grids_lanes_serve_several_clients():
    pieces = [Piece("a", "2/3", {1: 0, 2: 0}), Piece("b", "1/3", {3: 0})]
    signal = Signal([Lane(1, "b"), Lane(2, "b", offset="1/3"), Lane(3, "a")])
    scheme = Scheme(files=3, caches=["2/3"] * 3, pieces=pieces, signals=[signal])
    for demand in product([None, 0, 1, 2], repeat=3):
        assert_truthful(Layout(scheme, (901,) * 3), demand)
    (sent,) = drawn(Layout.exact(scheme), (0, 1, 2)).signals
    assert sent.lanes == [[(0, 1), (1, 1)], [(2, 0)]]


def test_a_linear_scheme_is_drawn_as_its_rows():
    layout = striped(plan_scheme(System.of(["1/6"] * 3, 2), "tian-chen"), (6002, 6002), 3)
    for demand in product([None, 0, 1], repeat=3):
        drawing = drawn(layout, demand)
        assert drawing.load * 6002 == pytest.approx(encoded_bytes(layout, demand))
        assert sum(s.length for s in drawing.signals) + drawing.leftover == pytest.approx(
            drawing.load
        )
        for client, file in zip(drawing.clients, demand, strict=True):
            gained = sorted(piece for step in client.steps for _, piece in step.gains)
            assert gained == ([] if file is None else [0, 1, 2])
    drawing, scheme = drawn(layout, (0, 1, 1)), layout.scheme
    for signal, row in zip(drawing.signals, scheme.delivery_rows((0, 1, 1)), strict=True):
        terms = zip(signal.lanes, signal.weights or [1] * len(row), strict=True)
        assert [(*cell, weight) for (cell,), weight in terms] == list(row)
    for number, client in enumerate(drawing.clients, 1):
        held = len(scheme.cache_rows(number))
        assert len(client.rows) == client.row_count == held
        assert [step.signals for step in client.steps] == [
            [row - held for row, _ in recipe if row >= held]
            for recipe in scheme.solve(number, (0, 1, 1))
        ]


def test_the_largest_cache_is_unlocked_by_the_two_unicasts():
    layout = Layout.exact(plan_scheme(System.of(DEMO, 4), "paper"))
    drawing = drawn(layout, (0, 1, 2))
    client = drawing.clients[2]
    (step,) = (s for s in client.steps if s.kind == "unlock" and len(s.keys) == 2)
    assert drawing.pieces[step.piece].size == 0.6
    assert [(file, len(drawing.signals[s].lanes)) for file, s in step.keys] == [(0, 1), (1, 1)]
    assert (drawing.load, drawing.leftover) == (103 / 60, 0)
    assert (client.plain, client.unlocked, client.heard) == pytest.approx(
        (3 / 60, 44 / 60, 13 / 60)
    )


def test_a_file_that_only_fills_holes_is_marked():
    """Client 3 has to hear some file, and the smallest is the cheapest to send."""
    layout = laid_out(DEMO, (6000, 6100, 6200, 6300), "paper")
    drawing = assert_truthful(layout, (0, None, 3))
    assert [file.asked for file in drawing.files] == [True, True, False]
    assert drawing.files[2].name == "f1"


def test_a_signal_that_is_left_out_is_the_xor_of_its_parts():
    layout = laid_out((Fraction(1, 3),) * 6, (4500,) * 3, "man")
    drawing = assert_truthful(layout, (0, 0, 1, 1, 2, 2))
    (rebuilt,) = (signal for signal in drawing.signals if signal.parts)
    assert len(drawing.signals) == 20
    rest = set()
    for signal in (rebuilt, *(drawing.signals[part] for part in rebuilt.parts)):
        for lane in signal.lanes:
            rest ^= {tuple(lane)}
    assert rest == set()


def test_groups_keep_their_own_pieces():
    def pair(group, one, other):
        pieces = [Piece(f"p{k}", "1/2", {k: 0}, group) for k in (one, other)]
        return pieces, Signal([Lane(one, f"p{other}"), Lane(other, f"p{one}")])

    (first, signal), (second, other) = pair(1, 1, 3), pair(2, 2, 4)
    scheme = Scheme(files=4, caches=["1/2"] * 4, pieces=first + second, signals=[signal, other])
    for demand in product([None, 0, 1, 3], repeat=4):
        assert_truthful(striped(scheme, (101,) * 4, 2), demand)
    drawing = drawn(Layout.exact(scheme), (0, 1, 2, 3))
    assert [(client.group, client.holdings) for client in drawing.clients] == [
        (1, [(0, 0)]),
        (2, [(2, 0)]),
        (1, [(1, 0)]),
        (2, [(3, 0)]),
    ]


def test_a_scheme_that_leaves_a_client_short_is_not_drawn_as_if_it_worked():
    pieces = [Piece("a", "1/2", {1: 0}), Piece("b", "1/2")]
    scheme = Scheme(files=2, caches=["1/2"], pieces=pieces, signals=[])
    with pytest.raises(InputError, match="cannot serve this demand"):
        drawn(Layout.exact(scheme), (0,))
