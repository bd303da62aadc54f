"""Where the routers, the links and the text go on a map.

A point is a complex number, with y downwards.
"""

import cmath
import copy
import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import networkx
import numpy

from controllers.topology import Topology
from experiments.report.wording import shorten

MOST_ROUTERS, MOST_LINKS = 400, 1200
"""A map with more than this is unreadable on a page."""
POSTER_ROUTERS, POSTER_LINKS = 1500, 5000

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))

_CELL = 3
_AROUND = (-1j, 1j, 1, -1, 0.8 - 0.8j, -0.8 - 0.8j, 0.8 + 0.8j, -0.8 + 0.8j)


@dataclass(frozen=True)
class LinkCurve:
    """The curve of a link, whose middle lies `bend` to the right of the straight line."""

    start: complex
    end: complex
    bend: float = 0.0

    @property
    def length(self) -> float:
        return abs(self.end - self.start) or 1.0

    def reversed(self) -> "LinkCurve":
        return LinkCurve(self.end, self.start, -self.bend)

    def heading(self, t: float) -> complex:
        turn = 1 + 4j * self.bend * (1 - 2 * t) / self.length
        return cmath.rect(1, cmath.phase((self.end - self.start) * turn))

    def at(self, t: float, right: float = 0.0) -> complex:
        """The point a share `t` of the way along, and `right` to the side."""
        along = t + 4j * self.bend * t * (1 - t) / self.length
        return self.start + (self.end - self.start) * along + 1j * right * self.heading(t)


@dataclass(frozen=True)
class Layout:
    """A `small` map is drawn to fit beside another. `radius` is the radius of a router."""

    width: float
    height: float
    small: bool
    radius: float
    points: dict[str, complex]
    curves: list[LinkCurve]

    def curve(self, link: int, source: str) -> LinkCurve:
        """The link's curve, starting from the router `source`."""
        curve = self.curves[link]
        return curve if curve.start == self.points[source] else curve.reversed()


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
    area = complex(width, most_height) - 2 * margin
    placed = all(router.position for router in topology.routers.values())
    points = _fit(_positions(topology), area, most_stretch=1.4 if placed else 2.2)
    gap = min(
        120.0 if size <= 20 and not small else 78.0, 0.62 * math.sqrt(area.real * area.imag / size)
    )
    points = _spread(points, gap, area)
    radius = 12 if short_names and size <= 30 else 7 if size <= 80 else 4.5
    curves = _curves(topology, points, radius)
    heights = [p.imag for p in (*points.values(), *(curve.at(0.5) for curve in curves))]
    shift = margin - 1j * min(heights)
    return Layout(
        width=width,
        height=round(max(heights) - min(heights) + 2 * margin.imag),
        small=small,
        radius=radius,
        points={name: point + shift for name, point in points.items()},
        curves=[LinkCurve(curve.start + shift, curve.end + shift, curve.bend) for curve in curves],
    )


def _positions(topology: Topology) -> dict[str, complex]:
    """The positions that the topology gives. Other routers get theirs from a spring layout."""
    routers = topology.routers.values()
    given = {r.name: complex(*r.position).conjugate() for r in routers if r.position}
    if len(set(given.values())) < 2:
        given = {}  # A single position says nothing about the shape of the network.
    if len(given) == len(routers):
        return given
    graph: networkx.Graph[str] = networkx.Graph()
    graph.add_nodes_from(topology.routers)
    graph.add_edges_from(link.between for link in topology.links)
    parts = [min(part) for part in networkx.connected_components(graph)]
    graph.add_edges_from(pairwise(parts))  # Keeps unconnected parts from drifting far apart.
    rounds = 250 if len(routers) <= 80 else 60
    if not given:
        tries = [_springs(graph, rounds, seed) for seed in range(6 if len(routers) <= 40 else 1)]
        return _rotate_to_landscape(min(tries, key=lambda points: _tangle(graph, points)))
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
    """Put each router that has no position at the centre of its neighbours.

    This is for a map that is nearly full, where a spring layout would push such routers far out.
    """
    points = {name: given.get(name, 0.5 + 0.5j) for name in graph}
    for _ in range(100):
        for name in (name for name in graph if name not in given):
            points[name] = sum(points[other] for other in graph[name]) / len(graph[name])
    return points


def _springs(graph: "networkx.Graph[str]", rounds: int, seed: int) -> dict[str, complex]:
    found = networkx.spring_layout(graph, iterations=rounds, seed=seed)
    return {name: complex(*found[name]) for name in graph}


def _tangle(graph: "networkx.Graph[str]", points: dict[str, complex]) -> float:
    """The total length of the links, relative to the size of the drawing. Less is tidier."""
    size = sum(abs(point) for point in points.values()) or 1
    return sum(abs(points[a] - points[b]) for a, b in graph.edges) / size


def _rotate_to_landscape(points: dict[str, complex]) -> dict[str, complex]:
    """Turn the long axis across the page, with the first router on the left."""
    turn = cmath.rect(1, -cmath.phase(sum(point**2 for point in points.values())) / 2)
    if (next(iter(points.values())) * turn).real > 0:
        turn = -turn
    return {name: point * turn for name, point in points.items()}


def _fit(points: dict[str, complex], area: complex, most_stretch: float = 1) -> dict[str, complex]:
    """Scale the points into `area` and centre them. One axis is stretched a little if it helps."""
    xs, ys = [p.real for p in points.values()], [p.imag for p in points.values()]
    across = area.real / (max(xs) - min(xs)) if max(xs) > min(xs) else math.inf
    down = area.imag / (max(ys) - min(ys)) if max(ys) > min(ys) else math.inf
    if across == down == math.inf:
        return dict.fromkeys(points, area / 2)
    across, down = min(across, down * most_stretch), min(down, across * most_stretch)
    x, y = (max(xs) + min(xs)) / 2, (max(ys) + min(ys)) / 2
    return {
        name: complex((p.real - x) * across, (p.imag - y) * down) + area / 2
        for name, p in points.items()
    }


def _spread(points: dict[str, complex], gap: float, area: complex) -> dict[str, complex]:
    """Push apart routers that are closer than `gap`. A small nudge separates equal positions."""
    nudges = 0.02 * numpy.exp(1j * _GOLDEN_ANGLE * numpy.arange(len(points)))
    places = numpy.array(list(points.values())) + nudges
    for _ in range(40):
        apart = places[:, None] - places[None, :]
        distance = numpy.maximum(numpy.abs(apart), 1e-9)
        push = (apart / distance * numpy.maximum(gap - distance, 0)).sum(axis=1)
        if numpy.abs(push).max() < 0.5:
            break
        places += 0.35 * push / numpy.maximum(1, numpy.abs(push) / gap)
        places = places.real.clip(0, area.real) + 1j * places.imag.clip(0, area.imag)
    return dict(zip(points, map(complex, places + nudges), strict=True))


def _curves(topology: Topology, points: dict[str, complex], radius: float) -> list[LinkCurve]:
    """Fan out parallel links, and bend a link that would seem to stop at a router on its way."""
    bundles = defaultdict(list)
    for index, link in enumerate(topology.links):
        bundles[min(link.between), max(link.between)].append(index)
    places = numpy.array(list(points.values()))
    curves = {}
    for (a, b), links in bundles.items():
        straight = LinkCurve(points[a], points[b])
        seen = (places - straight.start) / straight.heading(0)
        beside = seen[(seen.real > radius) & (seen.real < straight.length - radius)]
        bulge = 4 * beside.real / straight.length * (1 - beside.real / straight.length)
        bends = (0, 16, -16, 30, -30, 46, -46, 64, -64)
        clear = (b for b in bends if (numpy.abs(beside.imag - b * bulge) > radius + 7).all())
        middle, step = next(clear, 0), min(36, straight.length / 6, 130 / len(links))
        for rank, index in enumerate(links):
            bend = middle + step * (rank - (len(links) - 1) / 2)
            curves[index] = LinkCurve(straight.start, straight.end, bend)
    return [curves[index] for index in range(len(topology.links))]


@dataclass(frozen=True)
class Text:
    """Words centred on `at`, in a box of `size`."""

    words: str
    at: complex
    size: complex
    font: float


def extent(words: str, font: float) -> complex:
    """The size of the text's box. It is an estimate, since the browser chooses the font."""
    ems = sum(
        1.0 if unicodedata.east_asian_width(c) in "WF" or c in "%MWm" else 0.57 for c in words
    )
    return complex(ems * font + 5, font + 3)


class TextPlacer:
    """Finds places for text on a map, so that no text covers another.

    The map is a grid of cells. The placer knows which are taken, and how many links cross each.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._taken: set[tuple[int, int]] = set()
        self._crossed: Counter[tuple[int, int]] = Counter()
        for point in layout.points.values():
            self.take(point, 2 * layout.radius * (1 + 1j))
        for curve in layout.curves:
            steps = int(curve.length / (2 * _CELL)) + 1
            along = (curve.at(step / steps) for step in range(steps))
            self._crossed.update({cell for at in along for cell in _cells(at, 6 + 6j)})

    def copy(self) -> "TextPlacer":
        other = copy.copy(self)
        other._taken = set(self._taken)
        return other

    def take(self, at: complex, size: complex) -> None:
        self._taken.update(_cells(at, size))

    def on_link(self, size: complex, choices: Iterable[complex]) -> complex | None:
        """Take the first free place among `choices`, away from crossing links if possible."""

        def at_crossing(at: complex) -> bool:
            return any(self._crossed[cell] > 1 for cell in _cells(at, size))

        return self._place(size, sorted(choices, key=at_crossing))

    def beside(self, words: str, font: float, point: complex, clearance: float) -> Text | None:
        """Take the place around `point` that is clearest of links and of other routers."""
        size = extent(words, font)
        reach = size / 2 + clearance * (1 + 1j)
        others = [p for p in self._layout.points.values() if 0 < abs(p - point) < size.real + 60]

        def clutter(at: complex) -> int:
            near = sum(
                abs((p - at).real) < reach.real + 14 and abs((p - at).imag) < reach.imag + 14
                for p in others
            )
            return sum(cell in self._crossed for cell in _cells(at, size)) + 30 * near

        choices = [point + complex(s.real * reach.real, s.imag * reach.imag) for s in _AROUND]
        at = self._place(size, sorted(choices, key=clutter))
        return None if at is None else Text(words, at, size, font)

    def router_names(self) -> dict[str, Text]:
        """A name goes inside its router if it fits, or else beside it. Some find no place."""
        layout, names = self._layout, {}
        font = 12 if layout.radius > 5 else 9
        for name, point in layout.points.items():
            if layout.radius > 10 and extent(name, 11).real <= 2 * layout.radius + 4:
                names[name] = Text(name, point, 0, 11)
                continue
            for most in (22, 12):
                if text := self.beside(shorten(name, most), font, point, layout.radius + 4):
                    names[name] = text
                    break
        return names

    def _place(self, size: complex, choices: Iterable[complex]) -> complex | None:
        at = next((at for at in choices if self._is_free(at, size)), None)
        if at is not None:
            self.take(at, size)
        return at

    def _is_free(self, at: complex, size: complex) -> bool:
        low, high = at - size / 2, at + size / 2
        inside = min(low.real, low.imag, self._layout.width - high.real) >= 0
        inside = inside and high.imag <= self._layout.height
        return inside and self._taken.isdisjoint(_cells(at, size))


def _cells(at: complex, size: complex) -> Iterator[tuple[int, int]]:
    low, high = (at - size / 2) / _CELL, (at + size / 2) / _CELL
    for x in range(round(low.real), round(high.real)):
        for y in range(round(low.imag), round(high.imag)):
            yield x, y
