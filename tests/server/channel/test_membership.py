import re
from ipaddress import ip_address
from pathlib import Path
from types import SimpleNamespace

import pytest

from codedcast.datagram.addresses import Interface
from codedcast.errors import InputError
from codedcast.wire.transport import Joined
from codedcast_server.channel.membership import Membership
from codedcast_server.settings import Settings
from tests.server.channel.sessions import session_of

ETHERNET = Interface("eth0", ((ip_address("192.0.2.1"), 0xFFFFFF00),), 1500)
LOOPBACK = Interface("lo", ((ip_address("127.0.0.1"), 0xFF000000),), 1500)


def admitted(address="192.0.2.1", **settings):
    membership, session = Membership(Settings(Path(), 1, **settings)), session_of("a")
    membership.admit(session, address)
    return membership, session


@pytest.mark.parametrize(
    ("interface", "problem", "address", "mtu", "cause"),
    [
        (ETHERNET, "Operation not permitted", "192.0.2.7", 1500, "cannot send .* not permitted"),
        (ETHERNET, None, "192.0.2.7", 1400, "MTU of its wlan0 is only 1400"),
        (LOOPBACK, None, "192.0.2.7", 1500, "as from a proxy.*--interface"),
        (ETHERNET, None, "198.51.100.7", 1500, "not on the network.*--multicast-ttl above 1"),
        (ETHERNET, None, "192.0.2.7", 1500, "firewall.*Swarm's overlay"),
    ],
)
def test_the_likely_cause_of_deafness(interface, problem, address, mtu, cause):
    membership, session = admitted()
    membership.hear(session, Joined("wlan0", address, mtu, 1 << 20))
    outlet = SimpleNamespace(interface=interface, problem=problem)
    assert re.search(cause, membership.likely_cause(session, outlet, 1472))


def test_a_client_that_cannot_join_is_on_its_websocket_from_the_start():
    membership, session = admitted()
    membership.hear(session, Joined(problem="No such device"))
    assert session.channel == "websocket" and membership.members[session].path.is_deaf
    assert session.channel_problem == "it cannot join 239.255.67.67:46767: No such device"


@pytest.mark.parametrize(
    ("address", "version"), [("192.0.2.1", 4), ("::ffff:192.0.2.1", 4), ("::1", 4), ("fd00::1", 6)]
)
def test_the_default_group_is_of_the_websockets_version(address, version):
    membership, session = admitted(address)
    assert membership.members[session].group.address.version == version


def test_an_unknown_interface_is_refused_at_the_start():
    with pytest.raises(InputError, match="no interface 'nowhere'"):
        admitted(interface="nowhere")
