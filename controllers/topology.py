"""Routers, the links between them, and paths over those links."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

from controllers.errors import unknown
from controllers.memory import Immutable

if TYPE_CHECKING:
    import networkx

LARGEST_FRAME_BITS = 8 * 1526


@dataclass(frozen=True, slots=True)
class Router(Immutable):
    """A label-switching router. An edge router has a host behind it, so flows can end there."""

    name: str
    edge: bool = True
    position: tuple[float, float] | None = None


@dataclass(frozen=True, slots=True)
class Link(Immutable):
    """A full-duplex link. Its values hold for each direction, unless `back` has others.

    `back` is the link as seen from its second router. `srlg` names its shared-risk link groups,
    which are those of both directions. `reservable` is the share of the capacity that LSPs may
    reserve. With no `te_metric`, path computation uses `metric`, which is the IGP's.
    """

    between: tuple[str, str]
    capacity_bps: int = 10_000_000
    delay_s: float = 0.0
    metric: int = 1
    queue: int = 50
    colors: frozenset[str] = frozenset()
    srlg: frozenset[str] = frozenset()
    te_metric: int | None = None
    reservable: float = 1.0
    back: Link | None = None

    @property
    def ways(self) -> tuple[Link, Link]:
        """The values of each direction: as written, and the way back."""
        return self, self.back or self


@dataclass(frozen=True, slots=True)
class Demand(Immutable):
    """An entry of a traffic matrix: what one edge router would like to send to another."""

    source: str
    destination: str
    rate_bps: int
    name: str | None = None


@dataclass(frozen=True, slots=True)
class DemandSeries(Immutable):
    """Traffic matrices, one after the other. `rates_bps` has for each step a rate for each pair.

    `times` name the steps, if their source does, and `spacing_s` is the time between those.
    """

    pairs: tuple[tuple[str, str], ...]
    rates_bps: tuple[tuple[int, ...], ...]
    times: tuple[str, ...] = ()
    spacing_s: float | None = None

    @property
    def first(self) -> list[Demand]:
        rates = zip(self.pairs, self.rates_bps[0], strict=True)
        return [Demand(*pair, bps) for pair, bps in rates if bps]


@dataclass(frozen=True, slots=True)
class Arc(Immutable):
    """One direction of a link. Reservations, queues and routes are all per arc."""

    index: int
    source: str = field(compare=False)
    target: str = field(compare=False)
    capacity_bps: int = field(compare=False)
    delay_s: float = field(compare=False)
    metric: int = field(compare=False)
    queue: int = field(compare=False)
    number: int | None = field(default=None, compare=False)
    """The link's number, from 1, among parallel links. None if the link has no parallel one."""
    colors: frozenset[str] = field(default=frozenset(), compare=False)
    srlg: frozenset[str] = field(default=frozenset(), compare=False)
    """The link's shared-risk link groups."""

    @property
    def link(self) -> int:
        """The link's position in the topology, the same for both directions."""
        return self.index // 2

    @property
    def name(self) -> str:
        """For messages. Unlike `str`, it tells parallel links apart."""
        return f"{self} number {self.number}" if self.number else str(self)

    def drain_s(self, scale: float) -> float:
        """The time to cross the arc behind a full queue, on a link slowed `scale` times."""
        return self.delay_s + self.queue * LARGEST_FRAME_BITS * scale / self.capacity_bps

    def __str__(self) -> str:
        return f"{self.source}->{self.target}"


@dataclass(frozen=True, slots=True)
class Path(Immutable):
    """The arcs from an ingress to an egress. Unlike router names, arcs identify parallel links."""

    arcs: tuple[Arc, ...]

    @property
    def routers(self) -> tuple[str, ...]:
        return (self.arcs[0].source, *[arc.target for arc in self.arcs])

    @property
    def hops(self) -> int:
        return len(self.arcs)

    @property
    def metric(self) -> int:
        return sum(arc.metric for arc in self.arcs)

    @property
    def delay_s(self) -> float:
        return sum(arc.delay_s for arc in self.arcs)

    def __iter__(self) -> Iterator[Arc]:
        return iter(self.arcs)

    def __str__(self) -> str:
        return "-".join(self.routers)


class Topology(Immutable):
    """A network that does not change. Link `i` has arcs `2i` (as written) and `2i + 1`.

    If `shared`, both directions of a link draw on one capacity. `demands` is the traffic that came
    with the network, or the first step of its `series`. `notes` say what was assumed when it was
    read from another tool's file.
    """

    def __init__(
        self,
        name: str,
        routers: Iterable[Router],
        links: Iterable[Link],
        description: str = "",
        shared: bool = False,
        demands: Iterable[Demand] = (),
        notes: Iterable[str] = (),
        series: DemandSeries | None = None,
    ) -> None:
        self.series = series
        self.demands = tuple(demands)
        self.notes = tuple(notes)
        self.shared = shared
        self.name = name
        self.description = description
        self.routers = {router.name: router for router in routers}
        self.links = tuple(links)
        self.arcs = tuple(
            _arc(2 * i + side, link, n)
            for i, (link, n) in enumerate(_numbered(self.links))
            for side in (0, 1)
        )
        self.numbers = {name: number for number, name in enumerate(self.routers, start=1)}
        self.arcs_from: dict[str, list[Arc]] = {name: [] for name in self.routers}
        self.arcs_into: dict[str, list[Arc]] = {name: [] for name in self.routers}
        for arc in self.arcs:
            self.arcs_from[arc.source].append(arc)
            self.arcs_into[arc.target].append(arc)
        self.inward: list[list[tuple[int, int]]] = [[]] + [
            [(self.numbers[arc.source], arc.index) for arc in arcs]
            for arcs in self.arcs_into.values()
        ]
        """For searches: by router number, the source's number and the index of each incoming arc.
        """

    def but(
        self,
        shared: bool | None = None,
        demands: Iterable[Demand] | DemandSeries | None = None,
        notes: Iterable[str] | None = None,
    ) -> Topology:
        """A copy with the same routers and links, and with the given values replaced."""
        series = self.series if demands is None else None
        if isinstance(demands, DemandSeries):
            series, demands = demands, demands.first
        return Topology(
            self.name,
            self.routers.values(),
            self.links,
            self.description,
            self.shared if shared is None else shared,
            self.demands if demands is None else demands,
            self.notes if notes is None else notes,
            series,
        )

    @property
    def edge_routers(self) -> list[str]:
        return [name for name, router in self.routers.items() if router.edge]

    @cached_property
    def colors(self) -> list[str]:
        """The colours that any link has, in alphabetical order."""
        return sorted({color for arc in self.arcs for color in arc.colors})

    @cached_property
    def risk_groups(self) -> dict[str, frozenset[int]]:
        """The positions of the links in each shared-risk link group."""
        groups: dict[str, set[int]] = {}
        for index, link in enumerate(self.links):
            for name in sorted(link.srlg):
                groups.setdefault(name, set()).add(index)
        return {name: frozenset(links) for name, links in groups.items()}

    def with_metrics(self, metrics: Sequence[int]) -> Topology:
        """The same network with these metrics, by arc index. It is this one if none differs."""
        if all(arc.metric == metrics[arc.index] for arc in self.arcs):
            return self
        links = []
        for index, link in enumerate(self.links):
            there, back = link.ways
            back = replace(back, between=link.between[::-1], metric=metrics[2 * index + 1])
            links.append(replace(there, metric=metrics[2 * index], back=back))
        return Topology(self.name, self.routers.values(), links, shared=self.shared)

    def te_metric(self, arc: Arc) -> int:
        given = self.settings(arc)
        return given.te_metric or given.metric

    def reservable_bps(self, arc: Arc) -> int:
        """The most that LSPs may reserve on an arc."""
        share = self.settings(arc).reservable
        return arc.capacity_bps if share == 1 else round(share * arc.capacity_bps)

    def settings(self, arc: Arc) -> Link:
        """The values that the topology gives for this direction of a link."""
        return self.links[arc.link].ways[arc.index % 2]

    def reverse(self, arc: Arc) -> Arc:
        return self.arcs[arc.index ^ 1]

    def way_back(self, path: Path) -> Path:
        """The reverse of a path, over the same links even where there are parallel ones."""
        return Path(tuple(map(self.reverse, reversed(path.arcs))))

    def occupied(self, path: Path) -> tuple[Arc, ...]:
        """The arcs from which an LSP on this path takes bandwidth."""
        return (*path.arcs, *map(self.reverse, path.arcs)) if self.shared else path.arcs

    def arcs_between(self, source: str, target: str) -> list[Arc]:
        return [arc for arc in self.arcs_from[source] if arc.target == target]

    def leads(self, path: Path, source: str, destination: str) -> bool:
        """Whether a path has only this topology's own arcs, and joins the two without a loop."""
        if type(path) is not Path or type(path.arcs) is not tuple:
            return False
        own, seen = self.arcs, {source}
        try:
            for arc in path.arcs:
                if own[arc.index] is not arc or arc.source != source or arc.target in seen:
                    return False
                seen.add(source := arc.target)
        except (AttributeError, IndexError, TypeError):
            return False
        return source == destination and len(seen) > 1

    def route_fault(self, routers: Sequence[str], source: str, destination: str) -> str | None:
        """Why these routers are not a loop-free path between the two, or None if they are."""
        for name in routers:
            if name not in self.routers:
                return unknown("router", str(name), self.routers)
            if routers.count(name) > 1:
                return f"the path visits {name} twice"
        if len(routers) < 2 or (routers[0], routers[-1]) != (source, destination):
            return f"the path must start at {source} and end at {destination}"
        for a, b in pairwise(routers):
            if not self.arcs_between(a, b):
                return f"there is no link between {a} and {b}"
        return None

    def graph(self) -> networkx.MultiGraph[str]:
        """The routers and links as a NetworkX graph, with each link's position as its key."""
        import networkx

        graph: networkx.MultiGraph[str] = networkx.MultiGraph()
        graph.add_nodes_from(self.routers)
        for index, link in enumerate(self.links):
            graph.add_edge(*link.between, key=index)
        return graph


def _arc(index: int, link: Link, number: int | None) -> Arc:
    source, target = link.between[::-1] if index % 2 else link.between
    way = link.ways[index % 2]
    values = way.capacity_bps, way.delay_s, way.metric, way.queue
    return Arc(index, source, target, *values, number, way.colors, link.srlg)


def _numbered(links: Sequence[Link]) -> Iterator[tuple[Link, int | None]]:
    pairs = [frozenset(link.between) for link in links]
    in_all, so_far = Counter(pairs), Counter[frozenset[str]]()
    for link, pair in zip(links, pairs, strict=True):
        so_far[pair] += 1
        yield link, so_far[pair] if in_all[pair] > 1 else None
