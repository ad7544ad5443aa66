import asyncio
import tempfile
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codedcast.coding.digest import digest
from codedcast.errors import CodedcastError
from codedcast.wire import messages as wire
from codedcast_client.dialogue import Dialogue
from codedcast_client.download import partial_path
from tests.client.scripted import CONTENT, begin, delivering, placing, settings_in, share_of

PROBE = [begin(probe=True, listing=[]), wire.End()]


async def play(options, script):
    """The last answer of a client that starts afresh."""
    with closing(Dialogue(options, lambda: 0)) as dialogue:
        return [await dialogue.answer(message) for message in script][-1]


async def test_a_wrong_signal_leaves_no_file_and_is_reported(tmp_path):
    report = await play(settings_in(tmp_path), placing("one") + delivering(bytes(100)))
    assert (report.missing, report.damaged, report.path) == ([(0, 1)], [(0, 1)], None)
    assert not (tmp_path / "out/one").exists()


@pytest.mark.parametrize(
    ("found", "missing"), [(CONTENT, []), (CONTENT[::-1], [(0, 1)]), (CONTENT + b"!", [(0, 1)])]
)
async def test_a_probe_accepts_a_finished_file_only_if_it_is_right(tmp_path, found, missing):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/one").write_bytes(found)
    report = await play(settings_in(tmp_path), placing("one") + PROBE)
    assert report.missing == missing and (tmp_path / "out/one").read_bytes() == found
    assert partial_path(tmp_path / "out", "a").exists() == bool(missing)


@pytest.mark.parametrize("left", [b"short", bytes(5_000), CONTENT + b"and more"])
async def test_nothing_of_an_older_partial_file_gets_into_a_new_one(tmp_path, left):
    (tmp_path / "out").mkdir()
    partial_path(tmp_path / "out", "a").write_bytes(left)
    await play(settings_in(tmp_path), placing("one") + delivering())
    assert (tmp_path / "out/one").read_bytes() == CONTENT


async def test_a_link_in_the_partial_files_place_is_not_followed(tmp_path):
    (tmp_path / "out").mkdir()
    (precious := tmp_path / "precious").write_text("mine")
    partial_path(tmp_path / "out", "a").symlink_to(precious)
    report = await play(settings_in(tmp_path), placing("one") + delivering())
    assert report.error and precious.read_text() == "mine"


async def test_no_file_overwrites_a_cache_that_lies_within_the_output(tmp_path):
    options = replace(settings_in(tmp_path), out=tmp_path)
    report = await play(options, placing("cache/codedcast-cache.json") + delivering())
    assert "would overwrite the cache" in report.error


async def test_a_cache_beyond_a_smaller_budget_is_not_offered(tmp_path):
    await play(settings_in(tmp_path), placing("one"))
    for cache, offered in (("1/2", True), ("1/4", False)):
        with closing(Dialogue(settings_in(tmp_path, cache=cache), lambda: 0)) as dialogue:
            assert bool(dialogue.hello().share) == offered


small = st.integers(0, 3)
spans = st.sampled_from([0, 1, 50, 100, 200])
cells = st.tuples(st.integers(0, 2), small)
listings = st.lists(
    st.tuples(
        st.lists(st.tuples(spans, spans), max_size=2),
        st.lists(st.lists(cells, max_size=3), max_size=3),
    ),
    max_size=4,
)


@settings(max_examples=80)
@given(
    sizes=st.lists(spans, min_size=2, max_size=2),
    holdings=st.lists(st.tuples(st.integers(0, 1), small), max_size=3),
    listing=listings,
    signal=st.sampled_from([CONTENT, CONTENT * 2, bytes(400)]),
)
def test_any_placement_and_listing_give_the_right_file_or_none(sizes, holdings, listing, signal):
    manifest = {"names": ["one", "two", "three"], "sizes": [len(CONTENT), *sizes]}
    share = share_of("one", **manifest, digests=digest(digest(CONTENT)) * 3, holdings=holdings)
    words = delivering(signal, listing=listing, length=len(signal), last_length=len(signal))
    with tempfile.TemporaryDirectory() as folder:
        with suppress(CodedcastError):
            asyncio.run(play(settings_in(Path(folder), cache="1"), [share, *words]))
        assert all(path.read_bytes() == CONTENT for path in Path(folder, "out").glob("[!.]*"))
