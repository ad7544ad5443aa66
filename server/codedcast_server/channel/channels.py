"""The server's two channels, as its settings choose them."""

from codedcast_server.channel.broadcast import Channel
from codedcast_server.channel.link import Link
from codedcast_server.settings import Settings


def make_channels(settings: Settings) -> tuple[Channel, Channel]:
    """The channel for rounds, and the one for placement. Each has a link of its own."""
    rounds = Link(settings.link_rate, settings.link_delay)
    placement = Link(settings.placement_rate, settings.link_delay)
    if settings.channel == "websocket":
        return Channel(rounds, settings.patience), Channel(placement, settings.patience)

    # Imported late: the cipher's library takes memory that the websocket channel does not need.
    from codedcast_server.channel.membership import Membership
    from codedcast_server.channel.multicast import MulticastChannel

    membership = Membership(settings)
    return (
        MulticastChannel(rounds, settings.patience, membership),
        MulticastChannel(placement, settings.patience, membership),
    )
