import weakref

import pytest

from codedcast.coding.cache import CacheEncoder, CacheMap
from codedcast.coding.layout import Layout
from tests.shared.scheme.samples import two_clients


def second_cache(files, stripes=1):
    """Client 2 holds the second quarter plain, and the second half with one hole."""

    def read(file, ranges):
        for start, view in ranges:
            view[:] = files[file][start : start + len(view)]

    layout = Layout(two_clients(), [len(file) for file in files], stripes)
    cache = CacheMap(layout.group_of(2).cut, layout.holdings(2))
    return cache, CacheEncoder(cache, read)


def test_one_hole_is_plain_xor_with_the_smallest_file():
    files = [bytes([1, 2, 3, 4, 5, 6, 7, 8]), bytes([9, 10, 0x10, 0x20]), bytes([0, 11, 12, 13])]
    _, encoder = second_cache(files)
    records = [3, 4, 5 ^ 0x10, 6 ^ 0x20, 7, 8], [10], [11, 12 ^ 0x10, 13 ^ 0x20]
    assert [list(encoder.records(0, [file])) for file in range(3)] == list(records)


@pytest.mark.parametrize("files", [3, 300])
def test_a_placement_resumes_at_any_byte(files):
    cache, encoder = second_cache([bytes(range(n % 7, 50)) for n in range(files)], stripes=3)
    whole = b"".join(bytes(part) for _, part in encoder.stream())
    assert len(whole) == cache.total_bytes
    for position in {*range(0, len(whole), 1 + files // 2 * 3), cache.stripe_bytes, len(whole)}:
        rest = b""
        for at, part in encoder.stream(position):
            assert at == position + len(rest)
            rest += part
        assert rest == whole[position:]


def test_an_encoders_buffers_go_with_it_without_waiting_for_a_collection():
    _, encoder = second_cache([bytes(8)] * 3)
    assert list(encoder.stream())
    left = weakref.ref(encoder)
    del encoder
    assert left() is None
