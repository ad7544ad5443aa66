import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from codedcast.errors import InputError
from codedcast_client.store import FORMAT_VERSION, METADATA, CacheStore


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).parent / "data/version-1/c", tmp_path / "cache")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_version_1_opens(folder):
    before = contents(folder)
    with closing(CacheStore(folder)) as store:
        (blob,) = folder.glob("*.bin")
        assert store.lengths == {bytes.fromhex(blob.stem[-32:]): blob.stat().st_size}
        assert store.key.encode() in before[METADATA] and store.stripes == 1
    assert contents(folder) == before


def test_version_1_becomes_the_new_one_only_when_the_cache_changes(folder):
    with closing(CacheStore(folder)) as store:
        key = store.key
        store.allot(store.stored_bytes, {})
        assert store.stripes == 1
        store.allot(0, dict.fromkeys(store.lengths, 0))
    assert json.loads(contents(folder).pop(METADATA)) == {"format_version": 2, "key": key}
    assert list(contents(folder)) == [METADATA]


def test_a_newer_version_is_refused_and_left_alone(folder):
    (folder / METADATA).write_text(f'{{"format_version": {FORMAT_VERSION + 1}, "new": []}}')
    before = contents(folder)
    with pytest.raises(InputError, match=f"format version {FORMAT_VERSION + 1}.*upgrade"):
        CacheStore(folder)
    assert contents(folder) == before


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: b"",
        lambda text: text[: len(text) // 2],
        lambda text: b"\xff" + text,
        lambda text: text.replace(b'"key":"', b'"key":"' + b"k" * 300),
        lambda text: b'{"junk":' + b"[" * 100_000,
    ],
)
def test_damaged_metadata_is_dropped_and_the_bytes_are_kept(folder, damage):
    with closing(CacheStore(folder)) as store:
        held = store.lengths, store.key
    (folder / METADATA).write_bytes(damage((folder / METADATA).read_bytes()))
    with closing(CacheStore(folder)) as store:
        assert store.lengths == held[0] and store.key != held[1]


def test_two_clients_cannot_share_a_cache(folder):
    with closing(CacheStore(folder)), pytest.raises(InputError, match="in use"):
        CacheStore(folder)
