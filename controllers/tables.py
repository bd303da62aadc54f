"""Label tables as plain data: all that a dataplane is told.

An entry matches a packet, takes off the label it matched (if any), puts on `labels`, and sends the
packet over `arc`. Push, swap, pop and nesting are all that one step.
"""

from dataclasses import dataclass

from controllers.errors import LabError
from controllers.immutable import Immutable
from controllers.topology import Arc

MAX_STACK = 3
"""Open vSwitch drops a packet, silently, at the fourth push."""


@dataclass(frozen=True, slots=True)
class Label(Immutable):
    """Packets with this label on top."""

    value: int

    def __str__(self) -> str:
        return f"label {self.value}"


@dataclass(frozen=True, slots=True)
class Fec(Immutable):
    """Unlabelled packets for one address behind an egress: a forwarding equivalence class."""

    egress: str
    number: int

    def __str__(self) -> str:
        return f"FEC {self.egress}/{self.number}"


@dataclass(frozen=True, slots=True)
class Prefix(Immutable):
    """Unlabelled packets for any address behind an egress, unless a `Fec` matches them."""

    egress: str

    def __str__(self) -> str:
        return f"prefix {self.egress}"


Match = Label | Fec | Prefix
Key = tuple[str, Match]


@dataclass(frozen=True, slots=True)
class Bypass(Immutable):
    """Where to send when the arc is down, with `label` pushed on top (RFC 4090, section 3.2).

    A bypass over a parallel link needs no label.
    """

    arc: Arc
    label: int | None


@dataclass(frozen=True, slots=True)
class Policer(Immutable):
    """Drops what exceeds `rate_bps`, which is a real rate: after any `scale`.

    The entries of one router that name the same `number` share the rate, and the entry installed
    last sets it. Only entries that match a `Fec` are policed.
    """

    number: int
    rate_bps: float


@dataclass(frozen=True, slots=True)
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

    def __post_init__(self) -> None:
        if max(len(self.labels), len(self.bypass_labels)) > MAX_STACK:
            raise LabError(f"{self}: a packet can carry at most {MAX_STACK} labels")

    @property
    def key(self) -> Key:
        return self.router, self.match

    @property
    def bypass_labels(self) -> tuple[int, ...]:
        """What goes on in place of `labels` when the bypass is in use."""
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
