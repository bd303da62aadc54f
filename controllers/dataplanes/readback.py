"""JOINED:
A router's table as it was read back: it may hold what no entry of the controller's can say.

How a router's tables differ from what they should hold, and how that is put into words.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from typing import Literal, TypeVar

from controllers.addressing import Addressing
from controllers.tables import Entry, Fec, Label, Match, Prefix
from controllers.topology import Arc, Topology

Target = int | str
"""A label, or an IPv4 network."""


@dataclass(frozen=True)
class Way:
    """`labels` go on in place of the label that was matched, if any. Only `send` has an `arc`."""

    action: Literal["send", "deliver", "discard", "other"]
    labels: tuple[int, ...] = ()
    arc: Arc | None = None


@dataclass(frozen=True)
class Held:
    """`remarks` are what sets it apart from any entry that the controller would make."""

    target: Target
    way: Way
    backup: Way | None = None
    remarks: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    """Of the `entries` that match a packet, the first decides.

    `notes` are faults that belong to no label or network. `raw` has commands and their output.
    Nothing is known of the entries of one that was not `readable`.
    """

    entries: tuple[Held, ...]
    notes: tuple[str, ...] = ()
    raw: tuple[tuple[str, str], ...] = ()
    readable: bool = True

    def look_up(self, labels: tuple[int, ...], address: str) -> Held | None:
        if labels:
            return next((held for held in self.entries if held.target == labels[0]), None)
        return next((held for held in self.entries if _covers(held.target, address)), None)


def target_of(match: Match, addresses: Addressing) -> Target:
    return match.value if isinstance(match, Label) else addresses.network(match)


def length_of(target: Target) -> int:
    """Of a network's prefix."""
    length = str(target).partition("/")[2]
    return int(length) if length.isdigit() else 0


def backup_of(entry: Entry) -> Way | None:
    return Way("send", entry.bypass_labels, entry.bypass.arc) if entry.bypass else None


def table_for(
    router: str,
    entries: Iterable[Entry],
    topology: Topology,
    repaired: Collection[int] | None = None,
) -> Table:
    """What a router that was given these entries holds.

    Linux has no backup next hop, so its routes depend on the failed links that it has `repaired`.
    """
    addresses = Addressing(topology)
    held = []
    for entry in entries:
        target, backup = target_of(entry.match, addresses), backup_of(entry)
        way = Way("send" if entry.arc else "deliver", entry.labels, entry.arc)
        if entry.operation == "discard":
            way = Way("discard")
        if repaired is None:
            held.append(Held(target, way, backup))
        elif usable := [w for w in (way, backup) if w and not (w.arc and w.arc.link in repaired)]:
            held.append(Held(target, usable[0]))
        elif isinstance(target, str):
            held.append(Held(target, Way("discard")))
    if topology.routers[router].edge:
        held.append(Held(addresses.network(Prefix(router)), Way("deliver")))
    return Table(tuple(sorted(held, key=lambda each: -length_of(each.target))))


def _covers(target: Target, address: str) -> bool:
    if isinstance(target, int):
        return False
    try:
        return IPv4Address(address) in IPv4Network(target, strict=False)
    except ValueError:  # A mask with holes, or a simulated router beyond number 255.
        return target in (f"{address}/32", address.rsplit(".", 2)[0] + ".0.0/16")


K = TypeVar("K")

Fault = Literal["missing", "altered", "unexpected"]
Difference = tuple[str, Fault]
"""A thing, such as "label 200", and what was wrong with it."""


def compare(wanted: Mapping[K, object], found: Mapping[K, object]) -> dict[K, Fault]:
    faults: dict[K, Fault] = {
        key: "altered" if key in found else "missing"
        for key, value in wanted.items()
        if key not in found or found[key] != value
    }
    return faults | {key: "unexpected" for key in found if key not in wanted}


def sentences(router: str, differences: Iterable[Difference], bare: bool) -> list[str]:
    """One for each difference, or one for all of those of a `bare` router, which held no entry."""
    said = [f"{router}: {thing} was {fault}" for thing, fault in dict.fromkeys(differences)]
    return [f"{router}: the tables were empty"] if bare and len(said) > 1 else said


def match_for(network: IPv4Network, topology: Topology) -> Fec | Prefix | None:
    """The match that stands for these addresses, if one does."""
    _, number, high, low = network.network_address.packed
    for egress in (name for name, own in topology.numbers.items() if own == number):
        match = Fec(egress, 256 * (high - 1) + low) if high else Prefix(egress)
        if Addressing(topology).network(match) == str(network):
            return match
    return None
