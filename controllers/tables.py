"""Label tables as plain data: all that a dataplane is told.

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


class Label(NamedTuple):
    """Packets with this label on top."""

    value: int

    def __str__(self) -> str:
        return f"label {self.value}"


class Fec(NamedTuple):
    """Unlabelled packets for one address behind an egress: a forwarding equivalence class."""

    egress: str
    number: int

    def __str__(self) -> str:
        return f"FEC {self.egress}/{self.number}"

    def __deepcopy__(self, memo: object) -> "Fec":
        return self


class Prefix(NamedTuple):
    """Unlabelled packets for any address behind an egress, unless a `Fec` matches them."""

    egress: str

    def __str__(self) -> str:
        return f"prefix {self.egress}"


Match = Label | Fec | Prefix
"""They are tuples, which hash quickly. No two kinds have the same shape, so none equals another."""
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
