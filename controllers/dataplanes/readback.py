"""A router's tables as they are read back, and how they differ from what they should hold.

What is read back may hold things that no entry of the controller can express.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from typing import Literal, TypeVar

from controllers.addressing import Addressing
from controllers.tables import Entry, Fec, Label, Match, Prefix
from controllers.topology import Arc, Topology

K = TypeVar("K")

Target = int | str
"""A label, or an IPv4 network."""


@dataclass(frozen=True)
class EntryAction:
    """What an entry does. `labels` replace the matched label, if any. Only `send` has an `arc`."""

    action: Literal["send", "deliver", "discard", "other"]
    labels: tuple[int, ...] = ()
    arc: Arc | None = None


@dataclass(frozen=True)
class InstalledEntry:
    """An entry in a router. `remarks` say how it differs from any that the controller makes."""

    target: Target
    primary: EntryAction
    backup: EntryAction | None = None
    remarks: tuple[str, ...] = ()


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

    def look_up(self, labels: tuple[int, ...], address: str) -> InstalledEntry | None:
        for entry in self.entries:
            if (entry.target == labels[0]) if labels else _covers(entry.target, address):
                return entry
        return None


def target_of(match: Match, addresses: Addressing) -> Target:
    return match.value if isinstance(match, Label) else addresses.network(match)


def length_of(target: Target) -> int:
    """The length of a network's prefix, or 0 for a label."""
    length = str(target).partition("/")[2]
    return int(length) if length.isdigit() else 0


def backup_of(entry: Entry) -> EntryAction | None:
    return EntryAction("send", entry.bypass_labels, entry.bypass.arc) if entry.bypass else None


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
        target, backup = target_of(entry.match, addresses), backup_of(entry)
        primary = EntryAction("send" if entry.arc else "deliver", entry.labels, entry.arc)
        if entry.operation == "discard":
            primary = EntryAction("discard")
        if repaired is None:
            installed.append(InstalledEntry(target, primary, backup))
        elif not (primary.arc and primary.arc.link in repaired):
            installed.append(InstalledEntry(target, primary))
        elif backup and backup.arc and backup.arc.link not in repaired:
            installed.append(InstalledEntry(target, backup))
        elif isinstance(target, str):
            installed.append(InstalledEntry(target, EntryAction("discard")))
    if topology.routers[router].edge:
        installed.append(InstalledEntry(addresses.network(Prefix(router)), EntryAction("deliver")))
    return RouterTable(tuple(sorted(installed, key=lambda each: -length_of(each.target))))


def _covers(target: Target, address: str) -> bool:
    if isinstance(target, int):
        return False
    try:
        return IPv4Address(address) in IPv4Network(target, strict=False)
    except ValueError:  # A mask with holes, or a simulated router beyond number 255.
        return target in (f"{address}/32", address.rsplit(".", 2)[0] + ".0.0/16")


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
    _, number, high, low = network.network_address.packed
    for egress in (name for name, own in topology.numbers.items() if own == number):
        match = Fec(egress, 256 * (high - 1) + low) if high else Prefix(egress)
        if Addressing(topology).network(match) == str(network):
            return match
    return None
