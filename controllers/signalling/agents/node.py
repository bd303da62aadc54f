"""What one agent knows: its own links, the link state that it has learned, and its timers."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import attrgetter

from controllers import routing
from controllers.bandwidth_constraints import ClassLimits
from controllers.lsp import TrafficClass
from controllers.path_constraints import PathConstraints
from controllers.signalling.agents.messages import UNUSABLE, LinkState, Message
from controllers.signalling.agents.orders import Report
from controllers.tables import DiffServ
from controllers.topology import Arc, Topology

Owner = tuple[str, TrafficClass]
"""The name and the class of the LSP that holds a reservation."""

_MAX_ADVERTISED = 20
_SILENT_AFTER = 3
"""A neighbour counts as silent after this many retransmissions that it did not acknowledge."""


@dataclass(frozen=True)
class Timers:
    """The soft-state timers. An LSP that an agent created is removed after `idle_s` unused."""

    refresh_s: float
    idle_s: float

    @property
    def trust_s(self) -> float:
        """How long an ingress relies on a route after it sent the last `path` that was granted."""
        return 3 * self.refresh_s

    @property
    def lease_s(self) -> float:
        """How long a router keeps a reservation: longer than the ingress relies on it."""
        return 3.5 * self.refresh_s


class LocalLinks:
    """The reservations on one router's outgoing links. Only that router's agent changes them.

    The old and the new instance of an LSP share one reservation, the larger of their two sizes, as
    in RSVP's shared-explicit style.
    """

    def __init__(self, topology: Topology, router: str, limits: ClassLimits) -> None:
        self.arcs = {arc.index: arc for arc in topology.arcs_from[router]}
        self._reservable = {index: topology.reservable_bps(arc) for index, arc in self.arcs.items()}
        self.down: frozenset[int] = frozenset()
        self._by_instance: dict[tuple[int, Owner], dict[int, int]] = {}
        self._held = {index: [0] * len(TrafficClass) for index in self.arcs}
        self._peak = dict.fromkeys(self.arcs, 0)
        self._unreserved_load = dict.fromkeys(self.arcs, 0)
        self._limits = [
            ([kind.rank for kind in each.classes], each) for each in limits.constraints[:-1]
        ]
        self.free = {index: self._free(index, measured=True) for index in self.arcs}
        """The bandwidth that each class may still reserve, by arc and then by the class's rank."""

    def reserved(self, arc: int) -> int:
        return sum(self._held[arc])

    def missing(self, arc: int, owner: Owner, bps: int, measured: bool = True) -> int:
        """How much bandwidth the arc lacks for the LSP to have `bps` on it."""
        if (more := bps - self._held_by(arc, owner)) <= 0:
            return 0
        free = self.free[arc] if measured else self._free(arc, measured=False)
        return max(0, more - free[owner[1].rank])

    def reserve(self, arc: int, owner: Owner, instance_id: int, bps: int | None) -> None:
        """Set the reservation of one instance of an LSP. A `bps` of None removes it."""
        before = self._held_by(arc, owner)
        instances = self._by_instance.setdefault((arc, owner), {})
        if bps is not None:
            instances[instance_id] = bps
        else:
            del instances[instance_id]
            if not instances:
                del self._by_instance[arc, owner]
        if more := self._held_by(arc, owner) - before:
            self._held[arc][owner[1].rank] += more
            self._peak[arc] = max(self._peak[arc], self.reserved(arc))
            self.free[arc] = self._free(arc, measured=True)

    def measured(self, loads_bps: Mapping[int, float]) -> None:
        for arc, load in loads_bps.items():
            self._unreserved_load[arc] = max(0, round(load) - self._peak[arc])
            self._peak[arc] = self.reserved(arc)
            self.free[arc] = self._free(arc, measured=True)

    def _free(self, arc: int, measured: bool) -> tuple[int, ...]:
        held, capacity = self._held[arc], self._reservable[arc]
        free = [max(0, capacity - sum(held) - self._unreserved_load[arc] * measured)] * len(held)
        for ranks, limit in self._limits:
            left = limit.limit_bps(capacity) - sum(held[rank] for rank in ranks)
            for rank in ranks:
                free[rank] = min(free[rank], left)
        return tuple(free)

    def _held_by(self, arc: int, owner: Owner) -> int:
        instances = self._by_instance.get((arc, owner))
        return max(instances.values()) if instances else 0


class LinkStateView:
    """An agent's partial view of the network.

    The agent knows its own links exactly, and other links as messages last described them. A link
    with no news for `max_age_s` is taken to be empty.
    """

    def __init__(
        self,
        topology: Topology,
        limits: ClassLimits,
        router: str,
        links: LocalLinks,
        max_age_s: float,
    ) -> None:
        self.tries_full_links = False
        """Whether the last resort is a route over an own link that is full, to borrow there."""
        self._topology = topology
        self._router = router
        self._links = links
        self._max_age_s = max_age_s
        self._classes_advertised = len(TrafficClass) if len(limits.constraints) > 1 else 1
        self._learned: dict[int, LinkState] = {}
        self._unanswered: dict[int, tuple[int, float]] = {}
        self._metrics = list(map(topology.te_metric, topology.arcs))

    def set_metrics(self, changed: Mapping[int, int]) -> None:
        """Take the TE metrics that are not the topology's."""
        self._metrics = [
            changed.get(arc.index, self._topology.te_metric(arc)) for arc in self._topology.arcs
        ]

    def metric(self, route: Iterable[int]) -> int:
        return sum(self._metrics[index] for index in route)

    def free_bps(self, now: float, route: Iterable[int], kind: TrafficClass) -> float:
        """The least that a class seems to have free on a route."""
        known = [math.inf]
        for arc in route:
            if arc in self._links.arcs:
                known.append(self._links.free[arc][kind.rank])
            elif (seen := self._learned.get(arc)) and now - seen.at_s < self._max_age_s:
                known.append(seen.free_bps[kind.rank % len(seen.free_bps)])
        return min(known)

    def merge(self, states: Iterable[LinkState]) -> None:
        for new in states:
            old = self._learned.get(new.arc)
            if new.arc not in self._links.arcs and (old is None or old.at_s <= new.at_s):
                self._learned[new.arc] = new

    def advertisement(self, now: float) -> tuple[LinkState, ...]:
        """The link states to attach to a message, newest first."""
        stamp, forgotten = round(now, 4), now - self._max_age_s
        own = [LinkState(arc, stamp, self._own_state(arc, now)) for arc in self._links.arcs]
        fresh = [seen for seen in self._learned.values() if seen.at_s > forgotten]
        fresh.sort(key=attrgetter("at_s"), reverse=True)
        return (*own, *fresh[: max(0, _MAX_ADVERTISED - len(own))])

    def repeated(self, arc: int, now: float) -> None:
        self._unanswered[arc] = self._unanswered.get(arc, (0, now))[0] + 1, now

    def heard(self, arc: int) -> None:
        self._unanswered.pop(arc, None)

    def is_silent(self, arc: int, now: float) -> bool:
        count, last = self._unanswered.get(arc, (0, now))
        return count >= _SILENT_AFTER and now - last < self._max_age_s

    def route(
        self,
        now: float,
        wanted: Message,
        destination: str,
        through: Sequence[str] | None = None,
        use_learned: bool = True,
        constraints: PathConstraints | None = None,
    ) -> tuple[int, ...] | None:
        """The shortest route from this router that seems to have enough bandwidth.

        `wanted.route` is the part that has been travelled already.
        """
        arcs, kind = self._topology.arcs, wanted.traffic_class
        costs: list[float | None] = list(self._metrics)
        excluded = [*wanted.avoid, *(constraints.forbidden(self._topology) if constraints else ())]
        for seen in self._learned.values() if use_learned else ():
            free = seen.free_bps[kind.rank % len(seen.free_bps)]
            credit = wanted.leaving_bps * (seen.arc in wanted.leaving)
            if now - seen.at_s < self._max_age_s and (
                free == UNUSABLE or free + credit < wanted.bps
            ):
                excluded.append(seen.arc)
        for own in self._links.arcs:
            is_full = self._links.missing(own, (wanted.lsp, kind), wanted.bps)
            may_borrow = self.tries_full_links and not use_learned
            if (is_full and not may_borrow) or not self._is_usable(own, now):
                excluded.append(own)
        for passed in wanted.route:
            excluded += [arc.index for arc in self._topology.arcs_into[arcs[passed].source]]
        if through:
            steps = set(pairwise(through))
            excluded += [arc.index for arc in arcs if (arc.source, arc.target) not in steps]
        for index in excluded:
            costs[index] = None
        via = constraints.via if constraints else ()
        path = routing.cheapest_path(self._topology, self._router, destination, costs, via)
        return tuple(arc.index for arc in path) if path else None

    def _is_usable(self, arc: int, now: float) -> bool:
        return arc not in self._links.down and not self.is_silent(arc, now)

    def _own_state(self, arc: int, now: float) -> tuple[int, ...]:
        if not self._is_usable(arc, now):
            return (UNUSABLE,)
        return self._links.free[arc][: self._classes_advertised]


class AgentNode:
    """The state that an agent's ingress and transit roles share.

    `boot` is the number of agents that this router has had before.
    """

    def __init__(
        self,
        topology: Topology,
        limits: ClassLimits,
        timers: Timers,
        php: bool,
        router: str,
        boot: int,
        now: float,
        diffserv: DiffServ,
    ) -> None:
        self.topology = topology
        self.timers = timers
        self.php = php
        self.diffserv = diffserv
        self.arcs = topology.arcs
        self.router = router
        self.boot = boot
        self.now = now
        self.links = LocalLinks(topology, router, limits)
        self.view = LinkStateView(topology, limits, router, self.links, timers.lease_s)
        self.outbox: list[tuple[Arc, Message]] = []
        self.reports: list[Report] = []
        self._scheduled: list[tuple[float, int, Callable[[], None]]] = []
        self._serial = itertools.count()

    def send(self, arc: int, message: Message) -> None:
        """Queue a message. Refreshes carry no link state, so news spreads only with real work."""
        if arc not in self.links.down:
            if message.purpose != "refresh" or message.fault:
                message = message._replace(view=self.view.advertisement(self.now))
            self.outbox.append((self.arcs[arc], message))

    def at(self, due: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._scheduled, (due, next(self._serial), action))

    def soon(self, action: Callable[[], None]) -> None:
        """Run an action after the current one, in the order of the calls."""
        self.at(self.now, action)

    @property
    def due(self) -> float | None:
        return self._scheduled[0][0] if self._scheduled else None

    def advance(self, now: float) -> None:
        self.now = now
        while self._scheduled and self._scheduled[0][0] <= now:
            heapq.heappop(self._scheduled)[2]()
