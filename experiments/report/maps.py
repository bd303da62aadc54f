"""The shapes of the two maps of a run: the path of each LSP, and the load on each link."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from experiments.report import palette
from experiments.report.digest import Digest
from experiments.report.layout import Layout, Wire
from experiments.report.lettering import Sheet, Text, extent
from experiments.report.links import Load, downtimes, parallel_mark
from experiments.report.wording import DASH, rate
from experiments.run.results import FlowResult
from experiments.scenario.model import Scenario

_Leg = tuple[int, str]
"""A link, by its position in the topology, and the router at which a packet enters it."""


@dataclass(frozen=True)
class Cable:
    about: str
    curve: str
    middle: complex
    down: str | None


@dataclass(frozen=True)
class Trail:
    """One LSP. `former` is the links that it used earlier in the run and no longer does."""

    index: int
    flow: FlowResult
    pen: palette.Pen
    width: float
    curve: str
    former: str
    start: complex
    head: str
    labels: list[Text]


@dataclass(frozen=True)
class Arrow:
    """One direction of a link, which has half of its length if the other is in use too."""

    load: Load
    band: palette.Band
    width: float
    curve: str
    head: str
    figure: Text | None
    mean: str | None


@dataclass(frozen=True)
class RunMaps:
    trails: list[Trail]
    arrows: list[Arrow]
    drops: list[Text]


class Atlas:
    """What every map of a report shares, so that the policies can be compared by eye."""

    def __init__(self, scenario: Scenario, layout: Layout) -> None:
        topology = self.topology = scenario.topology
        self.layout = layout
        self._roomy = len(topology.routers) <= 20
        self._sheet = Sheet(layout)
        self.names = self._sheet.router_names()
        down = downtimes(scenario)
        self.cables = [
            Cable(
                f"{DASH.join(link.between)}{parallel_mark(topology, index)}, "
                f"{rate(link.capacity_bps / scenario.scale)}, metric {link.metric}",
                _curve(wire, 0, 1),
                wire.at(0.5),
                down.get(index),
            )
            for index, (link, wire) in enumerate(zip(topology.links, layout.wires, strict=True))
        ]
        failed = [(cable.middle, cable.down) for cable in self.cables if cable.down]
        for middle, _ in failed:
            self._sheet.take(middle, 14 + 14j)
        notes = (self._sheet.beside(when, 11, middle, 11) for middle, when in failed)
        self.failures = [note for note in notes if note]

    def draw(self, digest: Digest) -> RunMaps:
        sheet = self._sheet.copy()
        directions = Counter(load.link.link for load in digest.busy)
        arrows = [self._arrow(load, directions[load.link.link] == 1, sheet) for load in digest.busy]
        drops = []
        for arrow in arrows:
            # On a crowded map, a count beside one link could be taken for another's.
            if self._roomy and arrow.figure and (dropped := arrow.load.link.dropped):
                clearance = arrow.figure.size.real / 2 + 2
                drops.append(sheet.beside(f"{dropped:,} dropped", 11, arrow.figure.at, clearance))
        return RunMaps(list(self._trails(digest)), arrows[::-1], [text for text in drops if text])

    def _arrow(self, load: Load, alone: bool, sheet: Sheet) -> Arrow:
        link, radius = load.link, self.layout.radius
        wire = self.layout.wire(link.link - 1, link.source)
        band = palette.DROPPING if link.dropped else palette.band(load.peak_percent)
        width = min(6, 0.8 * radius)
        tip = max(0.5, 1 - (radius + 2) / wire.length) if alone else 0.5
        neck = max(tip / 2, tip - 1.6 * width / wire.length)
        figure = mean = None
        if radius > 5 or link.dropped:
            font = 11 if self._roomy else 9.5
            words = f"{load.peak_percent:.0f}" if load.peak_percent >= 1 else "<1"
            words += "%" * self._roomy
            size = extent(words, font)
            spacious = self._roomy and tip * wire.length > 60
            if spacious and load.peak_percent - link.utilization_percent >= 15:
                mean = f"mean {link.utilization_percent:.0f}"
                size = complex(extent(mean, 9).real, size.imag + 10)
            tail = radius / wire.length
            shares = (0.5, 0.6, 0.4, 0.7, 0.3, 0.8, 0.2, 0.9)
            choices = [wire.at(tail + share * (neck - tail)) for share in shares]
            if (at := sheet.on_link(size, choices)) is not None:
                figure = Text(words, at, size, font)
        head = _head(wire.at(tip), wire.at(neck - 0.005), 1.1 * width)
        return Arrow(load, band, width, _curve(wire, 0, neck), head, figure, mean)

    def _trails(self, digest: Digest) -> Iterator[Trail]:
        legs = [
            [(hop.link - 1, hop.router) for hop in flow.hops if hop.link] for flow in digest.flows
        ]
        former = self._former_legs(digest, legs)
        users: dict[int, list[tuple[int, str]]] = defaultdict(list)
        for index, (now, before) in enumerate(zip(legs, former, strict=True)):
            for link, source in now + before:
                users[link].append((index, source))
        pitch = 4.6 if len(digest.flows) <= 12 else 3.0
        sides = {}
        for link, lanes in users.items():
            # Traffic keeps right, so two LSPs stay in the same order from one link to the next.
            first = self.topology.links[link].between[0]
            lanes.sort(key=lambda lane: lane[0] + 1 if lane[1] == first else -lane[0] - 1)
            step = min(pitch, 4 * self.layout.radius / len(lanes))
            for rank, (index, source) in enumerate(lanes):
                side = step * (rank - (len(lanes) - 1) / 2)
                sides[index, link, source] = side if source == first else -side
        for index, flow in enumerate(digest.flows):
            if legs[index]:
                last, earlier = (
                    [(self.layout.wire(*leg), sides[(index, *leg)]) for leg in each[index]]
                    for each in (legs, former)
                )
                yield self._trail(index, flow, last, earlier, 0.68 * pitch)

    def _trail(
        self,
        index: int,
        flow: FlowResult,
        lanes: list[tuple[Wire, float]],
        former: list[tuple[Wire, float]],
        width: float,
    ) -> Trail:
        def inset(wire: Wire, extra: float = 0) -> float:
            return min(0.45, (self.layout.radius + 3 + extra) / wire.length)

        (first, first_side), (last, last_side) = lanes[0], lanes[-1]
        start = first.at(inset(first, 2), first_side)
        curve = f"M{_xy(start)}"
        for (wire, side), (onward, next_side) in pairwise(lanes):
            corner = (wire.at(1, side) + onward.at(0, next_side)) / 2
            curve += _bow(wire, inset(wire), 1 - inset(wire), side)
            curve += f"Q{_xy(corner)} {_xy(onward.at(inset(onward), next_side))}"
        neck = 1 - inset(last, 2.6 * width)
        curve += _bow(last, inset(last), neck, last_side)
        head = _head(last.at(1 - inset(last, -2), last_side), last.at(neck, last_side), 1.5 * width)
        labels = []
        for hop, (wire, side) in zip(flow.hops, lanes, strict=False):
            words = "/".join(map(str, hop.labels_out)) or "IP"
            labels.append(Text(words, wire.at(0.5, side), extent(words, 11), 11))
        earlier = "".join(_curve(wire, 0, 1, side) for wire, side in former)
        return Trail(index, flow, palette.pen(index), width, curve, earlier, start, head, labels)

    def _former_legs(self, digest: Digest, legs: list[list[_Leg]]) -> list[list[_Leg]]:
        """An event names only routers, so a hop over one of several parallel links is left out."""
        found: dict[str | None, set[_Leg]] = {flow.name: set() for flow in digest.flows}
        for event in digest.run.events:
            if event.path and event.flow in found:
                for a, b in pairwise(event.path):
                    if len(arcs := self.topology.arcs_between(a, b)) == 1:
                        found[event.flow].add((arcs[0].link, a))
        return [sorted(used - set(now)) for used, now in zip(found.values(), legs, strict=True)]


def _xy(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"


def _bow(wire: Wire, start: float, end: float, side: float) -> str:
    last = wire.at(end, side)
    if not wire.bend:
        return f"L{_xy(last)}"
    control = 2 * wire.at((start + end) / 2, side) - (wire.at(start, side) + last) / 2
    return f"Q{_xy(control)} {_xy(last)}"


def _curve(wire: Wire, start: float, end: float, side: float = 0) -> str:
    return f"M{_xy(wire.at(start, side))}{_bow(wire, start, end, side)}"


def _head(tip: complex, base: complex, half_width: float) -> str:
    wing = 1j * half_width * (tip - base) / (abs(tip - base) or 1)
    return f"M{_xy(tip)}L{_xy(base + wing)}L{_xy(base - wing)}Z"
