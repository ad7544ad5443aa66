"""The sending socket's errors. Its own is replaced, so nothing is sent."""

import errno
import os
from contextlib import closing

import pytest

from codedcast.datagram.addresses import Group, Interface, find_interface
from codedcast_server.channel.outlet import Outlet

BATCH = memoryview(b"aabbcc")


class Scripted:
    def __init__(self):
        self.sent, self.for_batches, self.for_all = [], None, None

    def sendmsg(self, buffers, extra, flags, target):
        if number := self.for_all or (extra and self.for_batches):
            raise OSError(number, os.strerror(number))
        self.sent.append(bytes(buffers[0]))
        return len(buffers[0])


@pytest.fixture
async def outlet():
    with closing(Outlet(find_interface("127.0.0.1"), Group.default(4), 1, True)) as outlet:
        real, outlet._socket = outlet._socket, Scripted()
        outlet.offload = True
        yield outlet
        outlet._socket = real


@pytest.mark.parametrize("number", [errno.EIO, errno.EINVAL])
async def test_an_interface_that_stops_taking_batches_gets_single_datagrams(outlet, number):
    await outlet.send(BATCH, 2)
    outlet._socket.for_batches = number
    await outlet.send(BATCH, 2)
    assert outlet._socket.sent == [b"aabbcc", b"aa", b"bb", b"cc"]
    assert (outlet.offload, outlet.problem, outlet.sent_bytes) == (False, None, 12)


@pytest.mark.parametrize("number", [errno.EPERM, errno.ENETUNREACH, errno.EMSGSIZE])
async def test_what_cannot_be_sent_is_lost_and_the_reason_kept(outlet, number):
    outlet._socket.for_all = number
    await outlet.send(BATCH, 2)
    assert (outlet.offload, outlet.problem, outlet.sent_bytes) == (True, os.strerror(number), 0)


async def test_an_interface_that_has_gone_is_a_problem_and_no_error():
    outlet = Outlet(Interface("gone0", (), 1500), Group.default(4), 1, True)
    assert "gone0 has no IPv4 address" in outlet.problem
