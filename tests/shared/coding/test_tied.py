import weakref

import pytest

from codedcast.coding.records import HeldPieces
from codedcast.coding.tied import TiedBlob
from tests.shared.scheme.samples import striped, two_clients


def second_cache(files, stripes=1):
    """Client 2 holds the second quarter plain, and the second half with one hole."""

    def read(file, ranges):
        for start, view in ranges:
            view[:] = files[file][start : start + len(view)]

    layout = striped(two_clients(), [len(file) for file in files], stripes)
    return TiedBlob(b"", HeldPieces(layout.group_of(2).cut, layout.holdings(2))), read


def test_one_hole_is_plain_xor_with_the_smallest_file():
    files = [bytes([1, 2, 3, 4, 5, 6, 7, 8]), bytes([9, 10, 0x10, 0x20]), bytes([0, 11, 12, 13])]
    blob, read = second_cache(files)
    records = [3, 4, 5 ^ 0x10, 6 ^ 0x20, 7, 8], [10], [11, 12 ^ 0x10, 13 ^ 0x20]
    assert [list(blob.maker(read)(0, (file,))) for file in range(3)] == list(records)


@pytest.mark.parametrize("files", [3, 300])
def test_a_placement_resumes_at_any_byte(files):
    blob, read = second_cache([bytes(range(n % 7, 50)) for n in range(files)], stripes=3)
    whole = b"".join(bytes(part) for _, part in blob.stream(read, 0))
    assert len(whole) == blob.length
    for position in {*range(0, len(whole), 1 + files // 2 * 3), blob.stride, len(whole)}:
        rest = b""
        for at, part in blob.stream(read, position):
            assert at == position + len(rest)
            rest += part
        assert rest == whole[position:]


def test_an_encoders_buffers_go_with_it_without_waiting_for_a_collection():
    blob, read = second_cache([bytes(8)] * 3)
    encoder = blob.maker(read)
    assert encoder(0, (0, 1, 2))
    left = weakref.ref(encoder)
    del encoder
    assert left() is None
