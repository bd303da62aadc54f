"""The messages between neighbouring agents, modelled on RSVP's, and their encoding.

A message is the payload of an Ethernet frame. It is JSON, so `tcpdump -A` shows it.
"""

import json
import math
from typing import Any, Literal, NamedTuple, get_args

from controllers.lsp import TrafficClass
from controllers.topology import Topology

Kind = Literal["path", "resv", "refuse", "tear", "broken", "lend", "decline", "hello"]
"""`path`, `tear` and `decline` go downstream, `hello` to a neighbour, and the others upstream."""

Purpose = Literal["first", "refresh", "retry"]
"""Why a message is sent. A reply has the purpose of its `path`.

Only `first` messages would be needed if nothing were ever lost.
"""

Fault = Literal["full", "down", "silent", "recovering", "label", "no_route"]

UNUSABLE = -1
"""In place of free bandwidth: the link is down, or the neighbour is silent."""

ETHERTYPE = 0x88B5
"""IEEE 802 reserves this EtherType for local experiments."""

MAX_BYTES = 1500

_NUMBERS = ("way", "serial", "bps", "leaving_bps", "keep_bps", "hop")
_LISTS = ("route", "labels", "leaving", "avoid")


class LinkState(NamedTuple):
    """An arc's free bandwidth, as its own agent saw it at `at_s`: one figure, or one per class."""

    arc: int
    at_s: float
    free_bps: tuple[int, ...]


class Message(NamedTuple):
    """One message. A `path` states the whole wanted state, so a duplicate does no harm."""

    kind: Kind
    lsp: str = ""
    way: int = 0
    """The id of the LSP's instance, like RSVP's LSP ID. It tells an old route from a new one."""
    serial: int = 0
    """Rises with each `path` that an ingress sends. A router acts only on the highest."""
    route: tuple[int, ...] = ()
    traffic_class: TrafficClass = TrafficClass.BE
    bps: int = 0
    held_bps: int | None = None
    """What the whole route has granted already, or None during set-up."""
    labels: tuple[int, ...] = ()
    purpose: Purpose = "first"
    loose: bool = False
    """Whether each router computes the rest of the route again."""
    leaving: tuple[int, ...] = ()
    """The LSP's old route, where the new instance can share the `leaving_bps` reserved."""
    leaving_bps: int = 0
    avoid: tuple[int, ...] = ()
    keep_bps: int = 0
    """The bandwidth that a lending LSP must still have free after the loan."""
    hop: int = 0
    """The position on the route of the router that refuses, or that asks for a loan."""
    fault: Fault | None = None
    view: tuple[LinkState, ...] = ()


def encode(message: Message) -> bytes:
    """Leave out fields that have their defaults, and old link states that do not fit the frame."""
    fields: dict[str, Any] = {
        key: value.value if isinstance(value, TrafficClass) else value
        for key, value in message._asdict().items()
        if value != Message._field_defaults.get(key)
    }
    while True:
        payload = json.dumps(fields, separators=(",", ":"), ensure_ascii=False).encode()
        if len(payload) <= MAX_BYTES or not fields.get("view"):
            return payload
        fields["view"] = fields["view"][:-1]


def decode(payload: bytes, topology: Topology) -> Message | None:
    """Return None if the payload is not a valid message for this topology."""
    try:
        fields = json.loads(payload.rstrip(b"\0"))
        fields |= {key: tuple(fields.get(key, ())) for key in _LISTS}
        fields["traffic_class"] = TrafficClass(fields.get("traffic_class", "BE"))
        fields["view"] = tuple(
            LinkState(arc, float(at_s), tuple(free)) for arc, at_s, free in fields.get("view", ())
        )
        message = Message(**fields)
    except (AttributeError, OverflowError, RecursionError, TypeError, ValueError):
        return None
    return message if _is_valid(message, topology) else None


def _is_valid(message: Message, topology: Topology) -> bool:
    arcs = [*message.route, *message.leaving, *message.avoid, *(seen.arc for seen in message.view)]
    numbers = [*arcs, *message.labels, message.held_bps or 0]
    numbers += [getattr(message, key) for key in _NUMBERS]
    if not (
        message.kind in get_args(Kind)
        and message.purpose in get_args(Purpose)
        and message.fault in (None, *get_args(Fault))
        and isinstance(message.lsp, str)
        and all(isinstance(number, int) and number >= 0 for number in numbers)
        and all(index < len(topology.arcs) for index in arcs)
        and message.hop <= len(message.route)
        and all(len(seen.free_bps) in (1, len(TrafficClass)) for seen in message.view)
        and all(math.isfinite(seen.at_s) for seen in message.view)
        and all(isinstance(free, int) for seen in message.view for free in seen.free_bps)
    ):
        return False
    route = [topology.arcs[index] for index in message.route]
    return [arc.target for arc in route[:-1]] == [arc.source for arc in route[1:]]
