"""A LAN of network namespaces: hosts on veth pairs, round a bridge that has no way out.

Each namespace is held by a process of a crew, so nothing outlives the program that made it. They
lie in a user namespace of their own, and need no privilege.
"""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from codedcast.errors import CodedcastError
from codedcast_lab.bench.rig import UnmeasurableError
from codedcast_lab.emulation.processes import Crew

_UNSHARE = ("unshare", "--user", "--map-root-user", "--net")
_HOLD = ("sh", "-c", "echo made && exec cat")
_NEEDS = {"unshare": "util-linux", "nsenter": "util-linux", "ip": "iproute2", "nft": "nftables"}


class Host:
    """Its interface is `eth0`, whose other end is the bridge's port of the host's name."""

    def __init__(self, name: str, number: int, pid: int) -> None:
        self.name = name
        self.pid = pid
        self.address = f"10.77.{number // 250}.{number % 250 + 1}"
        self.address6 = f"fd77::{number + 1:x}"

    def command(self, *arguments: object) -> list[str]:
        enter = ("nsenter", f"--target={self.pid}", "--user", "--net", "--preserve-credentials")
        return [*enter, *map(str, arguments)]

    def run(self, *arguments: object, script: str | None = None) -> str:
        done = subprocess.run(
            self.command(*arguments), input=script, capture_output=True, text=True, timeout=120
        )
        if done.returncode:
            raise UnmeasurableError(f"{arguments[0]} failed in a namespace: {done.stderr.strip()}")
        return done.stdout

    def ip(self, *lines: str) -> None:
        self.run("ip", "-batch", "-", script="\n".join(lines) + "\n")

    def lose(self, chance: float) -> None:
        """From now on, drop so large a part of the UDP that comes in, at random."""
        rule = f"meta l4proto udp numgen random mod 100000 < {round(chance * 100_000)} drop"
        if chance >= 1:
            rule = "meta l4proto udp drop"
        chain = f"chain input {{ type filter hook input priority 0; {rule if chance else ''}\n}}"
        self.run("nft", "-f", "-", script=f"flush ruleset\ntable inet loss {{\n{chain}\n}}\n")

    def offload(self, is_on: bool) -> None:
        """Without it each datagram travels alone, and is lost and counted alone."""
        self.ip(f"link set eth0 gso_max_segs {65535 if is_on else 1}")

    def limit(self, rate: float | None, queue_bytes: int = 0, device: str = "eth0") -> None:
        """Slow what it sends to so many bytes a second, or no longer."""
        if rate is None:
            self.run("tc", "qdisc", "del", "dev", device, "root")
            return
        bucket = ("tbf", "rate", f"{8 * rate:.0f}bit", "burst", 16_000, "limit", queue_bytes)
        self.run("tc", "qdisc", "replace", "dev", device, "root", *bucket)

    def sent_bytes(self) -> int:
        """The interface's own counter, with every header."""
        for line in Path(f"/proc/{self.pid}/net/dev").read_text().splitlines():
            name, _, counters = line.partition(":")
            if name.strip() == "eth0":
                return int(counters.split()[8])
        raise UnmeasurableError(f"{self.name} has no eth0")


class Lan(Crew):
    """A `server` and so many `clients`. Its first children hold their namespaces."""

    def __init__(self, clients: int) -> None:
        if missing := sorted({pack for tool, pack in _NEEDS.items() if not shutil.which(tool)}):
            raise UnmeasurableError(f"a LAN of namespaces needs Linux with {', '.join(missing)}")
        super().__init__()
        try:
            self.switch = Host("switch", 0, self._hold(_UNSHARE))
            names = ["server", *(f"c{number}" for number in range(1, clients + 1))]
            inside = self.switch.command("unshare", "--net")
            hosts = [Host(name, number, self._hold(inside)) for number, name in enumerate(names)]
            self._wire(hosts)
        except BaseException:
            self.close()
            raise
        self.server, *self.clients = hosts

    def lose(self, chance: float) -> None:
        for host in self.clients:
            host.lose(chance)

    def limit(self, host: Host, rate: float | None, queue_bytes: int = 0) -> None:
        """Slow the bridge's port towards a host to so many bytes a second, or no longer."""
        self.switch.limit(rate, queue_bytes, host.name)

    def copy_frames(self, host: Host) -> None:
        """Have the bridge flood what is for this host, any but the first, which then gets copies.

        A frame that waits in the bridge still counts as its socket's, so Linux's TCP would keep
        only a few there. It would not fill the queue, as it does that of a real switch.
        """
        self.switch.ip(f"link set dev {host.name} type bridge_slave learning off fdb_flush")

    def _hold(self, prefix: Sequence[str]) -> int:
        holder = self.start("its process", [*prefix, *_HOLD])
        # Until it has spoken it may still be in the namespaces of this process.
        try:
            self.wait_until(
                lambda: holder.log.read_text().endswith("made\n"), "no answer", pause=0.002
            )
        except CodedcastError as error:
            raise UnmeasurableError(f"no network namespace can be made: {error}") from None
        return holder.process.pid

    def _wire(self, hosts: list[Host]) -> None:
        lines = ["link add name bridge0 type bridge mcast_snooping 0", "link set bridge0 up"]
        for host in hosts:
            lines += [
                f"link add name {host.name} type veth peer name eth0 netns {host.pid}",
                f"link set dev {host.name} master bridge0 up",
            ]
        self.switch.ip(*lines)
        # With Docker on the machine a bridge passes through the firewall, as no switch does.
        hooks = "/proc/sys/net/bridge/bridge-nf-call-*"
        self.switch.run("sh", "-c", f'for hook in {hooks}; do echo 0 > "$hook"; done; true')
        for host in hosts:
            host.ip(
                "link set lo up",
                f"address add {host.address}/16 broadcast + dev eth0",
                f"address add {host.address6}/64 dev eth0 nodad",
                "link set eth0 up",
            )
