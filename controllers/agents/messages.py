"""What agents say to their neighbours."""

from typing import Literal, NamedTuple

from controllers.lsp import TrafficClass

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
