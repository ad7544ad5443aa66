"""Interfaces that have several addresses, or change, on LANs of network namespaces."""

import json
import sys

import pytest

from codedcast_lab.bench.lan import Lan
from codedcast_lab.bench.lan_system import LanSystem
from codedcast_lab.bench.rig import UnmeasurableError
from tests.cluster import COMMAND, eventually, write_library
from tests.integration.test_multicast import entry

pytestmark = pytest.mark.slow

DEMANDS = {"c1": "one", "c2": "two"}
TOKEN = ("--token", "a-token-for-a-closed-network")
CONNECT = "import socket, sys; socket.create_connection((sys.argv[1], 8000), 5)"


@pytest.fixture
def lan():
    try:
        made = Lan(2)
    except UnmeasurableError as error:
        pytest.skip(str(error))
    with made:
        yield made


@pytest.fixture
def library(tmp_path):
    return write_library(tmp_path / "library", dict.fromkeys(DEMANDS.values(), 1_000_000))


def replug(lan, host):
    (link,) = json.loads(host.run("ip", "-json", "link", "show", "eth0"))
    host.ip("link del eth0")
    lan.switch.ip(
        f"link add name {host.name} type veth peer name eth0 address {link['address']} "
        f"netns {host.pid}",
        f"link set dev {host.name} master bridge0 up",
    )
    host.ip(f"address add {host.address}/16 dev eth0", "link set eth0 up")


def all_hear(system):
    report = system.play(DEMANDS)
    return all(entry(report, name)["channel"] == "multicast" for name in DEMANDS)


def test_multicast_leaves_from_the_address_in_use_and_survives_replugging(lan, library, tmp_path):
    own = f"{lan.server.address}/16 dev eth0"
    lan.server.ip(f"address del {own}", "address add 192.0.2.1/24 dev eth0", f"address add {own}")
    for host in lan.clients:
        host.run("sh", "-c", "echo 2 > /proc/sys/net/ipv4/conf/all/rp_filter")
    with LanSystem(lan, library) as system:
        system.start(["0", "0"], "--channel", "multicast")
        assert all_hear(system)
        for host in lan.clients[0], lan.server:
            replug(lan, host)
            eventually(lambda: all_hear(system), f"multicast after {host.name}'s return")
        assert (
            system.log("c1").count(" joined ") == 2 and system.log("c1").count(" connected ") == 1
        )


def test_a_host_whose_multicast_is_throttled_is_moved_and_told_why(lan, library, tmp_path):
    lan.server.offload(False)
    rules = (
        "qdisc add dev c1 root handle 1: htb default 1",
        "class add dev c1 parent 1: classid 1:1 htb rate 1gbit quantum 1514",
        "class add dev c1 parent 1: classid 1:2 htb rate 1mbit",
        "qdisc add dev c1 parent 1:2 pfifo limit 16",
        "filter add dev c1 parent 1: protocol ip u32 match ip dst 224.0.0.0/4 flowid 1:2",
    )
    lan.switch.run("tc", "-batch", "-", script="\n".join(rules) + "\n")
    with LanSystem(lan, library) as system:
        system.start(["0", "0"], "--channel", "multicast", "--patience", "60s")
        report = system.play(DEMANDS)
        assert [entry(report, name)["channel"] for name in DEMANDS] == ["websocket", "multicast"]
        assert "throttling multicast" in system.log("c1") and not report["late"]


@pytest.mark.parametrize("host", ["::", "fe80::1%eth0"])
def test_a_server_on_ipv6_is_reached_with_a_zone_however_it_is_written(
    lan, library, tmp_path, host
):
    client, log = lan.clients[0], tmp_path / "server.log"
    for number, one in enumerate((lan.server, client), 1):
        one.ip(f"address add fe80::{number}/64 dev eth0 nodad")
    flags = ("--library", library, "--clients", 1, "--host", host, "--channel", "multicast")
    serve = lan.server.command(*COMMAND, "serve", *flags, "--allow-host=fe80::1", *TOKEN)
    lan.start("server", serve, log=log)
    eventually(lambda: "listening" in log.read_text(), "the server's start")
    if host == "::":
        client.run(sys.executable, "-Sc", CONNECT, lan.server.address)
        return
    assert "http://[fe80::1%25eth0]:8000" in log.read_text()
    places = ("--cache-dir", tmp_path / "cache", "--out", tmp_path / "out")
    server = ("--server", "http://[fe80::1%25eth0]:8000", *TOKEN)
    join = client.command(*COMMAND, "client", *server, "--name=a", "--cache=0", *places)
    lan.start("client", join, log=log)
    eventually(lambda: " placed " in log.read_text(), "the placement")
    client.run(*COMMAND, "get", *server, "--client=a", "one")
    assert (tmp_path / "out" / "one").read_bytes() == (library / "one").read_bytes()
    bare = ("--server", "http://[fe80::1%eth0]:8000", *TOKEN)
    status = json.loads(client.run(*COMMAND, "status", *bare, "--json"))
    assert (entry(status, "a")["channel"], entry(status, "a")["loss"]) == ("multicast", 0)
