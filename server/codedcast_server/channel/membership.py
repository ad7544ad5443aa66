"""Who is in the multicast group, by which interface, and why one of them hears nothing."""

from dataclasses import dataclass, field
from typing import Protocol
from weakref import WeakKeyDictionary

from codedcast import events
from codedcast.datagram.addresses import Group, Interface, find_interface, plain_address
from codedcast.datagram.congestion import Path
from codedcast.errors import InputError
from codedcast.wire.transport import Feedback, Join, Joined, Rerouted
from codedcast_server.channel.outlet import Outlet
from codedcast_server.channel.session import Session
from codedcast_server.concurrency.waiting import Pulse
from codedcast_server.settings import Settings

_DROPS = ("stray", "replayed", "altered")


class _Hearer(Protocol):
    def hear(self, session: Session, feedback: Feedback) -> None: ...


@dataclass
class Member:
    """`way` is the name or an address of the server's interface that leads to the client."""

    group: Group
    way: str
    path: Path = field(default_factory=Path)
    joined: Joined | None = None
    broadcast: _Hearer | None = None


class Membership:
    """Rounds and placement share it. `pulse` beats when a client has joined."""

    def __init__(self, settings: Settings) -> None:
        self.members: WeakKeyDictionary[Session, Member] = WeakKeyDictionary()
        self.pulse = Pulse()
        self._ttl = settings.multicast_ttl
        self._interface = settings.interface
        self._group = None
        self._without_offload: set[str] = set()
        self._throttle = events.Throttle()
        if settings.multicast_group is not None:
            self._group = Group.parse(settings.multicast_group)
        if settings.interface is not None:
            find_interface(settings.interface)

    def admit(self, session: Session, address: str) -> None:
        local = plain_address(address)
        # Linux routes no IPv6 multicast over loopback.
        is_v6 = local is not None and local.version == 6 and not local.is_loopback
        group = self._group or Group.default(6 if is_v6 else 4)
        self.members[session] = Member(group, self._interface or address)
        session.channel = "multicast"
        session.notify(Join(str(group)))

    def hear(self, session: Session, message: Joined | Feedback) -> None:
        member = self.members[session]
        if isinstance(message, Joined):
            member.joined = message
            if message.problem is not None:
                member.path.is_deaf = True
                self.reroute(session, f"it cannot join {member.group}: {message.problem}")
            self.pulse.beat()
            return
        dropped = dict(zip(_DROPS, message.dropped, strict=True))
        # Other systems' datagrams are everyday, and those of our other broadcast too.
        if any(dropped[reason] > session.dropped.get(reason, 0) for reason in _DROPS[1:]):
            self._throttle.warning("drops", "datagrams_dropped", client=session.name, **dropped)
        session.dropped = dropped
        if member.broadcast is not None:
            member.broadcast.hear(session, message)

    def open_outlets(self, sessions: list[Session]) -> dict[Session, Outlet]:
        """One for each interface and group. Interfaces change, so they are looked up anew."""
        members = [self.members[session] for session in sessions]
        interfaces = {way: _interface(way) for way in {member.way for member in members}}
        outlets = {
            (interface, group): Outlet(
                interface, group, self._ttl, interface.name not in self._without_offload
            )
            for interface, group in {(interfaces[m.way], m.group) for m in members}
        }
        return {
            session: outlets[interfaces[member.way], member.group]
            for session, member in zip(sessions, members, strict=True)
        }

    def close_outlet(self, outlet: Outlet) -> None:
        outlet.close()
        if not outlet.offload:
            self._without_offload.add(outlet.interface.name)

    def reroute(self, session: Session, problem: str | None) -> None:
        if problem == session.channel_problem:
            return
        session.channel, session.channel_problem = "websocket" if problem else "multicast", problem
        session.notify(Rerouted(problem and problem[:512]))
        if problem:
            events.warning("multicast_unheard", client=session.name, cause=problem)
        else:
            events.event("multicast_heard", client=session.name)

    def likely_cause(self, session: Session, outlet: Outlet, size: int) -> str:
        member, interface = self.members[session], outlet.interface
        joined, group = member.joined or Joined(), member.group
        address = plain_address(joined.address)
        if outlet.problem:
            return f"the server cannot send to {group} on {interface.name}: {outlet.problem}"
        if joined.mtu and group.datagram_bytes(joined.mtu) < size:
            return f"the MTU of its {joined.interface} is only {joined.mtu}"
        if member.path.hears_a_little:
            return "most datagrams are lost: Wi-Fi or a switch may be throttling multicast"
        if member.path.has_heard:
            return (
                "multicast has stopped arriving: look for a new firewall rule, or a switch that "
                "snoops on IGMP or MLD with no querier"
            )
        if address is not None and interface.is_loopback and not address.is_loopback:
            return (
                "its websocket comes through loopback, as from a proxy, so datagrams go there: "
                "give the server --interface"
            )
        if address is not None and not interface.is_on_link(address):
            return (
                f"its address {address} is not on the network of the server's {interface.name}: "
                f"give --interface, or a multicast router and a --multicast-ttl above {self._ttl}"
            )
        return (
            f"nothing sent to {group} arrives at its {joined.interface or 'interface'}: a firewall "
            "or a smaller MTU may be in the way, or the network carries no multicast, as Swarm's "
            "overlay and most clouds do not"
        )


def _interface(way: str) -> Interface:
    """One that has gone has no address, which its outlet then reports."""
    try:
        return find_interface(way)
    except InputError:
        return Interface(way, (), 1500)
