"""The routers' label tables (LFIB and FTN) as plain data. A dataplane is told nothing else.

An entry matches a packet, and takes off the label that it matched, if any. One of its next hops
then puts on `labels`, and sends the packet over `arc`. Push, swap, pop and nesting are all that
one step.
"""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network
from itertools import product
from typing import Literal, NamedTuple, get_args

from controllers.errors import InputError, unknown
from controllers.memory import Immutable, value
from controllers.topology import Arc

EXPLICIT_NULL = 0
"""Every router pops this label and looks again, with no entry for it (RFC 3032, RFC 4182)."""

HASH_BUCKETS = 32
"""A real router divides the traffic of an entry into at most this many equal parts."""

TtlModel = Literal["short-pipe", "uniform"]
DiffServ = Literal["l-lsp", "e-lsp"]
TTL_MODELS: tuple[TtlModel, ...] = get_args(TtlModel)
DIFFSERV_MODES: tuple[DiffServ, ...] = get_args(DiffServ)


@dataclass(frozen=True)
class MplsConfig(Immutable):
    """How all the routers of a network treat labels."""

    ttl: TtlModel = "short-pipe"
    """The model of RFC 3443. Only under `uniform` do the hops of an LSP count in the IP TTL."""
    diffserv: DiffServ = "l-lsp"
    """What tells a link the class (RFC 3270): the label's range, or its traffic-class bits."""
    explicit_null: bool = False
    """Whether the router before an LSP's egress swaps to label 0, in place of popping."""
    max_stack: int = 10
    """The most labels that a packet can carry. Each dataplane has its own limit."""

    def check(self, php: bool) -> None:
        if self.ttl not in TTL_MODELS:
            raise InputError(unknown("TTL model", str(self.ttl), TTL_MODELS))
        if self.diffserv not in DIFFSERV_MODES:
            raise InputError(unknown("DiffServ mode", str(self.diffserv), DIFFSERV_MODES))
        if self.explicit_null and not php:
            raise InputError(
                "explicit null cannot go with PHP turned off: an egress asks either for label 0 "
                "or for a label of its own, so choose one of the two"
            )


class _MatchKind(tuple[object, ...]):
    """A match is a tuple, for its quick hash, but equals only a match of its own kind."""

    __slots__ = ()
    __hash__ = tuple.__hash__

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and tuple.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __deepcopy__(self, memo: object) -> object:
        return self


class Label(_MatchKind, NamedTuple("Label", [("value", int)])):
    """Packets with this label on top."""

    __slots__ = ()

    def __str__(self) -> str:
        return f"label {self.value}"


class Fec(_MatchKind, NamedTuple("Fec", [("egress", str), ("number", int)])):
    """Unlabelled packets for one address behind an egress: a forwarding equivalence class."""

    __slots__ = ()

    def __str__(self) -> str:
        return f"FEC {self.egress}/{self.number}"


class Prefix(_MatchKind, NamedTuple("Prefix", [("egress", str)])):
    """Unlabelled packets for any address behind an egress, unless a `Fec` matches them."""

    __slots__ = ()

    def __str__(self) -> str:
        return f"prefix {self.egress}"


class Packet(NamedTuple):
    """What a classifier reads in a packet. `address` and `port` are those of its destination."""

    address: str
    protocol: str | None = None
    port: int | None = None
    dscp: int = 0


class Classifier(
    _MatchKind,
    NamedTuple(
        "Classifier",
        [("network", str), ("protocol", str | None), ("port", int | None), ("dscp", int | None)],
    ),
):
    """Unlabelled packets for an IPv4 network, such as "10.4.0.0/16", that also have these fields.

    None matches anything. `protocol` is "tcp", "udp" or "icmp". `port` is the destination port, and
    needs a protocol.
    """

    __slots__ = ()

    @property
    def precedence(self) -> int:
        """Of the entries that match a packet, the one with the highest precedence decides.

        The longest prefix comes first. Then a port counts most, then a protocol, then a DSCP.
        """
        given = [each is not None for each in (self.port, self.protocol, self.dscp)]
        length = int(self.network.partition("/")[2])
        return precedence_of(length) + 1 + 4 * given[0] + 2 * given[1] + given[2]

    def matches(self, packet: Packet) -> bool:
        return (
            self.protocol in (None, packet.protocol)
            and self.port in (None, packet.port)
            and self.dscp in (None, packet.dscp)
            and in_network(packet.address, self.network)
        )

    def __str__(self) -> str:
        fields = (("", self.protocol), ("port ", self.port), ("dscp ", self.dscp))
        return " ".join([self.network, *(f"{k}{v}" for k, v in fields if v is not None)])


@lru_cache(maxsize=64)
def classifiers_for(packet: Packet) -> list[Classifier]:
    """Every classifier that could match this packet, the highest precedence first."""
    if not packet.address:
        return []
    networks = [str(IPv4Network((packet.address, n), strict=False)) for n in range(33)]
    fields = product(networks, {None, packet.protocol}, {None, packet.port}, {None, packet.dscp})
    return sorted((Classifier(*each) for each in fields), key=lambda each: -each.precedence)


def in_network(address: str, network: str) -> bool:
    return bool(address) and IPv4Address(address) in IPv4Network(network, strict=False)


def precedence_of(prefix_length: int) -> int:
    """The precedence of a `Fec` (32) or a `Prefix` (16). A classifier of that length beats it."""
    return 16 * (prefix_length + 1)


Match = Label | Fec | Prefix | Classifier
Key = tuple[str, Match]
"""A router and a match. The router has at most one entry for it."""


@value
class NextHop(Immutable):
    """Put on `labels`, which are top first, and send the packet over `arc`.

    With no `arc` there are no labels, and the entry must match a label. The router then gives the
    packet to its host or, with `look_again`, looks up what was under the label.

    `backup` is used while the arc is down, and has its whole stack in its own `labels`.
    """

    labels: tuple[int, ...]
    arc: Arc | None
    backup: "NextHop | None" = None
    weight: int = 1
    look_again: bool = False

    @property
    def depth(self) -> int:
        """The most labels that it puts on."""
        return max(len(self.labels), len(self.backup.labels) if self.backup else 0)


LOOK_AGAIN = NextHop((), None, look_again=True)


@dataclass(frozen=True, slots=True)
class Policer(Immutable):
    """Drops what exceeds `rate_bps`, which is a real rate, already divided by `scale`.

    The entries of one router that name the same `number` share the rate, and the entry installed
    last sets it. Only entries that match a `Fec` or a `Classifier` are policed.
    """

    number: int
    rate_bps: float


@value
class Entry(Immutable):
    """One line of a router's table. With no next hop, it discards the packet.

    Several next hops share the flows in proportion to their weights, and each has an arc.
    """

    router: str
    match: Match
    next_hops: tuple[NextHop, ...]
    policer: Policer | None = None
    key: Key = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self.key = self.router, self.match  # type: ignore[misc]

    @classmethod
    def single(
        cls,
        router: str,
        match: Match,
        labels: tuple[int, ...],
        arc: Arc | None,
        backup: NextHop | None = None,
        policer: Policer | None = None,
    ) -> "Entry":
        """An entry with one next hop."""
        return cls(router, match, (NextHop(labels, arc, backup),), policer)

    def usable(self, failed_links: Container[int]) -> list[NextHop]:
        """The next hops in use while these links are down. A backup takes over its hop's weight."""
        found = []
        for hop in self.next_hops:
            if hop.arc is None or hop.arc.link not in failed_links:
                found.append(hop)
            elif hop.backup and hop.backup.arc and hop.backup.arc.link not in failed_links:
                found.append(replace(hop.backup, weight=hop.weight))
        return found

    @property
    def operation(self) -> str:
        """What the first next hop does."""
        return self.operation_of(self.next_hops[0]) if self.next_hops else "discard"

    def operation_of(self, hop: NextHop) -> str:
        if isinstance(self.match, Label):
            return "swap" if hop.labels else "pop"
        return "push" if hop.labels else "forward"

    def __str__(self) -> str:
        actions = [
            " ".join([self.operation_of(hop), *map(str, hop.labels)])
            + (f", to {hop.arc.target}" if hop.arc else " and look again" * hop.look_again)
            for hop in self.next_hops
        ]
        return f"{self.router}: {self.match}, {' or '.join(actions) or 'discard'}"


def buckets(weights: Sequence[int]) -> list[int]:
    """How many hash buckets each weight gets on a real router: at least one, and few in all."""
    divisor = math.gcd(*weights)
    if (total := sum(weights)) <= HASH_BUCKETS * divisor:
        return [weight // divisor for weight in weights]
    counts = [1] * len(weights)
    for _ in range(HASH_BUCKETS - len(weights)):
        owed = [w * HASH_BUCKETS - c * total for w, c in zip(weights, counts, strict=True)]
        counts[owed.index(max(owed))] += 1
    return buckets(counts) if len(weights) <= HASH_BUCKETS else counts
