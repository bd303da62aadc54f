"""How a router's tables differ from what they should hold, and how that is put into words."""

from collections.abc import Iterable, Mapping
from ipaddress import IPv4Network
from typing import Literal, TypeVar

from controllers.addressing import Addressing
from controllers.tables import Fec, Prefix
from controllers.topology import Topology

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
