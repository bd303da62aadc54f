"""GraphML, as the Topology Zoo, NetworkX, Gephi and yEd write it."""

from collections.abc import Iterator
from pathlib import Path

from controllers.units import count
from experiments.scenario.imports import values
from experiments.scenario.imports.attributes import Attributes
from experiments.scenario.imports.draft import Draft, fault
from experiments.scenario.imports.graphs import Edge, Graph, Node, draft_of
from experiments.scenario.imports.source import Source
from experiments.scenario.imports.xml_tree import Element, read_xml


def read(source: Source) -> Draft:
    path = source.path
    root = read_xml(path)
    if root.tag != "graphml":
        raise fault(path, root.line, f"<{root.tag}> starts neither GraphML nor an SNDlib network")
    if not (graphs := root.named("graph")):
        raise fault(path, root.line, "there is no <graph> in this file")
    if hyperedge := next(graphs[0].below("hyperedge"), None):
        raise fault(path, hyperedge.line, "a <hyperedge> is no link between two routers")
    keys = _Keys(root)
    graph = Graph(keys.attributes(graphs[0]))
    graph.edges = list(_edges(path, graphs[0], keys))
    linked = {end for edge in graph.edges for end in (edge.source, edge.target)}
    for node in graphs[0].below("node"):
        key = _required(path, node, "id")
        if key in linked or not node.named("graph"):  # Or it is only a box round other nodes.
            graph.nodes.append(Node(key, keys.attributes(node), node.line))
    draft = draft_of(source, graph)
    if len(graphs) > 1:
        draft.notes.append(f"The file holds {count(len(graphs), 'graph')}: read the first.")
    return draft


class _Keys:
    """The attributes that a file declares."""

    def __init__(self, root: Element) -> None:
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, object]] = {}
        for key in root.named("key"):
            own = key.attributes.get("id", "")
            name = self._names[own] = key.attributes.get("attr.name", own)
            if default := key.text_of("default"):
                self._defaults.setdefault(key.attributes.get("for", "all"), {})[name] = default

    def attributes(self, element: Element) -> Attributes:
        found = self._defaults.get("all", {}) | self._defaults.get(element.tag, {})
        drawn: dict[str, object] = {}
        for data in element.named("data"):
            key = data.attributes.get("key", "")
            if data.children:
                drawn |= _drawn(data)
            elif data.text:
                found[self._names.get(key, key)] = data.text
        return Attributes(drawn | found)


def _drawn(data: Element) -> dict[str, object]:
    """yEd keeps a label and a place among its graphics, with y downwards."""
    drawn: dict[str, object] = {"label": data.text_of("NodeLabel") or data.text_of("EdgeLabel")}
    if box := next(data.below("Geometry"), None):
        x, y = box.attributes.get("x", ""), box.attributes.get("y", "")
        if values.is_number(x) and values.is_number(y):
            drawn |= {"x": x, "y": -float(y)}
    return drawn


def _edges(path: Path, top: Element, keys: _Keys) -> Iterator[Edge]:
    for graph in (top, *top.below("graph")):
        by_default = "true" if graph.attributes.get("edgedefault") == "directed" else "false"
        for edge in graph.named("edge"):
            directed = edge.attributes.get("directed", by_default) in ("true", "1")
            source, target = (_required(path, edge, end) for end in ("source", "target"))
            yield Edge(source, target, keys.attributes(edge), directed, edge.line)


def _required(path: Path, element: Element, attribute: str) -> str:
    if attribute not in element.attributes:
        raise fault(path, element.line, f"this <{element.tag}> has no `{attribute}`")
    return element.attributes[attribute]
