import random
from concurrent.futures import Future

import pytest

from codedcast_server.model.read_ahead import PAGE_BYTES, ObjectVersion, ReadAhead

MIB = 1 << 20


class Store:
    """Each page starts with its file's name and its number."""

    def __init__(self, sizes, capacity=64 * MIB):
        self.files = [
            ObjectVersion(f"{number:04}", "tag", size) for number, size in enumerate(sizes)
        ]
        self.cache = ReadAhead(capacity, self.fetch, self.neighbours)
        self.fetches, self.misses, self.error = [], 0, None

    def neighbours(self, name, step):
        return iter(self.files[int(name) + 1 :] if step > 0 else self.files[: int(name)][::-1])

    def fetch(self, name, tag, start, end):
        self.fetches.append((name, start, end))
        data, future = bytearray(end - start), Future()
        for offset in range(0, end - start, PAGE_BYTES):
            data[offset : offset + 8] = f"{name}{(start + offset) // PAGE_BYTES:04}".encode()
        future.set_exception(self.error) if self.error else future.set_result(memoryview(data))
        return future

    def read(self, file, page):
        version, before = self.files[file], len(self.fetches)
        data = self.cache.pages(version, [page])[page].result()
        assert data[:8] == f"{version.name}{page:04}".encode()
        self.misses += any(
            f[:2] == (version.name, page * PAGE_BYTES) for f in self.fetches[before:]
        )

    @property
    def fetched(self):
        return sum(end - start for _, start, end in self.fetches)


def test_a_file_read_in_order_comes_once_ahead_and_in_large_ranges_and_no_other_comes():
    store = Store([MIB, 100 * MIB, MIB])
    for page in range(400):
        store.read(1, page)
    assert store.fetched == 100 * MIB and store.misses == 2
    assert len(store.fetches) < 40


def test_small_files_read_one_after_another_come_ahead():
    store = Store([1000] * 1000)
    for file in range(500):
        store.read(file, 0)
    assert store.misses == 2 and store.fetched <= 564 * 1000


def test_a_reader_that_jumps_gets_only_what_it_reads():
    store = Store([100 * MIB])
    for page in range(390, 0, -10):
        store.read(0, page)
    assert store.fetched == 39 * PAGE_BYTES


@pytest.mark.parametrize("readers", [1, 8, 30])
def test_readers_at_once_stay_within_the_bound_and_fetch_little_twice(readers):
    store, draw = Store([20 * MIB] * readers, capacity=16 * MIB), random.Random(readers)
    for page in range(80):
        for file in draw.sample(range(readers), readers):
            store.read(file, page)
            assert sum(len(p.data.result()) for p in store.cache._pages.values()) <= 16 * MIB
    assert store.fetched <= 1.2 * readers * 20 * MIB


def test_what_nobody_came_for_makes_room_again(monkeypatch):
    store = Store([20 * MIB] * 3, capacity=8 * MIB)
    for page in range(32):
        store.read(0, page)
    monkeypatch.setattr("codedcast_server.model.read_ahead._ABANDONED_SECONDS", -1)
    store.read(2, 0)
    assert not store.cache._unread


def test_a_failure_is_not_kept():
    store = Store([MIB])
    store.error = OSError("away")
    with pytest.raises(OSError, match="away"):
        store.read(0, 0)
    assert store.cache.held_bytes == 0
    store.error = None
    store.read(0, 0)
