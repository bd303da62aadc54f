"""An agent's partial view: its own links for certain, and others as messages last showed them."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from operator import attrgetter

from controllers import routing
from controllers.lsp import TrafficClass
from controllers.signalling.agents.config import AgentConfig
from controllers.signalling.agents.links import Links
from controllers.signalling.agents.messages import UNUSABLE, Message, Sighting

_MOST_TOLD = 20
_SILENT_AFTER = 3
"""Repeated messages, each of which a living neighbour would have acknowledged."""


class View:
    """A link of which nothing has been heard for a lease is taken to be empty."""

    def __init__(self, config: AgentConfig, router: str, links: Links) -> None:
        self._topology = config.topology
        self._router = router
        self._links = links
        self._memory_s = config.scheme.lease_s
        self._figures = len(TrafficClass) if len(config.limits.constraints) > 1 else 1
        self._seen: dict[int, Sighting] = {}
        self._unanswered: dict[int, tuple[int, float]] = {}

    def merge(self, sightings: Iterable[Sighting]) -> None:
        for new in sightings:
            old = self._seen.get(new.arc)
            if new.arc not in self._links.arcs and (old is None or old.at_s <= new.at_s):
                self._seen[new.arc] = new

    def told(self, now: float) -> tuple[Sighting, ...]:
        """What goes on a message: the newest first."""
        stamp, forgotten = round(now, 4), now - self._memory_s
        own = [Sighting(arc, stamp, self._own(arc, now)) for arc in self._links.arcs]
        fresh = [seen for seen in self._seen.values() if seen.at_s > forgotten]
        fresh.sort(key=attrgetter("at_s"), reverse=True)
        return (*own, *fresh[: max(0, _MOST_TOLD - len(own))])

    def repeated(self, arc: int, now: float) -> None:
        self._unanswered[arc] = self._unanswered.get(arc, (0, now))[0] + 1, now

    def heard(self, arc: int) -> None:
        self._unanswered.pop(arc, None)

    def is_silent(self, arc: int, now: float) -> bool:
        count, last = self._unanswered.get(arc, (0, now))
        return count >= _SILENT_AFTER and now - last < self._memory_s

    def route(
        self,
        now: float,
        wish: Message,
        destination: str,
        through: Sequence[str] | None = None,
        hearsay: bool = True,
    ) -> tuple[int, ...] | None:
        """The shortest way on from here that seems to have room. `wish.route` is the way so far."""
        arcs, kind = self._topology.arcs, wish.traffic_class
        costs = routing.metrics(self._topology)
        barred = list(wish.avoid)
        for seen in self._seen.values() if hearsay else ():
            free = seen.free_bps[kind.rank % len(seen.free_bps)]
            credit = wish.leaving_bps * (seen.arc in wish.leaving)
            if now - seen.at_s < self._memory_s and (free == UNUSABLE or free + credit < wish.bps):
                barred.append(seen.arc)
        for own in self._links.arcs:
            if not self._works(own, now) or self._links.missing(own, (wish.lsp, kind), wish.bps):
                barred.append(own)
        for passed in wish.route:
            barred += [arc.index for arc in self._topology.arcs_into[arcs[passed].source]]
        if through:
            steps = set(pairwise(through))
            barred += [arc.index for arc in arcs if (arc.source, arc.target) not in steps]
        for index in barred:
            costs[index] = None
        path = routing.cheapest_path(self._topology, self._router, destination, costs)
        return tuple(arc.index for arc in path) if path else None

    def _works(self, arc: int, now: float) -> bool:
        return arc not in self._links.down and not self.is_silent(arc, now)

    def _own(self, arc: int, now: float) -> tuple[int, ...]:
        return self._links.free[arc][: self._figures] if self._works(arc, now) else (UNUSABLE,)
