"""A router's tables as they are read back, and how they differ from what they should hold.

What is read back may hold things that no entry of the controller can express.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from typing import Literal, TypeVar

from controllers.addressing import Addressing
from controllers.tables import (
    Classifier,
    Entry,
    Fec,
    Label,
    Match,
    NextHop,
    Packet,
    Prefix,
    buckets,
    precedence_of,
)
from controllers.topology import Arc, Topology

K = TypeVar("K")

Target = int | str | Classifier
"""A label, an IPv4 network, or a classifier."""


@dataclass(frozen=True)
class EntryAction:
    """What an entry does. `labels` replace the matched label, if any. Only `send` has an `arc`.

    `weight` is a number of hash buckets. The weights of an entry have no common divisor.
    """

    action: Literal["send", "deliver", "look again", "discard", "other"]
    labels: tuple[int, ...] = ()
    arc: Arc | None = None
    backup: "EntryAction | None" = None
    weight: int = 1


@dataclass(frozen=True)
class InstalledEntry:
    """An entry in a router, with one action for each next hop, and at least one.

    `remarks` say how it differs from any that the controller makes. Under FRRouting, `protocol`
    has made it, and a label is `bound_to` a network.
    """

    target: Target
    actions: tuple[EntryAction, ...]
    remarks: tuple[str, ...] = ()
    protocol: Literal["ospf", "ldp"] | None = None
    bound_to: str | None = None


@dataclass(frozen=True)
class RouterTable:
    """One router's table. The first of the `entries` that matches a packet decides.

    `notes` are faults that belong to no label or network. `raw` has the commands that read the
    table, with their output. If the table was not `readable`, its entries are unknown.
    """

    entries: tuple[InstalledEntry, ...]
    notes: tuple[str, ...] = ()
    raw: tuple[tuple[str, str], ...] = ()
    readable: bool = True
    other_rules: tuple[str, ...] = ()
    """Under a user's application, the rules that are for no label or network, as listed."""

    def look_up(self, labels: tuple[int, ...], packet: Packet | str) -> InstalledEntry | None:
        """The entry for the top label or, with no label, for the packet or its address."""
        if isinstance(packet, str):
            packet = Packet(packet)
        for entry in self.entries:
            if (entry.target == labels[0]) if labels else _covers(entry.target, packet):
                return entry
        return None


def target_of(match: Match, addresses: Addressing) -> Target:
    if isinstance(match, Classifier):
        return match
    return match.value if isinstance(match, Label) else addresses.network(match)


def length_of(target: Target) -> int:
    """The length of a network's prefix, or 0 for a label."""
    length = str(target).partition(" ")[0].partition("/")[2]
    return int(length) if length.isdigit() else 0


def precedence(target: Target) -> int:
    return target.precedence if isinstance(target, Classifier) else precedence_of(length_of(target))


def action_of(hop: NextHop, weight: int = 1) -> EntryAction:
    if hop.arc is None:
        return EntryAction("look again" if hop.look_again else "deliver")
    backup = action_of(hop.backup) if hop.backup else None
    return EntryAction("send", hop.labels, hop.arc, backup, weight)


def actions_of(hops: Sequence[NextHop]) -> tuple[EntryAction, ...]:
    """What a real router holds for these next hops."""
    if not hops:
        return (EntryAction("discard"),)
    return tuple(map(action_of, hops, buckets([hop.weight for hop in hops])))


def repaired_hops(entry: Entry, failed_links: Collection[int]) -> list[NextHop]:
    """The next hops in Linux while these links are down: no backups, and equal ones joined."""
    joined: dict[tuple[tuple[int, ...], int | None], NextHop] = {}
    for hop in entry.usable(failed_links):
        way = hop.labels, hop.arc.index if hop.arc else None
        weight = hop.weight + (joined[way].weight if way in joined else 0)
        joined[way] = NextHop(hop.labels, hop.arc, None, weight, hop.look_again)
    return list(joined.values())


def table_for(
    router: str,
    entries: Iterable[Entry],
    topology: Topology,
    repaired: Collection[int] | None = None,
) -> RouterTable:
    """The table that a router should hold after it was given these entries.

    Linux has no backup next hop, so its routes depend on the failed links that it has `repaired`.
    """
    addresses = Addressing(topology)
    installed = []
    for entry in entries:
        target, hops = target_of(entry.match, addresses), list(entry.next_hops)
        if repaired is not None:
            hops = repaired_hops(entry, repaired)
        if hops or repaired is None or not isinstance(target, int):
            installed.append(InstalledEntry(target, actions_of(hops)))
    if topology.routers[router].edge:
        own = addresses.network(Prefix(router))
        installed.append(InstalledEntry(own, (EntryAction("deliver"),)))
    return RouterTable(tuple(sorted(installed, key=lambda each: -precedence(each.target))))


def _covers(target: Target, packet: Packet) -> bool:
    if not isinstance(target, str):
        return isinstance(target, Classifier) and target.matches(packet)
    try:
        return IPv4Address(packet.address) in IPv4Network(target, strict=False)
    except ValueError:  # A mask with holes.
        return False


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


def repair_notes(router: str, differences: Iterable[Difference], bare: bool) -> list[str]:
    """One sentence for each difference, or one in all if the router was `bare` of entries."""
    notes = [f"{router}: {thing} was {fault}" for thing, fault in dict.fromkeys(differences)]
    return [f"{router}: the tables were empty"] if bare and len(notes) > 1 else notes


def match_for(network: IPv4Network, topology: Topology) -> Fec | Prefix | None:
    """The match that stands for these addresses, if one does."""
    addresses, first = Addressing(topology), network.network_address.packed
    if egress := addresses.egress_of(first):
        high, low = first[2:]
        match = Fec(egress, 256 * (high - 1) + low) if high else Prefix(egress)
        if addresses.network(match) == str(network):
            return match
    return None
