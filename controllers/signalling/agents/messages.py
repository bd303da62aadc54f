"""JOINED: What agents say to their neighbours.

Messages as the payload of an Ethernet frame. It is JSON, so `tcpdump -A` shows it.
"""

import json
import math
from typing import Any, Literal, NamedTuple, get_args

from controllers.lsp import TrafficClass
from controllers.topology import Topology

Kind = Literal["path", "resv", "refuse", "tear", "broken", "lend", "decline", "hello"]
"""`path`, `tear` and `decline` go down an LSP's route, `hello` to a neighbour, and the rest up."""

Purpose = Literal["first", "refresh", "retry"]
"""Only `first` messages would be sent if nothing were ever lost. An answer has its question's."""

Fault = Literal["full", "down", "silent", "recovering", "label", "no_route"]

UNUSABLE = -1


class Sighting(NamedTuple):
    """What an arc's own agent found free at some time: one figure, or one for each class."""

    arc: int
    at_s: float
    free_bps: tuple[int, ...]


class Message(NamedTuple):
    """A `path` states the whole of what is wanted, so one that comes twice does no harm."""

    kind: Kind
    lsp: str = ""
    way: int = 0
    """Tells the old and the new route of an LSP apart."""
    serial: int = 0
    """Rises with every `path` of a head end, repeats too. A router heeds only the highest."""
    route: tuple[int, ...] = ()
    traffic_class: TrafficClass = TrafficClass.BE
    bps: int = 0
    held_bps: int | None = None
    """What the whole route has granted already; None while it is being set up."""
    labels: tuple[int, ...] = ()
    purpose: Purpose = "first"
    loose: bool = False
    """Whether each router works out the rest of the route afresh."""
    leaving: tuple[int, ...] = ()
    """The route that the LSP is to leave, on which it has `leaving_bps` to its credit."""
    leaving_bps: int = 0
    avoid: tuple[int, ...] = ()
    keep_bps: int = 0
    """What a lender is to have left free."""
    hop: int = 0
    """The place on the route of the router that refuses, or that asks for a loan."""
    fault: Fault | None = None
    view: tuple[Sighting, ...] = ()


ETHERTYPE = 0x88B5
"""IEEE 802 keeps it for local experiments."""

MOST_BYTES = 1500

_NUMBERS = ("way", "serial", "bps", "leaving_bps", "keep_bps", "hop")
_LISTS = ("route", "labels", "leaving", "avoid")


def encode(message: Message) -> bytes:
    """Fields at their defaults are left out, and so are the oldest sightings if they must be."""
    fields: dict[str, Any] = {
        key: value.value if isinstance(value, TrafficClass) else value
        for key, value in message._asdict().items()
        if value != Message._field_defaults.get(key)
    }
    while True:
        payload = json.dumps(fields, separators=(",", ":"), ensure_ascii=False).encode()
        if len(payload) <= MOST_BYTES or not fields.get("view"):
            return payload
        fields["view"] = fields["view"][:-1]


def decode(payload: bytes, topology: Topology) -> Message | None:
    """None for what is no message of this network."""
    try:
        fields = json.loads(payload.rstrip(b"\0"))
        fields |= {key: tuple(fields.get(key, ())) for key in _LISTS}
        fields["traffic_class"] = TrafficClass(fields.get("traffic_class", "BE"))
        fields["view"] = tuple(
            Sighting(arc, float(at_s), tuple(free)) for arc, at_s, free in fields.get("view", ())
        )
        message = Message(**fields)
    except (AttributeError, OverflowError, RecursionError, TypeError, ValueError):
        return None
    return message if _is_sound(message, topology) else None


def _is_sound(message: Message, topology: Topology) -> bool:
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
