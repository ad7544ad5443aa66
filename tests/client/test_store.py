import errno
import json
import os
import random
import shutil
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path

import pytest

from codedcast.coding import kernel
from codedcast.errors import InputError
from codedcast_client.blobs import DATA, INDEX
from codedcast_client.store import FORMAT_VERSION, METADATA, CacheStore
from tests.integration.fleet import flip_byte

FIXTURES = Path(__file__).parent / "data"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURES / "version-1/c", tmp_path / "cache")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def held(store):
    found = {blob: memoryview(bytearray(length)) for blob, length in store.lengths.items()}
    for blob, view in found.items():
        store.read(blob, [(0, view)])
    return found


def blob_files(folder):
    return {bytes.fromhex(p.stem[-32:]): p.read_bytes() for p in folder.glob("*-cache-*.bin")}


@pytest.mark.parametrize(("version", "stripes"), [(1, 1), (2, None)])
def test_an_older_format_opens_with_all_its_bytes(tmp_path, version, stripes):
    folder = shutil.copytree(FIXTURES / f"version-{version}/c", tmp_path / "cache")
    blobs, key = blob_files(folder), json.loads((folder / METADATA).read_text())["key"]
    for _ in range(2):
        with closing(CacheStore(folder)) as store:
            assert (held(store), store.key, store.stripes) == (blobs, key, stripes)
    assert contents(folder).keys() == {METADATA, DATA, INDEX}


def test_a_migration_that_is_stopped_anywhere_goes_on(tmp_path, monkeypatch):
    for calls in count():
        folder = shutil.copytree(FIXTURES / "version-2/c", tmp_path / str(calls))
        with killed_after(calls, monkeypatch) as killed:
            CacheStore(folder).close()
        with closing(CacheStore(folder)) as store:
            assert held(store) == blob_files(FIXTURES / "version-2/c")
        assert not blob_files(folder)
        if not killed:
            break
    assert calls > 10


def test_the_stripes_of_version_1_are_forgotten_when_the_cache_changes(folder):
    with closing(CacheStore(folder)) as store:
        key = store.key
        store.set_quota(store.stored_bytes, {})
        assert store.stripes == 1
        store.set_quota(0, dict.fromkeys(store.lengths, 0))
    left = contents(folder)
    assert json.loads(left.pop(METADATA)) == {"format_version": 3, "key": key}
    assert not any(left.values())


def random_blobs(chance, number, longest):
    return {
        chance.randbytes(16): chance.randbytes(chance.randint(1, longest)) for _ in range(number)
    }


def changed(chance, blobs, longest):
    """Some vanish, shrink, grow or are new, and at times most vanish."""
    after, gone = random_blobs(chance, chance.randrange(8), longest), chance.choice((0.05, 0.5))
    for blob, data in blobs.items():
        if chance.random() > gone:
            more = data + chance.randbytes(chance.randrange(longest))
            after[blob] = chance.choice((data, more, data[: chance.randint(1, len(data))]))
    return after


def place(store, blobs):
    """As a server does it."""
    trims = {blob: len(blobs.get(blob, b"")) for blob in store.lengths}
    store.set_quota(sum(map(len, blobs.values())), trims)
    for blob, data in blobs.items():
        for start in range(store.lengths.get(blob, 0), len(data), 700):
            store.write(blob, start, data[start : start + 700])


class Killed(BaseException):
    pass


@contextmanager
def killed_after(calls, monkeypatch):
    """Once so many calls have changed the disk, no further one does."""
    left, killed = iter(range(calls)), []

    def guarded(call, *arguments):
        if next(left, None) is None:
            killed.append(call)
            raise Killed
        return call(*arguments)

    with monkeypatch.context() as patch, suppress(Killed):
        for name in "pwrite", "truncate", "replace", "unlink":
            patch.setattr(os, name, partial(guarded, getattr(os, name)))
        yield killed


def test_blobs_that_grow_shrink_and_vanish_stay_right_and_take_their_size(tmp_path):
    chance, blobs = random.Random(1), {}
    for _ in range(10):
        with closing(CacheStore(tmp_path)) as store:
            assert held(store) == blobs
            for _ in range(8):
                place(store, blobs := changed(chance, blobs, 2000))
                for blob, data in blobs.items():
                    start, view = chance.randrange(len(data)), memoryview(bytearray(b"?" * 900))
                    store.read(blob, [(start, view)])
                    assert view == data[start : start + 900].ljust(900, b"\0")
                    store.write(blob, start, new := chance.randbytes(len(data) - start))
                    blobs[blob] = data[:start] + new
                assert held(store) == blobs
                assert (tmp_path / DATA).stat().st_size <= 1.01 * store.stored_bytes


def test_many_small_blobs_take_about_their_size_on_the_disk_through_many_changes(tmp_path):
    chance = random.Random(2)
    blobs = random_blobs(chance, 2000, 1000)
    with closing(CacheStore(tmp_path)) as store:
        for _ in range(15):
            place(store, blobs)
            blobs = dict(chance.sample(list(blobs.items()), 1600)) | random_blobs(chance, 400, 1000)
        on_disk = sum(path.stat().st_blocks * 512 for path in tmp_path.iterdir())
        assert on_disk < 1.2 * store.stored_bytes


def test_a_blob_written_in_tiny_parts_needs_only_a_small_index(tmp_path):
    with closing(CacheStore(tmp_path)) as store:
        store.set_quota(20_000, {})
        for start in range(0, 20_000, 20):
            store.write(bytes(16), start, bytes(20))
        assert (tmp_path / INDEX).stat().st_size < store.metadata_bytes < 6_000


def test_a_kill_at_any_moment_loses_nothing_that_stays_and_leaves_no_wrong_byte(
    tmp_path, monkeypatch
):
    chance = random.Random(3)
    before = random_blobs(chance, 14, 2000)
    after = dict(list(before.items())[1::2]) | random_blobs(chance, 1, 1000)
    for calls in count():
        with closing(CacheStore(tmp_path / str(calls))) as store:
            place(store, before)
            with killed_after(calls, monkeypatch) as killed:
                place(store, after)
        with closing(CacheStore(tmp_path / str(calls))) as store:
            found = held(store)
            assert all((before | after)[blob].startswith(data) for blob, data in found.items())
            assert all(found[blob] == before[blob] for blob in before.keys() & after.keys())
            place(store, after)
            assert held(store) == after
        if not killed:
            break
    assert calls > 8


@pytest.mark.parametrize("name", [DATA, INDEX])
def test_a_file_cut_short_costs_its_end_and_a_damaged_record_its_blob(tmp_path, name):
    blobs = random_blobs(random.Random(4), 40, 600)
    with closing(CacheStore(tmp_path)) as store:
        place(store, blobs)
        flip_byte(tmp_path / INDEX, 60)
        os.truncate(tmp_path / name, (tmp_path / name).stat().st_size - 7)
        store.take_stock()
        found = held(store)
        assert [n for n, blob in enumerate(blobs) if found.get(blob) != blobs[blob]] == [1, 39]
        assert all(blobs[blob].startswith(data) for blob, data in found.items())
        place(store, blobs := dict(reversed(blobs.items())))
    with closing(CacheStore(tmp_path)) as store:
        assert held(store) == blobs


def test_an_old_index_never_gives_two_blobs_one_place(tmp_path):
    first, second = (random_blobs(random.Random(seed), 5, 600) for seed in (5, 6))
    with closing(CacheStore(tmp_path)) as store:
        place(store, first)
        old = (tmp_path / INDEX).read_bytes()
        place(store, second)
        (tmp_path / INDEX).write_bytes(old + (tmp_path / INDEX).read_bytes())
        store.take_stock()
        place(store, first | second)
        for blob, data in (first | second).items():
            store.write(blob, 0, data)
        assert held(store) == first | second


def test_a_cache_shrinks_on_a_full_disk(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    blobs = random_blobs(random.Random(7), 20, 600)
    with closing(CacheStore(tmp_path)) as store:
        place(store, blobs)
        monkeypatch.setattr("codedcast_client.blobs.replace_file", full)
        place(store, blobs := dict(list(blobs.items())[10:]))
    with closing(CacheStore(tmp_path)) as store:
        assert held(store) == blobs


def test_a_read_follows_a_blob_that_is_moved_under_it(tmp_path, monkeypatch):
    blobs = {b"a" * 16: b"first", b"b" * 16: b"later"}
    read = kernel.read

    def move_first(*arguments):
        monkeypatch.undo()
        place(store, {b"b" * 16: b"later"})
        return read(*arguments)

    with closing(CacheStore(tmp_path)) as store:
        place(store, blobs)
        monkeypatch.setattr(kernel, "read", move_first)
        store.read(b"b" * 16, [(0, view := memoryview(bytearray(5)))])
        assert view == b"later" == (tmp_path / DATA).read_bytes()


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
        before = held(store), store.key
    (folder / METADATA).write_bytes(damage((folder / METADATA).read_bytes()))
    with closing(CacheStore(folder)) as store:
        assert held(store) == before[0] and store.key != before[1]


def test_two_clients_cannot_share_a_cache(folder):
    with closing(CacheStore(folder)), pytest.raises(InputError, match="in use"):
        CacheStore(folder)
