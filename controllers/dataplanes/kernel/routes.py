"""Table entries as Linux routes, in a form that can be compared with what the kernel lists."""

from collections.abc import Container
from dataclasses import dataclass
from socket import AF_INET
from typing import Any

from controllers import addressing
from controllers.addressing import Addressing
from controllers.dataplanes.readback import Target, target_of
from controllers.tables import Entry
from controllers.topology import Arc

AF_MPLS = 28
_LOOPBACK = 1
_ONLINK = 4
_BY_KERNEL = 2
_MAIN_TABLE = 254
_BLACKHOLE = 6


@dataclass(frozen=True)
class NextHop:
    ifindex: int
    address: str
    mac: str


@dataclass(frozen=True)
class Route:
    """With no `ifindex` it is a blackhole. An `odd` one has something that no entry gives."""

    destination: Target
    labels: tuple[int, ...] = ()
    gateway: str | None = None
    ifindex: int | None = None
    odd: bool = False

    def __str__(self) -> str:
        labels = f" as {'/'.join(map(str, self.labels))}" if self.labels else ""
        return f"{self.destination}{labels} via {self.gateway or self.ifindex or 'blackhole'}"


def next_hop(router: str, arc: Arc | None, addresses: Addressing) -> NextHop:
    """The neighbour at the end of an arc, or with no arc the router's host."""
    if arc is None:
        host = addresses.host_address(router), addresses.host_mac(router)
        return NextHop(addressing.HOST_IFINDEX, *host)
    peer = addresses.router_address(arc.target), addresses.router_mac(arc.target)
    return NextHop(addressing.ifindex(arc), *peer)


def route_for(
    entry: Entry, down: Container[Arc], addresses: Addressing, has_host: bool
) -> Route | None:
    """The route that serves an entry while these arcs are down. Linux has no backup next hop.

    With no way out, a label has no route, and an address a blackhole, so that its packets do
    not fall to a shorter prefix.
    """
    target = target_of(entry.match, addresses)
    if entry.operation == "discard":
        return Route(target)
    arc, labels = entry.arc, entry.labels
    if arc in down and entry.bypass:
        arc, labels = entry.bypass.arc, entry.bypass_labels
    if arc in down:
        return None if isinstance(target, int) else Route(target)
    if arc is None and not has_host:  # The LSP ends in the router itself.
        return Route(target, ifindex=_LOOPBACK)
    hop = next_hop(entry.router, arc, addresses)
    return Route(target, labels, hop.address, hop.ifindex)


def selector(target: Target) -> dict[str, Any]:
    """The arguments of `IPRoute.route` that name a route."""
    if isinstance(target, int):
        return {"family": AF_MPLS, "dst": target}
    return {"family": AF_INET, "dst": target}


def arguments(route: Route) -> dict[str, Any]:
    """The arguments of `IPRoute.route` that make a route."""
    fields = selector(route.destination)
    if route.ifindex is None:
        return {**fields, "type": "blackhole"}
    if route.gateway is None:
        return {**fields, "oif": route.ifindex}
    if isinstance(route.destination, int):
        fields |= {"oif": route.ifindex, "via": {"family": AF_INET, "addr": route.gateway}}
        return {**fields, "newdst": list(route.labels)} if route.labels else fields
    fields |= {"oif": route.ifindex, "gateway": route.gateway, "flags": _ONLINK}
    if route.labels:
        fields["encap"] = {"type": "mpls", "labels": list(route.labels)}
    return fields


def from_message(message: Any) -> Route | None:
    """The route in a line of the kernel's dump, unless the kernel made that route itself."""
    if message["proto"] == _BY_KERNEL or message["family"] not in (AF_INET, AF_MPLS):
        return None
    target, ifindex = message.get_attr("RTA_DST"), message.get_attr("RTA_OIF")
    if message["family"] == AF_MPLS:
        labels, via = _labels(message.get_attr("RTA_NEWDST")), message.get_attr("RTA_VIA")
        return Route(target[0]["label"], labels, via and via.get("addr"), ifindex)
    network = f"{target or '0.0.0.0'}/{message['dst_len']}"
    odd = message["table"] != _MAIN_TABLE or bool(message["tos"] or message.get("RTA_PRIORITY"))
    if message["type"] == _BLACKHOLE:
        return Route(network, odd=odd)
    labels = _labels(message.get(("RTA_ENCAP", "MPLS_IPTUNNEL_DST")))
    gateway = message.get_attr("RTA_GATEWAY")
    return Route(network, labels, gateway, ifindex, odd or gateway is None)


def removal(route: Route, message: Any) -> dict[str, Any]:
    """The arguments of `IPRoute.route` that name a listed route among any others to its target."""
    fields = selector(route.destination)
    if isinstance(route.destination, int):
        return fields
    fields |= {name: message[name] for name in ("tos", "proto", "scope", "type")}
    for name in ("table", "priority", "gateway", "oif"):
        if (value := message.get_attr(f"RTA_{name.upper()}")) is not None:
            fields[name] = value
    if route.labels:
        fields["encap"] = {"type": "mpls", "labels": list(route.labels)}
    return fields


def _labels(stack: Any) -> tuple[int, ...]:
    return tuple(item["label"] for item in stack or ())
