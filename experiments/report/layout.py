"""Where the routers and links go on a map. A point is a complex number, with y downwards."""

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import networkx
import numpy

from controllers.topology import Topology

MOST_ROUTERS, MOST_LINKS = 400, 1200
"""Beyond these a map on a page cannot be read."""
POSTER_ROUTERS, POSTER_LINKS = 1500, 5000

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@dataclass(frozen=True)
class Wire:
    """The curve of a link, whose middle lies `bend` to the right of the straight line."""

    start: complex
    end: complex
    bend: float = 0.0

    @property
    def length(self) -> float:
        return abs(self.end - self.start) or 1.0

    def reversed(self) -> "Wire":
        return Wire(self.end, self.start, -self.bend)

    def heading(self, t: float) -> complex:
        turn = 1 + 4j * self.bend * (1 - 2 * t) / self.length
        return cmath.rect(1, cmath.phase((self.end - self.start) * turn))

    def at(self, t: float, right: float = 0.0) -> complex:
        """The point a share `t` of the way along, and `right` to the side."""
        along = t + 4j * self.bend * t * (1 - t) / self.length
        return self.start + (self.end - self.start) * along + 1j * right * self.heading(t)


@dataclass(frozen=True)
class Layout:
    """A `small` map is drawn to sit beside another. `radius` is that of a router."""

    width: float
    height: float
    small: bool
    radius: float
    points: dict[str, complex]
    wires: list[Wire]

    def wire(self, link: int, source: str) -> Wire:
        """The link's curve as seen from one of its ends."""
        wire = self.wires[link]
        return wire if wire.start == self.points[source] else wire.reversed()


def lay_out(topology: Topology, poster: bool = False) -> Layout | None:
    """The same layout every time, or None for a network too large to draw.

    A `poster` need not fit a page, and grows with the network.
    """
    size = len(topology.routers)
    most_routers, most_links = (
        (POSTER_ROUTERS, POSTER_LINKS) if poster else (MOST_ROUTERS, MOST_LINKS)
    )
    if not 0 < size <= most_routers or len(topology.links) > most_links:
        return None
    short_names = all(len(name) <= 3 for name in topology.routers)
    small = size <= (14 if short_names else 6) and len(topology.links) <= 20
    width, most_height = (560, 400) if small else (1040, 520 if size <= 20 else 900)
    if poster and size > 100:
        width, most_height = (round(side * math.sqrt(size / 100)) for side in (width, most_height))
    margin = 28 + 34j if short_names else 62 + 36j
    room = complex(width, most_height) - 2 * margin
    placed = all(router.position for router in topology.routers.values())
    points = _fit(_positions(topology), room, most_stretch=1.4 if placed else 2.2)
    gap = min(
        120.0 if size <= 20 and not small else 78.0, 0.62 * math.sqrt(room.real * room.imag / size)
    )
    points = _spread(points, gap, room)
    radius = 12 if short_names and size <= 30 else 7 if size <= 80 else 4.5
    wires = _wires(topology, points, radius)
    heights = [p.imag for p in (*points.values(), *(wire.at(0.5) for wire in wires))]
    shift = margin - 1j * min(heights)
    return Layout(
        width=width,
        height=round(max(heights) - min(heights) + 2 * margin.imag),
        small=small,
        radius=radius,
        points={name: point + shift for name, point in points.items()},
        wires=[Wire(wire.start + shift, wire.end + shift, wire.bend) for wire in wires],
    )


def _positions(topology: Topology) -> dict[str, complex]:
    """The positions given, and for the other routers those of a spring layout around them."""
    routers = topology.routers.values()
    given = {r.name: complex(*r.position).conjugate() for r in routers if r.position}
    if len(set(given.values())) < 2:
        given = {}  # One place says nothing about the shape of the network.
    if len(given) == len(routers):
        return given
    graph: networkx.Graph[str] = networkx.Graph()
    graph.add_nodes_from(topology.routers)
    graph.add_edges_from(link.between for link in topology.links)
    parts = [min(part) for part in networkx.connected_components(graph)]
    graph.add_edges_from(pairwise(parts))  # Or unconnected parts would push each other far away.
    rounds = 250 if len(routers) <= 80 else 60
    if not given:
        tries = [_springs(graph, rounds, seed) for seed in range(6 if len(routers) <= 40 else 1)]
        return _lengthwise(min(tries, key=lambda points: _slack(graph, points)))
    given = _fit(given, 1 + 1j)
    if 4 * len(given) >= 3 * len(routers):
        return _among_neighbours(graph, given)
    lengths = [abs(given[a] - given[b]) for a, b in graph.edges if a in given and b in given]
    found = networkx.spring_layout(
        graph,
        k=0.6 * median([length for length in lengths if length] or [len(routers) ** -0.5]),
        pos={name: (point.real, point.imag) for name, point in given.items()},
        fixed=list(given),
        iterations=rounds,
        seed=1,
    )
    # The springs can throw a router far out, which would shrink the rest of the map.
    return {name: complex(*numpy.clip(found[name], -0.1, 1.1)) for name in topology.routers}


def _among_neighbours(
    graph: "networkx.Graph[str]", given: dict[str, complex]
) -> dict[str, complex]:
    """For a few routers on a map that is nearly full, where springs would push them far out."""
    points = {name: given.get(name, 0.5 + 0.5j) for name in graph}
    for _ in range(100):
        for name in (name for name in graph if name not in given):
            points[name] = sum(points[other] for other in graph[name]) / len(graph[name])
    return points


def _springs(graph: "networkx.Graph[str]", rounds: int, seed: int) -> dict[str, complex]:
    found = networkx.spring_layout(graph, iterations=rounds, seed=seed)
    return {name: complex(*found[name]) for name in graph}


def _slack(graph: "networkx.Graph[str]", points: dict[str, complex]) -> float:
    """The length of the links against the size of the drawing. A tangle makes it greater."""
    size = sum(abs(point) for point in points.values()) or 1
    return sum(abs(points[a] - points[b]) for a, b in graph.edges) / size


def _lengthwise(points: dict[str, complex]) -> dict[str, complex]:
    """Turn the long axis across the page, with the first router on the left."""
    turn = cmath.rect(1, -cmath.phase(sum(point**2 for point in points.values())) / 2)
    if (next(iter(points.values())) * turn).real > 0:
        turn = -turn
    return {name: point * turn for name, point in points.items()}


def _fit(points: dict[str, complex], room: complex, most_stretch: float = 1) -> dict[str, complex]:
    """Scale into the room and centre there, stretching one axis a little if that helps."""
    xs, ys = [p.real for p in points.values()], [p.imag for p in points.values()]
    across = room.real / (max(xs) - min(xs)) if max(xs) > min(xs) else math.inf
    down = room.imag / (max(ys) - min(ys)) if max(ys) > min(ys) else math.inf
    if across == down == math.inf:
        return dict.fromkeys(points, room / 2)
    across, down = min(across, down * most_stretch), min(down, across * most_stretch)
    x, y = (max(xs) + min(xs)) / 2, (max(ys) + min(ys)) / 2
    return {
        name: complex((p.real - x) * across, (p.imag - y) * down) + room / 2
        for name, p in points.items()
    }


def _spread(points: dict[str, complex], gap: float, room: complex) -> dict[str, complex]:
    """Push apart routers that are closer than `gap`. A small nudge parts those in one place."""
    nudges = 0.02 * numpy.exp(1j * _GOLDEN_ANGLE * numpy.arange(len(points)))
    places = numpy.array(list(points.values())) + nudges
    for _ in range(40):
        apart = places[:, None] - places[None, :]
        distance = numpy.maximum(numpy.abs(apart), 1e-9)
        push = (apart / distance * numpy.maximum(gap - distance, 0)).sum(axis=1)
        if numpy.abs(push).max() < 0.5:
            break
        places += 0.35 * push / numpy.maximum(1, numpy.abs(push) / gap)
        places = places.real.clip(0, room.real) + 1j * places.imag.clip(0, room.imag)
    return dict(zip(points, map(complex, places + nudges), strict=True))


def _wires(topology: Topology, points: dict[str, complex], radius: float) -> list[Wire]:
    """Fan out parallel links, and bend a link that would seem to stop at a router on its way."""
    bundles = defaultdict(list)
    for index, link in enumerate(topology.links):
        bundles[min(link.between), max(link.between)].append(index)
    places = numpy.array(list(points.values()))
    wires = {}
    for (a, b), links in bundles.items():
        straight = Wire(points[a], points[b])
        seen = (places - straight.start) / straight.heading(0)
        beside = seen[(seen.real > radius) & (seen.real < straight.length - radius)]
        bulge = 4 * beside.real / straight.length * (1 - beside.real / straight.length)
        bends = (0, 16, -16, 30, -30, 46, -46, 64, -64)
        clear = (b for b in bends if (numpy.abs(beside.imag - b * bulge) > radius + 7).all())
        middle, step = next(clear, 0), min(36, straight.length / 6, 130 / len(links))
        for rank, index in enumerate(links):
            bend = middle + step * (rank - (len(links) - 1) / 2)
            wires[index] = Wire(straight.start, straight.end, bend)
    return [wires[index] for index in range(len(topology.links))]
