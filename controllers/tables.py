"""The routers' label tables (LFIB and FTN) as plain data. A dataplane is told nothing else.

An entry matches a packet, takes off the label it matched (if any), puts on `labels`, and sends the
packet over `arc`. Push, swap, pop and nesting are all that one step.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from controllers.errors import LabError
from controllers.memory import Immutable, value
from controllers.topology import Arc

MAX_STACK = 3
"""Open vSwitch drops a packet, silently, at the fourth push."""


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


Match = Label | Fec | Prefix
Key = tuple[str, Match]
"""A router and a match. The router has at most one entry for it."""


@dataclass(frozen=True, slots=True)
class Bypass(Immutable):
    """Where packets go while the arc is down, with `label` pushed on top (RFC 4090, section 3.2).

    A bypass over a parallel link needs no label.
    """

    arc: Arc
    label: int | None


@dataclass(frozen=True, slots=True)
class Policer(Immutable):
    """Drops what exceeds `rate_bps`, which is a real rate, already divided by `scale`.

    The entries of one router that name the same `number` share the rate, and the entry installed
    last sets it. Only entries that match a `Fec` are policed.
    """

    number: int
    rate_bps: float


@value
class Entry(Immutable):
    """One line of a router's table. `labels` is top first.

    With no `arc`, a labelled packet goes to the router's host and an unlabelled one is discarded.
    """

    router: str
    match: Match
    labels: tuple[int, ...]
    arc: Arc | None
    bypass: Bypass | None = None
    policer: Policer | None = None
    key: Key = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self.key = self.router, self.match  # type: ignore[misc]
        if len(self.bypass_labels if self.bypass else self.labels) > MAX_STACK:
            raise LabError(f"{self}: a packet can carry at most {MAX_STACK} labels")

    @property
    def bypass_labels(self) -> tuple[int, ...]:
        """The labels that a packet gets in place of `labels` while the bypass is in use."""
        if self.bypass is None or self.bypass.label is None:
            return self.labels
        return (self.bypass.label, *self.labels)

    @property
    def operation(self) -> str:
        if isinstance(self.match, Label):
            return "swap" if self.labels else "pop"
        if self.arc is None:
            return "discard"
        return "push" if self.labels else "forward"

    def __str__(self) -> str:
        action = " ".join([self.operation, *map(str, self.labels)])
        towards = f", to {self.arc.target}" if self.arc else ""
        return f"{self.router}: {self.match}, {action}{towards}"
