"""IP multicast between real programs, on a LAN of network namespaces that has no way out."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import codedcast
from codedcast_lab.bench.lan import Lan
from codedcast_lab.bench.lan_system import LanSystem
from codedcast_lab.bench.rig import UnmeasurableError
from tests.cluster import COMMAND, environment, eventually, write_library

pytestmark = pytest.mark.slow

FILE_BYTES = 6_000_000
DEMANDS = {"c1": "one", "c2": "two", "c3": "three"}
FLAGS = ("--channel", "multicast", "--scheme", "man", "--patience", "3s")
# Put before a command, it gives that command a loopback of its own and no other network.
ISOLATED = (
    *("unshare", "--user", "--map-root-user", "--net"),
    *("sh", "-c", 'ip link set lo up && exec "$@"', "sh"),
)

# Sends back what it hears of the group: each datagram again, altered, and cut short.
ECHO = """
import socket, sys
group, own = ("239.255.67.67", 46767), socket.inet_aton(sys.argv[1])
ear, mouth = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
ear.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
ear.bind(group)
ear.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group[0]) + own)
mouth.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, own)
mouth.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
print("listening", flush=True)
for _ in range(20):
    heard = ear.recv(2000)
    for forged in (heard, heard[:-1] + bytes([heard[-1] ^ 1]), heard[:9]):
        mouth.sendto(forged, group)
"""


@pytest.fixture
def lan():
    try:
        made = Lan(3)
    except UnmeasurableError as error:
        pytest.skip(str(error))
    with made:
        made.server.offload(False)
        yield made


@pytest.fixture
def system(lan, tmp_path_factory):
    folder = tmp_path_factory.mktemp("multicast")
    library = write_library(folder / "library", dict.fromkeys(DEMANDS.values(), FILE_BYTES))
    with LanSystem(lan, library) as system:
        system.start(["2/3"] * 3, *FLAGS)
        system.placement_bytes = lan.server.sent_bytes()
        yield system
        assert not any("Traceback" in system.log(name) for name in system.processes)


def entry(document, name):
    return next(client for client in document["clients"] if client["name"] == name)


def wire(report):
    return report["interface_bytes"] / report["broadcast_bytes"]


def channels(report):
    return [entry(report, name)["channel"] for name in DEMANDS]


def finish(system, begun, demands):
    eventually(lambda: system.call(f"/rounds/{begun['id']}").get("ok"), "the late files")
    assert system.has_delivered(demands)


def test_placement_sends_the_library_once_though_the_caches_hold_it_twice(system):
    assert 1 < system.placement_bytes / (3 * FILE_BYTES) < 1.1
    assert system.play(DEMANDS)["repair_bytes"] == 0


def test_clients_make_their_own_parities_of_a_library_that_is_sent_once(lan, tmp_path):
    library = write_library(tmp_path / "library", dict.fromkeys((*DEMANDS.values(), "four"), 10**6))
    before, caches = lan.server.sent_bytes(), ["0.15", "0.3", "0.9"]
    assert codedcast.plan(caches, 4, scheme="paper").has_holes
    with LanSystem(lan, library) as system:
        system.start(caches, "--channel", "multicast", "--scheme", "paper")
        assert 1 < (lan.server.sent_bytes() - before) / (4 * 10**6) < 1.1
        assert system.play(DEMANDS)["repair_bytes"] == 0


def test_a_round_crosses_once_in_whole_datagrams_that_live_for_one_hop(system):
    host = system.lan.clients[0]
    rule = "ip daddr 239.255.67.67 ip ttl 1 ip length 1500 ip frag-off 0x4000 counter"
    chain = f"chain input {{ type filter hook prerouting priority 0; {rule}\n}}"
    host.run("nft", "-f", "-", script=f"table ip watch {{\n{chain}\n}}\n")
    report = system.play(DEMANDS)
    counted = int(re.search(r"bytes (\d+)", host.run("nft", "list", "table", "ip", "watch"))[1])
    assert report["broadcast_bytes"] < report["sent_bytes"] < counted < report["interface_bytes"]
    assert wire(report) < 1.08 and channels(report) == ["multicast"] * 3
    assert entry(report, "c1")["wire_bytes"] > report["broadcast_bytes"]


def test_loss_is_mended_by_parity_and_reported(system):
    for host in system.lan.clients[:2]:
        host.lose(0.05)
    report = system.play(DEMANDS)
    assert wire(report) < 1.18 and report["repair_bytes"] == 0
    assert 0.04 < report["parity_bytes"] / report["broadcast_bytes"] < 0.1
    assert 0.025 < entry(report, "c1")["loss"] < 0.08 and entry(report, "c3")["loss"] < 0.01


def test_a_deaf_client_is_served_by_websocket_is_told_why_and_returns(system):
    system.lan.clients[1].lose(1)
    report = system.play(DEMANDS)
    assert channels(report) == ["multicast", "websocket", "multicast"]
    assert wire(report) < 2.3 and not report["late"]
    cause = entry(system.call("/status"), "c2")["channel_problem"]
    assert (
        "stopped arriving" in cause and cause in system.log("server") and cause in system.log("c2")
    )
    system.lan.clients[1].lose(0)
    system.play(DEMANDS)
    assert channels(system.play(DEMANDS)) == ["multicast"] * 3
    assert entry(system.call("/status"), "c2")["channel_problem"] is None


def test_replayed_altered_and_stray_datagrams_are_counted(system):
    host = system.lan.clients[2]
    echo = system.lan.start("echo", host.command(sys.executable, "-c", ECHO, host.address))
    eventually(echo.log.read_text, "the echo's start")
    before = entry(system.call("/status"), "c1")["dropped"]
    for host in system.lan.clients:
        # Repairs keep the broadcast going for long enough that the echoes fall within it.
        host.lose(0.1)
    system.play(DEMANDS)
    assert echo.process.wait(10) == 0
    after = entry(system.call("/status"), "c1")["dropped"]
    assert all(after[reason] > before[reason] for reason in ("stray", "replayed", "altered"))
    assert "datagrams_dropped" in system.log("server")


def test_a_paused_client_is_left_behind_and_served_later(system):
    system.processes["c1"].send_signal(signal.SIGSTOP)
    try:
        begun = system.call("/rounds?wait=true", {"demands": DEMANDS})
        assert begun["late"] == ["c1"] and "left_behind client=c1" in system.log("server")
        eventually(lambda: system.has_delivered({"c2": "two", "c3": "three"}), "the others' files")
    finally:
        system.processes["c1"].send_signal(signal.SIGCONT)
    finish(system, begun, {"c1": "one"})


def test_a_client_on_a_slow_link_holds_the_others_only_for_its_patience(system):
    system.lan.limit(system.lan.clients[1], 100_000, 30_000)
    begun = system.call("/rounds?wait=true", {"demands": DEMANDS})
    system.lan.limit(system.lan.clients[1], None)
    assert begun["late"] == ["c2"] and entry(begun, "c2")["state"] == "late"
    assert entry(begun, "c1")["repair_bytes"] == entry(begun, "c3")["repair_bytes"] == 0
    finish(system, begun, DEMANDS)


def test_a_second_system_shares_the_group_and_port(system, tmp_path):
    library = write_library(tmp_path / "library", dict.fromkeys(DEMANDS.values(), 500_000), 1)
    with LanSystem(system.lan, library, port=8001) as other:
        other.start(
            ["0"], "--channel", "multicast", "--link-rate", "500kB/s", "--link-delay", "20ms"
        )
        begun = other.call("/rounds", {"demands": {"c1": "one"}})
        assert system.play(DEMANDS)["repair_bytes"] == 0
        finish(other, begun, {"c1": "one"})
        theirs = other.call(f"/rounds/{begun['id']}")
        assert (theirs["repair_bytes"], entry(theirs, "c1")["channel"]) == (0, "multicast")


def test_a_server_killed_in_a_round_goes_on_after_its_restart(system):
    system.lan.limit(system.lan.clients[0], 1e6, 50_000)
    before = system.lan.server.sent_bytes()
    begun = system.call("/rounds", {"demands": DEMANDS})
    eventually(lambda: system.lan.server.sent_bytes() > before + 100_000, "the broadcast")
    system.processes["server"].kill()
    system.processes["server"].wait()
    system.lan.limit(system.lan.clients[0], None)
    system.serve(3, *FLAGS)
    finish(system, begun, DEMANDS)
    assert channels(system.play(DEMANDS)) == ["multicast"] * 3


def test_ipv6_with_offload_fits_the_smallest_mtu_and_names_a_network_without_multicast(
    lan, tmp_path
):
    library = write_library(tmp_path / "library", dict.fromkeys(DEMANDS.values(), 1_000_000))
    with Lan(2) as own, LanSystem(own, library, ipv6=True) as system:
        own.clients[0].run("ip", "link", "set", "eth0", "mtu", 1280)
        own.clients[1].lose(1)
        system.start(["0", "0"], "--channel", "multicast")
        report = system.play({"c1": "one", "c2": "two"})
        assert (entry(report, "c1")["channel"], entry(report, "c1")["loss"]) == ("multicast", 0)
        assert (
            "[ff15::c0de]:46767 arrives" in entry(system.call("/status"), "c2")["channel_problem"]
        )
        counters = Path(f"/proc/{own.server.pid}/net/snmp6").read_text()
        assert re.search(r"Ip6FragCreates\s+0\n", counters)


def test_run_multicasts_on_one_machine_with_seeded_loss(lan):
    flags = ("--channel", "multicast", "--loss", "5%", "--file-size", "2MB", "--json")
    done = subprocess.run(
        [*ISOLATED, *COMMAND, "run", *flags], env=environment(), capture_output=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    (played,) = json.loads(done.stdout)["rounds"]
    assert played["parity_bytes"] > 0 and played["sent_bytes"] < 1.18 * played["broadcast_bytes"]
    losses = [client["loss"] for client in played["clients"]]
    assert all(0.025 < loss < 0.08 for loss in losses) and len(set(losses)) > 1


def test_run_says_why_no_client_heard_the_group(lan):
    flags = ("--channel=multicast", "--multicast-group=[ff15::c0de]:46767", "--file-size=100kB")
    done = subprocess.run(
        [*ISOLATED, *COMMAND, "run", *flags], env=environment(), capture_output=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert b"client-1 hears no multicast, and uses its websocket: " in done.stderr
