"""A server's words, made by hand: one file of one stripe, which is half cached or sent whole."""

from codedcast.coding.digest import digest
from codedcast.wire import messages as wire
from codedcast.wire.frames import cache_frames, control_frames, signal_frames
from codedcast_client.address import Address
from codedcast_client.settings import Settings

CONTENT = bytes(range(200))


def settings_in(folder, url="http://127.0.0.1:1", cache="1/2"):
    return Settings(Address.parse(url), "a", cache, folder / "cache", folder / "out")


def share_of(name, **changes):
    fields = {
        "names": [name],
        "sizes": [len(CONTENT)],
        "digests": digest(digest(CONTENT)),
        "stripes": 1,
        "pieces": ["1/2", "1/2"],
        "holdings": [(0, 0)],
    }
    return wire.Share(**fields | changes)


def begin(**changes):
    listing = [([(0, 100)], [[(0, 1)]])]
    fields = {"round": 1, "file": 0, "digests": digest(CONTENT), "listing": listing}
    return wire.Begin(**fields | {"length": 100, "last_length": 100} | changes)


def placing(name, **changes):
    return [share_of(name, **changes), wire.CacheData(0, CONTENT[:100]), wire.PlacementEnd()]


def delivering(signal=CONTENT[100:], **changes):
    return [begin(**changes), wire.SignalData(0, 0, signal), wire.End()]


def frames_of(message):
    match message:
        case wire.CacheData(offset, data):
            return cache_frames(offset, data)
        case wire.SignalData(stripe, 0, data):
            return signal_frames(stripe, data)
    return control_frames(message)
