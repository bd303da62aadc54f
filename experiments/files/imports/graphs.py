"""What GraphML, GML and node-link JSON share: nodes and edges with freely named attributes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from controllers.units import count
from experiments.files.imports import values
from experiments.files.imports.draft import Amount, Draft, DraftLink, DraftRouter
from experiments.files.imports.geography import Position
from experiments.files.imports.naming import clean
from experiments.files.imports.notes import some
from experiments.files.imports.source import Source

_CAPACITIES = ("capacity", "bandwidth", "bw", "speed")
_RATE_UNITS = {"bps": 1, "kbps": 10**3, "mbps": 10**6, "gbps": 10**9}
_ZOO_UNITS = {"K": 10**3, "M": 10**6, "G": 10**9}
_DELAYS = ("delay", "latency")
_TIME_UNITS = {"s": 1, "ms": 1e-3, "us": 1e-6, "": 1e-3}
_METRICS = ("metric", "igpmetric", "igpcost", "cost", "weight")
_LENGTHS = ("lengthkm", "distancekm", "length", "distance", "dist")
_LABELS = ("linklabel", "linktype", "label")
_LONGITUDES, _LATITUDES = ("longitude", "lon", "lng", "long"), ("latitude", "lat")


class Attributes:
    """Found whatever their case and punctuation. An empty one counts as absent."""

    def __init__(self, given: Mapping[str, object]) -> None:
        self._given = {
            re.sub(r"[\W_]", "", key).lower(): value
            for key, value in given.items()
            if value is not None and str(value).strip().lower() not in ("", "nan")
        }

    def first(self, *keys: str) -> object | None:
        return next((self._given[key] for key in keys if key in self._given), None)

    def text(self, *keys: str) -> str | None:
        value = self.first(*keys)
        return None if value is None or isinstance(value, list | dict) else str(value)

    def number(self, *keys: str) -> float | None:
        value = self.first(*keys)
        return None if value is None else values.number(value)


@dataclass(frozen=True)
class Node:
    key: str
    attributes: Attributes
    line: int | None = None


@dataclass(frozen=True)
class Edge:
    source: str
    target: str
    attributes: Attributes
    directed: bool
    line: int | None = None


@dataclass
class Graph:
    attributes: Attributes
    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)


def draft_of(source: Source, graph: Graph) -> Draft:
    about = graph.attributes
    draft = Draft(source.path, about.text("name", "label"), about.text("description") or "")
    if network := about.text("network"):
        facts = network, about.text("geolocation"), (about.text("dateyear") or "").lstrip("0")
        draft.description = draft.description or ", ".join(filter(None, facts)) + "."
    _add_routers(draft, graph.nodes)
    _add_links(draft, graph.edges, by_label=not source.options().capacity)
    return draft


def _add_routers(draft: Draft, nodes: list[Node]) -> None:
    """Where some routers have a place on Earth, the places of a drawing are of no use."""
    on_earth = any(node.attributes.first(*_LONGITUDES) is not None for node in nodes)
    paired = any(node.attributes.first("pos", "position") is not None for node in nodes)
    draft.geographic = on_earth or (None if paired else False)
    for node in nodes:
        own = node.attributes
        with draft.reading(node.line, f"the position of {values.shown(node.key)}"):
            position = _position(own, on_earth)
        edge = (own.text("edge") or "").strip().lower() not in ("false", "0")
        label = own.text("label", "name") or ("junction" if own.text("hyperedge") == "1" else None)
        draft.routers.append(DraftRouter(node.key, label, position, edge, node.line))


def _position(own: Attributes, on_earth: bool) -> Position | None:
    if on_earth:
        x, y = own.number(*_LONGITUDES), own.number(*_LATITUDES)
    elif (pair := own.first("pos", "position")) is not None:
        if isinstance(pair, dict):
            return _position(Attributes(pair), False)
        parts = pair if isinstance(pair, list) else re.findall(r"[^\s,()\[\]!]+", str(pair))
        if len(parts) not in (2, 3) or not all(map(values.is_number, parts)):
            return None  # The word has other uses.
        x, y = map(values.number, parts[:2])
    else:
        x, y = own.number("x"), own.number("y")
    return None if x is None or y is None else (x, y)


def _add_links(draft: Draft, edges: list[Edge], by_label: bool) -> None:
    labels = []
    for edge in edges:
        own = edge.attributes
        link = f"link {values.shown(edge.source)} - {values.shown(edge.target)}"
        with draft.reading(edge.line, f"the capacity of {link}"):
            capacity = _capacity(own)
        for label in filter(None, map(own.text, _LABELS)):
            if by_label and capacity is None and (capacity := values.labelled_rate(label)):
                labels.append(clean(label))
        with draft.reading(edge.line, f"the delay or length of {link}"):
            delay, length = _delay(own), own.number(*_LENGTHS)
        with draft.reading(edge.line, f"the metric or queue of {link}"):
            metric, queue = own.number(*_METRICS), own.number("queue", "maxqueuesize")
        packets = None if queue is None else round(queue)
        settings = capacity, delay, metric, packets, length
        draft.links.append(
            DraftLink(edge.source, edge.target, *settings, edge.directed, line=edge.line)
        )
    if labels:
        draft.notes.append(
            f"No speed but a label is given for {count(len(labels), 'link')}: "
            f"assumed the capacity that it names ({some(labels)})."
        )
    if any(values.is_number(edge.attributes.first(*_DELAYS)) for edge in edges):
        draft.notes.append("Delays have no unit: read as milliseconds.")
    if any(edge.attributes.first(*_LENGTHS[2:]) is not None for edge in edges):
        draft.notes.append("Lengths have no unit: read as kilometres.")


def _capacity(own: Attributes) -> Amount | None:
    if (raw := own.number("linkspeedraw")) is not None:
        return raw
    factor = _ZOO_UNITS.get((own.text("linkspeedunits") or "").strip().upper())
    if factor and values.is_number(speed := own.first("linkspeed")):
        return values.number(speed) * factor
    for unit, factor in _RATE_UNITS.items():
        if (number := own.number(*(name + unit for name in _CAPACITIES))) is not None:
            return number * factor
    value = own.first(*_CAPACITIES)
    return None if value is None else values.amount(value)


def _delay(own: Attributes) -> float | None:
    for unit, unit_s in _TIME_UNITS.items():
        if (value := own.first(*(name + unit for name in _DELAYS))) is not None:
            return values.seconds(value, unit_s)
    return None
