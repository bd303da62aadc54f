"""What was seen of a probe on its way through a network."""

from dataclasses import dataclass

from controllers.topology import Arc


@dataclass(frozen=True)
class Crossing:
    """A packet as it arrived over an arc. `labels` and their `ttls` are top first.

    The simulator gives no TTLs.
    """

    arc: Arc
    labels: tuple[int, ...]
    ttls: tuple[int, ...]
    ip_ttl: int | None


@dataclass(frozen=True)
class Journey:
    """`host` is the router whose host got the packet, rightly or not. `probes` were sent in all."""

    crossings: tuple[Crossing, ...]
    arrived: bool
    host: str | None
    probes: int
