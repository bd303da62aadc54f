"""What a user's OpenFlow application needs to know of each switch: its id, ports and host."""

from dataclasses import dataclass

from controllers import addressing
from controllers.errors import InputError, unknown
from controllers.tables import Prefix
from controllers.topology import Topology


@dataclass(frozen=True)
class Host:
    """The host behind an edge router. It answers at every address of its `network`."""

    name: str
    port: int
    ip: str
    network: str
    mac: str


@dataclass(frozen=True)
class Port:
    """A switch's end of a link. The link has the same port `number` at its `neighbour`."""

    number: int
    neighbour: str
    link: int
    capacity_bps: int
    delay_s: float
    metric: int


@dataclass(frozen=True)
class Switch:
    """A router. `bridge` is its name for Open vSwitch's commands. A core router has no `host`."""

    name: str
    dpid: int
    bridge: str
    mac: str
    ports: tuple[Port, ...]
    host: Host | None

    def port_to(self, neighbour: str) -> int:
        """The port that leads to a router, or to this router's host. Of several, the first."""
        ports = {port.neighbour: port.number for port in reversed(self.ports)}
        if self.host:
            ports.setdefault(self.host.name, self.host.port)
        if neighbour not in ports:
            raise InputError(f"at {self.name}: {unknown('neighbour', str(neighbour), ports)}")
        return ports[neighbour]


SWITCHES: dict[str, Switch] = {}
"""By the router's name. It is filled only in an application's process, before the file loads."""


def switches_of(topology: Topology) -> dict[str, Switch]:
    addresses = addressing.Addressing(topology)

    def switch(name: str, number: int) -> Switch:
        ports = tuple(
            Port(addressing.port(a), a.target, a.link + 1, a.capacity_bps, a.delay_s, a.metric)
            for a in topology.arcs_from[name]
        )
        own = addresses.host_address(name), addresses.network(Prefix(name))
        host = Host(f"h-{name}", addressing.HOST_PORT, *own, addresses.host_mac(name))
        edge, mac = topology.routers[name].edge, addresses.router_mac(name)
        return Switch(name, number, f"r{number}", mac, ports, host if edge else None)

    return {name: switch(name, number) for name, number in topology.numbers.items()}
