"""Who is let onto the channel, and what ends a connection."""

from contextlib import ExitStack, suppress

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from codedcast.wire.frames import MAX_FRAME, control_frames, signal_frames
from codedcast.wire.messages import Close, Digests, End, GiveUp, Welcome
from codedcast_server.limits import MAX_CLIENT_MESSAGE
from tests.cases import each
from tests.cluster import PATIENCE, eventually
from tests.server.api.serving import Limited, channel, dismissal, hello, next_message

MOST = 6


@pytest.fixture
def server(tmp_path):
    with Limited(tmp_path, MAX_SOCKETS=MOST, HELLO_SECONDS=2) as cluster:
        cluster.serve(9)
        yield cluster


def join(stack, server, name, **changes):
    peer = stack.enter_context(channel(server))
    peer.send(hello(name, **changes))
    assert [next_message(peer), next_message(peer)] == [Welcome(), GiveUp()]
    return peer


@each(
    ("frame", "code", "reason"),
    [
        (hello(protocol=99), Close.BAD_HELLO, "protocol 99"),
        (hello("two\nlines"), Close.BAD_HELLO, "client name"),
        (hello("é" * 200), Close.BAD_HELLO, "client name"),
        (hello(cache="1.5"), Close.BAD_HELLO, "between 0 and 1"),
        (control_frames(End())[0], Close.BAD_HELLO, "must be a hello"),
        (signal_frames(0, b"x")[0], Close.BAD_HELLO, "must be a hello"),
        ("text", Close.PROTOCOL_ERROR, "must be binary"),
        (b"", Close.PROTOCOL_ERROR, "not 0"),
        (bytes(MAX_FRAME), Close.PROTOCOL_ERROR, "checksum"),
        (control_frames(Digests(bytes(MAX_CLIENT_MESSAGE)))[0], Close.PROTOCOL_ERROR, "262,144"),
    ],
)
def test_a_bad_first_frame_gets_a_close_code_and_the_reason(server, frame, code, reason):
    with channel(server) as peer:
        peer.send(frame)
        closed = dismissal(peer)
    assert closed[0] == code and reason in closed[1]


def test_a_frame_past_the_limit_is_refused_at_its_header(server):
    with channel(server) as peer:
        peer.socket.sendall(b"\x82\xff" + (MAX_FRAME + 1).to_bytes(8) + bytes(4))
        code, reason = dismissal(peer)
    assert code == 1009 and str(MAX_FRAME) in reason


def test_text_that_is_not_utf8_leaves_no_traceback(server):
    with channel(server) as peer:
        peer.send(b"\xff", text=True)
        assert dismissal(peer)[0] == 1007
    assert "Traceback" not in server.log("server")


def test_empty_fragments_without_end_are_cut_off(server):
    with ExitStack() as stack:
        peer = join(stack, server, "alpha")
        peer.socket.sendall(b"\x02\x80\0\0\0\0" + b"\x00\x80\0\0\0\0" * 2000)
        with pytest.raises(ConnectionClosed):
            peer.recv(PATIENCE)


def test_a_peer_that_says_no_hello_is_dismissed(server):
    with channel(server) as peer:
        assert dismissal(peer) == (Close.PROTOCOL_ERROR, "no hello came within 2 s")


def test_a_second_client_cannot_take_a_connected_ones_name(server):
    with ExitStack() as stack:
        first = join(stack, server, "alpha", cache="0.25")
        second = server.client("alpha", "0.75")
        assert second.wait(PATIENCE) == 2
        assert "another client of this name is connected" in server.log("alpha")
        assert first.ping().wait(PATIENCE)
        assert [(c["name"], c["cache"]) for c in server.status()["clients"]] == [("alpha", "0.25")]


def test_the_owner_of_the_same_cache_takes_over_from_its_old_connection(server):
    with ExitStack() as stack:
        old = join(stack, server, "alpha")
        join(stack, server, "alpha")
        assert dismissal(old)[0] == Close.REPLACED


def test_a_websocket_past_the_limit_is_told_so_and_room_comes_back(server):
    def let_in():
        with suppress(InvalidStatus), channel(server):
            return True

    with ExitStack() as stack:
        for number in range(MOST):
            join(stack, server, f"client-{number}")
        with pytest.raises(InvalidStatus) as refused:
            stack.enter_context(channel(server))
        assert refused.value.response.status_code == 429
        assert b"limit of 6 open websockets" in refused.value.response.body
    eventually(let_in)
