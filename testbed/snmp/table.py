"""The shape of a MIB table whose rows come from a router's hops."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from testbed.snmp.hops import Hop, Part
from testbed.snmp.tally import Traffic
from testbed.snmp.values import Oid, Value, integer

ACTIVE = integer(1)
UP, DOWN = integer(1), integer(2)
IPV4 = integer(1)
VOLATILE = integer(2)
POLICY_AGENT = integer(7)
"""The MplsOwner of what a central controller sets up."""


class Row(NamedTuple):
    """`position` counts from 1 where a hop has several rows. `traffic` asks the router."""

    hop: Hop
    position: int
    traffic: Callable[[], Traffic]


class Table(NamedTuple):
    """A hop that has `part` has a row for each of its `indexes`.

    Each index starts with the tunnel's, so the rows are in the order of their hops. `first_tunnel`
    gives the lowest tunnel whose rows can be at or after an index, which may be cut short or bogus.
    """

    entry: Oid
    part: Part
    indexes: Callable[[Hop], Iterable[Oid]]
    first_tunnel: Callable[[Oid], int]
    columns: Mapping[int, Callable[[Row], Value]]


def always(value: Value) -> Callable[[Row], Value]:
    return lambda row: value
