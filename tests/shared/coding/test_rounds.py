"""Rounds of several files a client, with heads and a tail, in real bytes."""

from dataclasses import replace
from fractions import Fraction
from itertools import product
from random import Random

import pytest

from codedcast.coding.blobs import CachePlan
from codedcast.coding.digest import digest
from codedcast.coding.in_memory import broadcast_of, decode_files, fill_caches
from codedcast.coding.layout import Layout, Selection
from codedcast.coding.rounds import plan_round
from codedcast.planning.planner import plan_scheme
from codedcast.scheme.allocation import Allocation
from codedcast.scheme.fit import fit_scheme
from codedcast.scheme.system import System
from codedcast.stream.files import File
from codedcast.stream.holdings import Holdings
from tests.shared.scheme.samples import by_hand, drawn_scheme, planned, side_by_side, striped

HALVES = by_hand(4, "1/2,1/2", {"a": ("1/2", {1: 0}), "b": ("1/2", {2: 0})}, "1: b + 2: a")


def library(sizes):
    return [Random(file).randbytes(size) for file, size in enumerate(sizes)]


def deliver(layout, wishes, **options):
    """Check every file, and return the broadcast's length as it was counted."""
    files, round_ = library(layout.striping.sizes), plan_round(layout, wishes, **options)
    heard = broadcast_of(layout, round_, files)
    for cache, own in zip(fill_caches(layout, files), wishes, strict=True):
        assert decode_files(cache, round_, heard, own) == [files[file] for file in own]
    assert len(heard) == round_.length <= sum(len(files[n]) for n in set().union(*wishes))
    return len(heard)


def drawn_layout(random, name):
    clients = random.randint(2, 9 if name == "grid" else 4)
    kinds = [(0, 0), (1, 30), (200, 3000), (200, 3000), (200, 3000)]
    sizes = [random.randint(*random.choice(kinds)) for _ in range(12)]
    body = sorted(random.sample(range(12), 3 if name == "tian-chen" else random.randint(5, 12)))
    if name == "tian-chen":
        clients, caches = 4, [random.choice(["1/12", "0.2", "5/18"])] * 4
    else:
        caches = [f"{random.randint(1, 12)}/20" for _ in range(clients)]
    for file in body if name in ("coded", "tian-chen") else body[:1]:
        sizes[file] = random.randint(2000, 2500)
    system = System.for_library(caches, [sizes[file] for file in body])
    scheme = fit_scheme(plan_scheme(system, name), system.sizes)
    heads = tuple(frozenset(random.sample(range(12), 2)) for _ in range(clients))
    stripes = random.choice([None, None, 3])
    return striped(Allocation(scheme, frozenset(body), heads), sizes, stripes, 1000)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", ["uncoded", "coded", "man", "local", "grid", "tian-chen"])
def test_any_wishes_are_delivered_under_any_kind_of_scheme(name, seed):
    random = Random(seed)
    layout = drawn_layout(random, name)
    for most in 1, 3, 12:
        wishes = [random.sample(range(12), random.randint(0, most)) for _ in layout.scheme.caches]
        deliver(layout, wishes, unplaced=random.sample(range(12), seed % 2))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["uncoded", "coded", "tian-chen"])
def test_a_cache_takes_no_more_than_its_share_of_the_body_and_its_head(name, seed):
    layout = drawn_layout(Random(seed), name)
    allocation, sizes = layout.allocation, layout.striping.sizes
    for cache in fill_caches(layout, library(sizes)):
        share = layout.scheme.caches[cache.client - 1] * sum(sizes[n] for n in allocation.body)
        assert len(cache.data) <= share + sum(sizes[n] for n in allocation.head(cache.client))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["uncoded", "coded", "tian-chen"])
def test_a_client_finds_in_its_cache_just_the_bytes_that_it_holds_plain(name, seed):
    layout = drawn_layout(Random(seed), name)
    files, striping = library(layout.striping.sizes), layout.striping
    cache = fill_caches(layout, files)[1]
    plan, lengths = cache._plan, cache._plan.lengths()
    holdings = Holdings(lambda blob: lengths.get(blob, 0), plan.cut.sizes, plan.holdings)
    plain = Selection(plan.cut, layout.plain_pieces(2))
    for file, data in enumerate(files):
        facts = (plan.source(file), striping.common, striping.stripe_bytes, striping.field_bits)
        described, found = File("", b"", *facts), 0
        for start, length in (striping.extent(file, s) for s in range(striping.count(file))):
            for low, high, blob, at in (
                holdings.of(described, (start, start + length)) if length else ()
            ):
                assert cache.data[cache._starts[blob] + at :][: high - low] == data[low:high]
                found += high - low
        in_body = plain.total(file) if layout.allocation.in_body(file) else 0
        assert found == (len(data) if file in layout.allocation.head(2) else in_body)


def test_several_files_even_out_the_lanes():
    layout = Layout(HALVES, [100, 300, 300, 100])
    assert deliver(layout, [[0], [2]]) + deliver(layout, [[1], [3]]) == 300
    assert deliver(layout, [[0, 1], [2, 3]]) == 200


def test_a_head_costs_nothing_and_the_tail_goes_once():
    heads = (frozenset({0, 4}), frozenset())
    layout = Layout(Allocation(HALVES, frozenset(range(4)), heads), [100] * 4 + [70, 30])
    assert [len(cache.data) for cache in fill_caches(layout, library([100] * 4 + [70, 30]))] == [
        200 + 50 + 70,
        200,
    ]
    assert deliver(layout, [[0, 4], []]) == 0
    assert deliver(layout, [[0, 1, 5], [2, 5]]) == 50 + 30


def test_a_body_file_that_many_lack_goes_whole():
    scheme = side_by_side(*[planned("0.1", 5, "local")] * 3)
    assert deliver(Layout(scheme, [100] * 5), [[0, 1], [0, 2], [0, 3]]) == 100 + 3 * 90


def test_no_cache_is_relied_on_for_a_file_that_is_not_placed():
    layout = Layout(Allocation(HALVES, None, (frozenset({0}), frozenset())), [100] * 4)
    assert deliver(layout, [[0], [1]], unplaced={0, 1}) == 200


@pytest.mark.parametrize("sizes", [[2100, 2000], [5000, 999], [3000, 3000]])
def test_stripes_of_their_own_add_no_padding(sizes):
    assert deliver(striped(HALVES, sizes * 2, stripe_bytes=1000), [[0], [1]]) <= max(sizes) // 2 + 1


def test_a_step_is_bounded_however_much_is_asked():
    sizes = [10 << 30, *[300_000] * 999]
    round_ = plan_round(Layout(HALVES, sizes), [range(500), range(500, 1000)])
    assert max(step.length for step in round_.steps) <= 8 << 20
    # The long file's 5,120 stripes are worked out once, where no small files go beside them.
    assert max(step.repeats for step in round_.steps) > 5_000


def blobs(contents):
    sizes, digests = list(map(len, contents.values())), b"".join(map(digest, contents.values()))
    return CachePlan(Layout(HALVES, sizes), 1, list(contents), digests).lengths()


def test_what_is_stored_of_a_file_depends_on_its_content_alone():
    before = blobs({"a": b"first!", "b": b"second"})
    assert blobs({"b": b"first!", "z": b"second"}) == before
    after = blobs({"0": bytes(3 << 20), "a": b"first!", "b": b"edited"})
    assert sorted(after[blob] for blob in after.keys() - before.keys()) == [3, 3 << 19]


ONE_PARITY_EACH = by_hand(
    2,
    "1/6,1/6,1/6",
    {str(k): ("1/3", {k: 1}) for k in (1, 2, 3)},
    *(f"{k}: {j}" for k in (1, 2, 3) for j in (1, 2, 3) if j != k),
)


def idle_cases():
    yield ONE_PARITY_EACH
    for seed in range(40):
        yield drawn_scheme(Random(seed))
    for caches, files in product(["0.1,0.2,0.3", "0.4,0.5,0.8", "0.1,0.3,0.3,0.6"], [2, 3, 4]):
        yield planned(caches, files, "coded")
        yield planned(caches, files, "man")


@pytest.mark.parametrize("scheme", list(idle_cases()), ids=lambda scheme: scheme.name)
def test_going_idle_never_costs_more_than_the_worst_file_would(scheme):
    layout = Layout.exact(scheme)
    rounds = {
        demand: plan_round(layout, [() if file is None else [file] for file in demand])
        for demand in product([*range(scheme.files), None], repeat=scheme.clients)
    }
    for demand, idle in rounds.items():
        for k in (k for k, file in enumerate(demand) if file is None):
            asking = [rounds[*demand[:k], n, *demand[k + 1 :]] for n in range(scheme.files)]
            # A drawn scheme may lack a `revealing` mark, which `verify` would refuse.
            if not any(round_.stuck for round_ in (idle, *asking)):
                assert idle.length <= max(round_.length for round_ in asking), demand


def test_an_idle_client_does_not_lengthen_the_broadcast_of_one_parity_each():
    layout = Layout(replace(ONE_PARITY_EACH, name="sample"), [300, 300])
    assert Fraction(deliver(layout, [[], [1], [0]]), 300) == Fraction(4, 3)
