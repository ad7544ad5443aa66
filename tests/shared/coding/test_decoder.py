from random import Random

import pytest

from codedcast.coding.cache import CacheMap
from codedcast.coding.decoder import Decoder
from codedcast.coding.in_memory import encode, place
from codedcast.coding.layout import Layout
from codedcast.coding.scheduling import plan_delivery
from codedcast.errors import DecodeError
from tests.shared.scheme.samples import REGIONS, planned

SIZES, STRIPES, DEMAND = [1003] * 4, 4, (3, 0, 2)


@pytest.fixture
def layout():
    return Layout(planned(REGIONS["III, large"][0], 4), SIZES, STRIPES)


def cache_map(layout, client):
    return CacheMap(layout.group_of(client).cut, layout.holdings(client))


@pytest.mark.parametrize("frame", [1, 7, 1000])
@pytest.mark.parametrize("client", [1, 2, 3])
def test_stripes_decode_in_any_order_from_frames_of_any_size(layout, client, frame):
    files = [Random(file).randbytes(size) for file, size in enumerate(SIZES)]
    stored = place(layout.scheme, files, stripes=STRIPES)[client - 1].data
    heard = encode(layout.scheme, files, [file + 1 for file in DEMAND], stripes=STRIPES).data
    delivery, file = plan_delivery(layout, DEMAND), DEMAND[client - 1]
    decoder = Decoder(cache_map(layout, client), file, delivery.listings[client])

    def read(_file, ranges):
        for start, view in ranges:
            view[:] = stored[start : start + len(view)]

    for stripe in 3, 1, 0, 2, 3:
        length = delivery.last_length if stripe == STRIPES - 1 else delivery.length
        data = heard[stripe * delivery.length :][:length]
        for offset in range(0, length, frame):
            decoder.hear(offset, data[offset : offset + frame])
        start, length = layout.striping.extent(file, stripe)
        assert decoder.decode(stripe, read) == files[file][start : start + length]


@pytest.mark.parametrize("client", [1, 2, 3])
def test_a_listing_has_no_signal_to_spare(layout, client):
    listing = plan_delivery(layout, DEMAND).listings[client]
    assert listing
    for lost in listing:
        with pytest.raises(DecodeError, match="do not give piece"):
            rest = [heard for heard in listing if heard is not lost]
            Decoder(cache_map(layout, client), DEMAND[client - 1], rest)
