"""Sessions without sockets."""

from codedcast.wire.messages import PROTOCOL, Hello
from codedcast_server.channel.session import Session


def session_of(name, cache="0.5"):
    return Session(Hello(PROTOCOL, name, cache, "key"), 0.0)
