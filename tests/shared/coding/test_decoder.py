from random import Random

import pytest
from msgspec.structs import replace

from codedcast.coding.blobs import CachePlan
from codedcast.coding.compiler import CacheView
from codedcast.coding.decoder import Decoder
from codedcast.coding.in_memory import encode, fill_caches
from codedcast.coding.listing import pack_shape, signals_of
from codedcast.coding.rounds import plan_round
from codedcast.errors import DecodeError
from tests.shared.scheme.samples import REGIONS, planned, striped

SIZES, STRIPES, DEMAND = [1003] * 4, 4, (3, 0, 2)


@pytest.fixture
def layout():
    return striped(planned(REGIONS["III, large"][0], 4), SIZES, STRIPES)


def told(layout, client):
    """A client's view of its cache, and its listings."""
    plan, round_ = CachePlan.unnamed(layout, client), plan_round(layout, [[n] for n in DEMAND])
    guide, _ = plan.guide(round_, [DEMAND[client - 1]])
    return CacheView(plan.cut.sizes, plan.holdings, guide), guide.listings


@pytest.mark.parametrize("frame", [1, 7, 1000])
@pytest.mark.parametrize("client", [1, 2, 3])
def test_stripes_decode_in_any_order_from_frames_of_any_size(layout, client, frame):
    files = [Random(file).randbytes(size) for file, size in enumerate(SIZES)]
    stored = fill_caches(layout, files)[client - 1].data
    heard = encode(layout, files, [file + 1 for file in DEMAND]).data
    (view, (most, last)), file = told(layout, client), DEMAND[client - 1]
    decoders = [Decoder(view, most)] * (STRIPES - 1) + [Decoder(view, last)]

    def read(_blob, ranges):
        for start, into in ranges:
            into[:] = stored[start : start + len(into)]

    for number in 3, 1, 0, 2, 3:
        decoder = decoders[number]
        data = heard[number * most.length :][: decoder.listing.length]
        for offset in range(0, len(data), frame):
            decoder.hear(offset, data[offset : offset + frame])
        start, length = layout.striping.extent(file, number)
        ((stripe, got),) = decoder.decode(number - decoder.listing.step, read)
        assert (stripe.number, got) == (number, files[file][start : start + length])


@pytest.mark.parametrize("client", [1, 2, 3])
def test_a_listing_has_no_signal_to_spare(layout, client):
    view, (_, listing) = told(layout, client)
    signals = signals_of(listing)
    assert signals
    for lost in signals:
        rest = [heard for heard in signals if heard is not lost]
        shape, parts = pack_shape(heard.lanes for heard in rest), [heard.parts for heard in rest]
        with pytest.raises(DecodeError, match="do not give piece"):
            Decoder(view, replace(listing, shape=shape, parts=parts))
