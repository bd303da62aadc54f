"""Makes a draft from a graph whose nodes and edges have freely named attributes.

The readers in `graph_formats` share this code.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from controllers.units import count
from experiments.scenario.imports import values
from experiments.scenario.imports.draft import (
    Draft,
    DraftLink,
    DraftRate,
    DraftRouter,
    Position,
    first_few,
)
from experiments.scenario.imports.source import Source
from experiments.scenario.imports.values import Heading, labelled_rate
from experiments.scenario.reading.names import clean_name

_USUAL = {
    "capacity": ("capacity", "bandwidth", "bw", "speed"),
    "delay": ("delay", "latency"),
    "length": ("length", "distance", "dist"),
    "metric": ("metric", "igpmetric", "igpcost", "cost", "weight"),
}
"""The usual names of each quantity, in order of preference. They win over other synonyms."""
_SUGGESTIVE = {
    "capacity": re.compile(r"(?i)capac|bandw|bw|speed|rate|bps"),
    "delay": re.compile(r"(?i)delay|latenc|rtt"),
}

_ZOO_UNITS = {"K": 10**3, "M": 10**6, "G": 10**9}
_LABELS = ("linklabel", "linktype", "label", "edgelabel")
_SERIAL = re.compile(r"(?i)[et]([0-9]+)")
_UNBUILT = re.compile(r"(?i)future|plan|construct|propos")
_LONGITUDES, _LATITUDES = ("longitude", "lon", "lng", "long"), ("latitude", "lat")


class Attributes:
    """The attributes of a graph, a node or an edge.

    A lookup ignores letter case and punctuation. An empty attribute counts as absent.
    """

    def __init__(self, given: Mapping[str, object]) -> None:
        self._written = {
            key: value
            for key, value in given.items()
            if value is not None and str(value).strip().lower() not in ("", "nan")
        }
        self._given = {
            re.sub(r"[\W_]", "", key).lower(): value for key, value in self._written.items()
        }

    def first(self, *keys: str) -> object | None:
        return next((self._given[key] for key in keys if key in self._given), None)

    def text(self, *keys: str) -> str | None:
        value = self.first(*keys)
        return None if value is None or isinstance(value, list | dict) else str(value)

    def number(self, *keys: str) -> float | None:
        value = self.first(*keys)
        return None if value is None else values.number(value)

    def quantity(self, kind: str, graph: "Attributes") -> tuple[object | None, str | None]:
        """A value and its unit, from its name or from an attribute such as `capacity_unit`."""
        usual, found = _USUAL[kind], []
        for key, value in self._written.items():
            name = Heading.of(key)
            if name.word in usual:
                found.append((usual.index(name.word), name, value))
            elif self._means(name, kind) and _is_numeral(value):
                found.append((len(usual), name, value))
        if not found:
            return None, None
        _, name, value = min(found, key=lambda each: (not each[1].unit, each[0]))
        keys = [word + ending for word in (name.word, *usual) for ending in ("unit", "units")]
        return value, name.unit or self.text(*keys) or graph.text(*keys)

    def suggesting(self, kind: str) -> list[str]:
        """The names of numeric attributes that the user may have meant as this quantity."""
        named = filter(_SUGGESTIVE[kind].search, self._written)
        return [key for key in named if _is_numeral(self._written[key])]

    def _means(self, name: Heading, kind: str) -> bool:
        """Whether the attribute holds this kind of quantity.

        In a graph, `value` is a line's width. The Zoo's LinkSpeed is read elsewhere, with
        LinkSpeedUnits.
        """
        if name.word == "value" or (name.word == "linkspeed" and self.first("linkspeedunits")):
            return False
        return kind == ("capacity" if name.role == "bandwidth" else name.role)


def _is_numeral(value: object) -> bool:
    return bool(re.match(r"\s*\.?[0-9]", str(value)))


@dataclass(frozen=True)
class GraphNode:
    key: str
    attributes: Attributes
    line: int | None = None


@dataclass(frozen=True)
class GraphEdge:
    source: str
    target: str
    attributes: Attributes
    directed: bool
    line: int | None = None


@dataclass
class Graph:
    attributes: Attributes
    nodes: list[GraphNode] = field(default_factory=list)
    edges: list[GraphEdge] = field(default_factory=list)


def draft_of(source: Source, graph: Graph) -> Draft:
    about = graph.attributes
    draft = Draft(source.path, about.text("name", "label"), about.text("description") or "")
    if network := about.text("network"):
        facts = network, about.text("geolocation"), (about.text("dateyear") or "").lstrip("0")
        draft.description = draft.description or ", ".join(filter(None, facts)) + "."
    _add_routers(draft, graph.nodes)
    _add_links(draft, graph, by_label=not source.options().capacity)
    _note_zoo_marks(draft, graph)
    return draft


def _add_routers(draft: Draft, nodes: list[GraphNode]) -> None:
    """If any node has a longitude, the coordinates of a drawing are ignored."""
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
            return None  # Here `position` means something other than coordinates.
        x, y = map(values.number, parts[:2])
    else:
        x, y = own.number("x"), own.number("y")
    return None if x is None or y is None else (x, y)


def _add_links(draft: Draft, graph: Graph, by_label: bool) -> None:
    labels, ignored = [], []
    bare_delays = bare_lengths = False
    serial = _are_numbered(graph.edges)
    for edge in graph.edges:
        own = edge.attributes
        link = f"link {values.shown(edge.source)} - {values.shown(edge.target)}"
        with draft.reading(edge.line, f"the capacity of {link}"):
            capacity = _capacity(own, graph.attributes)
        if capacity is None:
            ignored += own.suggesting("capacity")
        for label in filter(None, map(own.text, _LABELS)) if by_label else ():
            if serial and _SERIAL.fullmatch(label):
                continue
            if capacity is None and (capacity := labelled_rate(label)):
                labels.append(clean_name(label))
        with draft.reading(edge.line, f"the delay of {link}"):
            value, unit = own.quantity("delay", graph.attributes)
            delay = None if value is None else values.seconds(value, unit or "ms")
            bare_delays |= values.is_number(value) and not unit
        if delay is None:
            ignored += own.suggesting("delay")
        with draft.reading(edge.line, f"the length of {link}"):
            value, unit = own.quantity("length", graph.attributes)
            length = None if value is None or delay is not None else values.kilometres(value, unit)
            bare_lengths |= length is not None and values.is_number(value) and not unit
        with draft.reading(edge.line, f"the metric or queue of {link}"):
            value, _ = own.quantity("metric", graph.attributes)
            metric = None if value is None else values.number(value)
            queue = own.number("queue", "maxqueuesize")
        packets = None if queue is None else round(queue)
        settings = capacity, delay, metric, packets, length
        draft.links.append(
            DraftLink(edge.source, edge.target, *settings, edge.directed, line=edge.line)
        )
    if labels:
        draft.notes.append(
            f"No speed but a label is given for {count(len(labels), 'link')}: "
            f"assumed the capacity that it names ({first_few(labels)})."
        )
    if ignored:
        draft.notes.append(
            f"Ignored what may be a capacity or a delay ({first_few(map(clean_name, ignored))}): "
            "to use it, name it as in `capacity_mbps` or `delay_ms`."
        )
    if bare_delays:
        draft.notes.append("Delays have no unit: read as milliseconds.")
    if bare_lengths:
        draft.notes.append("Lengths have no unit: read as kilometres.")


def _are_numbered(edges: list[GraphEdge]) -> bool:
    """Whether labels are serial numbers. Beside an `e2`, the label `e1` is not an E1 line."""
    found = (_SERIAL.fullmatch(edge.attributes.text("label", "edgelabel") or "") for edge in edges)
    return any(match and match[1] not in ("1", "3") for match in found)


def _capacity(own: Attributes, graph: Attributes) -> DraftRate | None:
    if (raw := own.number("linkspeedraw")) is not None:
        return raw
    factor = _ZOO_UNITS.get((own.text("linkspeedunits") or "").strip().upper())
    if factor and values.is_number(speed := own.first("linkspeed")):
        return values.number(speed) * factor
    value, unit = own.quantity("capacity", graph)
    return None if value is None else values.amount(value, unit)


def _note_zoo_marks(draft: Draft, graph: Graph) -> None:
    """The Zoo is traced from maps, so not every node is a router, nor every edge in service."""
    nodes = [node.attributes for node in graph.nodes]
    for key, mark, meaning in (
        ("internal", "0", "another network"),
        ("hyperedge", "1", "a junction of lines"),
    ):
        if marked := sum(own.text(key) == mark for own in nodes):
            draft.notes.append(f"Made a router of {count(marked, 'node')} marked as {meaning}.")
    states = [edge.attributes.text("linkstatus") or "" for edge in graph.edges]
    if unbuilt := [clean_name(state) for state in states if _UNBUILT.search(state)]:
        draft.notes.append(
            f"Kept {count(len(unbuilt), 'link')} not yet built ({first_few(unbuilt)})."
        )
