"""NetworkX's node-link JSON, with demands as topohub writes them."""

from typing import Any

from experiments.scenario.imports import values
from experiments.scenario.imports.attributes import Attributes
from experiments.scenario.imports.draft import Draft, DraftDemand, fault
from experiments.scenario.imports.graphs import Edge, Graph, Node, draft_of
from experiments.scenario.imports.json_tree import objects, read_json
from experiments.scenario.imports.source import Source


def read(source: Source) -> Draft:
    path = source.path
    data = read_json(path)
    lists = [key for key in ("links", "edges") if key in data]
    if "nodes" not in data or len(lists) != 1:
        raise fault(path, None, "node-link JSON has `nodes`, and either `links` or `edges`")
    about = data["graph"] if isinstance(data.get("graph"), dict) else {}
    graph = Graph(Attributes(about))
    for place, node in enumerate(objects(path, data, "nodes")):
        graph.nodes.append(Node(_key(node.get("id", node.get("name", place))), Attributes(node)))
    edges = objects(path, data, lists[0], "source", "target")
    places = _places(graph.nodes, edges)
    for edge in edges:
        a, b = (places.get(key, key) for key in (_key(edge["source"]), _key(edge["target"])))
        graph.edges.append(Edge(a, b, Attributes(edge), data.get("directed") is True))
    draft = draft_of(source, graph)
    _add_demands(draft, about.get("demands") or {})
    return draft


def _key(value: object) -> str:
    """A node of a grid is a tuple, which JSON makes a list."""
    return "-".join(map(_key, value)) if isinstance(value, list) else str(value)


def _places(nodes: list[Node], edges: list[dict[str, Any]]) -> dict[str, str]:
    """NetworkX 1 and D3 give a link's ends by their place in the list of nodes."""
    numbered = all(type(edge[end]) is int for edge in edges for end in ("source", "target"))
    if not numbered or any(node.key.isdigit() for node in nodes):
        return {}
    return {str(place): node.key for place, node in enumerate(nodes)}


def _add_demands(draft: Draft, rows: object) -> None:
    if not isinstance(rows, dict) or not all(isinstance(row, dict) for row in rows.values()):
        draft.notes.append("Left out `demands`, which is not of the form {from: {to: rate}}.")
        return
    for a, row in rows.items():
        for b, value in row.items():
            with draft.reading(None, f"the demand from {values.shown(a)} to {values.shown(b)}"):
                draft.demands.append(DraftDemand(a, b, values.amount(value)))
