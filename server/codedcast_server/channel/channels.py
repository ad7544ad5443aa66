"""The server's two channels, as its settings choose them."""

from codedcast_server.channel.broadcast import Channel
from codedcast_server.channel.link import Link
from codedcast_server.settings import Settings


def make_channels(settings: Settings) -> tuple[Channel, Channel]:
    """The channel for rounds, and the one for placement. Each has a link of its own."""
    rounds = Link(settings.link_rate, settings.link_delay)
    placement = Link(settings.placement_rate, settings.link_delay)
    return Channel(rounds, settings.patience), Channel(placement, settings.patience)
