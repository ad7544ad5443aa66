"""Whatever a well-formed message says, it is usable or it is a WireError."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from codedcast.coding.digest import digest
from codedcast.errors import WireError
from codedcast.wire.messages import MAX_RANGES, Begin, Share
from codedcast.wire.validation import (
    from_ranges,
    map_share,
    read_listing,
    share_id,
    to_listing,
    to_ranges,
)

STRIPE_DIGESTS = bytes(range(32))
SHARE = Share(
    names=["a", "sub/b", "empty"],
    sizes=[100, 201, 0],
    digests=digest(STRIPE_DIGESTS) * 3,
    stripes=2,
    pieces=["1/2", "1/2"],
    holdings=[(0, 0), (1, 1)],
)
BEGIN = Begin(1, 0, STRIPE_DIGESTS, [([(0, 25)], [[(0, 0), (1, 1)]])], 25, 26)

SMALL = st.integers(0, 4)
NUMBER = SMALL | st.integers(0, 2**32 - 1)
COUNT = st.integers(0, 300) | st.integers(0, 2**62)
SIZE = st.sampled_from(["1", "0", "1/2", "1/0", "-1/2", "3/2", "9" * 5000]) | st.text(max_size=4)


def changes_to(message, **fields):
    """The message with up to two of its fields drawn anew."""
    keys = st.lists(st.sampled_from(list(fields)), max_size=2)
    drawn = keys.flatmap(lambda chosen: st.fixed_dictionaries({k: fields[k] for k in chosen}))
    return drawn.map(lambda changes: replace(message, **changes))


@settings(max_examples=300)
@given(
    changes_to(
        SHARE,
        names=st.lists(st.text("a./\0", max_size=4), min_size=1, max_size=3),
        sizes=st.lists(COUNT, max_size=2) | st.lists(COUNT, min_size=3, max_size=3),
        digests=st.binary(),
        stripes=NUMBER.filter(bool),
        pieces=st.lists(SIZE, max_size=3),
        holdings=st.lists(st.tuples(NUMBER, NUMBER), max_size=3),
    )
)
def test_any_share_is_refused_or_lies_within_its_library(share):
    try:
        cache = map_share(share)
    except WireError:
        return
    assert cache.total_bytes <= sum(share.sizes)
    assert all(".." not in name.split("/") and name[0] != "/" for name in share.names)
    for file in range(len(share.names)):
        start, length = cache.record(share.stripes - 1, file)
        assert 0 <= start <= start + length <= cache.total_bytes


@settings(max_examples=200)
@given(
    changes_to(
        BEGIN,
        file=st.none() | SMALL,
        digests=st.binary(),
        length=COUNT,
        last_length=COUNT,
        listing=st.lists(
            st.tuples(
                st.lists(st.tuples(SMALL, SMALL | COUNT), max_size=2),
                st.lists(st.lists(st.tuples(SMALL, NUMBER), max_size=2), max_size=2),
            ),
            max_size=2,
        ),
    )
)
def test_any_delivery_is_refused_or_names_only_pieces_that_exist(begin):
    cache = map_share(SHARE)
    try:
        signals = read_listing(begin, SHARE, cache)
    except WireError:
        return
    assert to_listing(signals) == begin.listing
    for signal in signals:
        assert all(start + length <= begin.last_length for start, length in signal.parts)
        for file, piece in (cell for lane in signal.lanes for cell in lane):
            assert sum(cache.cut.span(file, piece)) <= SHARE.sizes[file]


def test_the_samples_are_sound():
    # Each stripe has half of `a` plain, and of `sub/b` one half plain and one as a parity.
    assert map_share(SHARE).total_bytes == 2 * (25 + 50 + 50)
    assert to_listing(read_listing(BEGIN, SHARE, map_share(SHARE))) == BEGIN.listing


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"names": ["a", "../b", "c"]}, "not a plain path"),
        ({"names": ["a", "/b", "c"]}, "not a plain path"),
        ({"sizes": [100]}, "differ in number"),
        ({"sizes": [1, 2**40, 0]}, "stripes do not suit"),
        ({"pieces": ["1/2"]}, "add up to 1"),
        ({"pieces": ["3/2", "-1/2"]}, "negative"),
        ({"pieces": ["1/0"]}, "not a fraction"),
        ({"holdings": [(2, 0)]}, "unknown piece"),
        ({"holdings": [(0, 3)]}, "more holes"),
    ],
)
def test_a_bad_share_is_refused_with_the_reason_and_has_another_id(changes, reason):
    with pytest.raises(WireError, match=reason):
        map_share(replace(SHARE, **changes))
    assert share_id(replace(SHARE, **changes)) != share_id(SHARE)


def test_a_delivery_with_other_hashes_than_the_manifests_is_refused():
    with pytest.raises(WireError, match="not the manifest's"):
        read_listing(replace(BEGIN, digests=bytes(32)), SHARE, map_share(SHARE))


@given(st.sets(st.integers(0, 29)).map(sorted))
def test_stripes_come_back_from_their_ranges(stripes):
    assert list(from_ranges(to_ranges(stripes), 30)) == stripes


@given(st.lists(st.tuples(NUMBER, NUMBER), max_size=3))
def test_any_ranges_are_refused_or_ascend_within_the_file(ranges):
    try:
        stripes = list(from_ranges(ranges, 4))
    except WireError:
        return
    assert stripes == sorted(set(stripes) & set(range(4)))


def test_no_more_ranges_are_sent_than_a_report_may_have():
    assert len(to_ranges(range(0, 4 * MAX_RANGES, 2))) == MAX_RANGES
