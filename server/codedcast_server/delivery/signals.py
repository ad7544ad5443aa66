"""A delivery as messages and frames."""

from collections.abc import Iterable, Iterator

from codedcast.coding.delivery import Delivery
from codedcast.coding.encoder import Encoder
from codedcast.wire.frames import signal_frames
from codedcast.wire.messages import Begin
from codedcast.wire.validation import to_listing
from codedcast_server.model.library import Library


def announcement(
    round_id: int, library: Library, delivery: Delivery, client: int, file: int
) -> Begin:
    return Begin(
        round=round_id,
        file=file,
        digests=library.entries[file].digests,
        listing=to_listing(delivery.listings.get(client, ())),
        length=delivery.length,
        last_length=delivery.last_length,
    )


def framed(
    library: Library, delivery: Delivery, stripes: Iterable[int], frame_bytes: int
) -> Iterator[list[bytes]]:
    """The frames of each stripe in turn."""
    encoder = Encoder(library.striping, delivery)
    with library.reader() as read:
        for stripe in stripes:
            yield signal_frames(stripe, encoder.encode(stripe, read), frame_bytes)
