"""GML. NetworkX's reader refuses most of the Topology Zoo, for parallel links or like labels."""

import html
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from experiments.scenario.imports import values
from experiments.scenario.imports.attributes import Attributes
from experiments.scenario.imports.draft import Draft, fault
from experiments.scenario.imports.graphs import Edge, Graph, Node, draft_of
from experiments.scenario.imports.source import Source
from experiments.scenario.reading.limits import MAX_DEPTH, MAX_VALUES
from experiments.scenario.reading.text import read_text

_TOKEN = re.compile(r'#.*|"[^"]*"?|[\[\]]|[^\s"\[\]]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#x[0-9a-fA-F]{1,6}|[a-zA-Z]{2,8});")


@dataclass(slots=True)
class _Block:
    """What stands between two brackets. A key may come many times."""

    line: int
    words: dict[str, list[str]] = field(default_factory=dict)
    blocks: dict[str, list["_Block"]] = field(default_factory=dict)

    def attributes(self, names: Mapping[str, str]) -> Attributes:
        """`names` has each key as it is to be called."""
        found: dict[str, object] = {}
        for graphics in self.blocks.get("graphics", []):
            x, y = (graphics.words.get(axis, [""])[0] for axis in "xy")
            if values.is_number(x) and values.is_number(y):
                found = {"x": x, "y": -float(y)}
        for key, words in self.words.items():
            found[names[key]] = words if key in ("pos", "position") and words[1:] else words[-1]
        return Attributes(found)


def read(source: Source) -> Draft:
    path = source.path
    top, names = _parse(read_text(path), path)
    graphs = top.blocks.get("graph", [])
    if len(graphs) != 1:
        line = graphs[1].line if graphs else None
        raise fault(path, line, f"a GML file has one `graph [ ... ]`, and this has {len(graphs)}")
    if ["Gephi"] in (top.words.get("creator"), graphs[0].words.get("creator")):
        names["value"] = "weight"  # As its GraphML has it.
    graph = Graph(graphs[0].attributes(names))

    def required(block: _Block, kind: str, key: str) -> str:
        if len(words := block.words.get(key, [])) != 1:
            raise fault(path, block.line, f"this {kind} needs one `{key}`, and has {len(words)}")
        return words[0]

    for edge in graphs[0].blocks.get("edge", []):
        a, b = required(edge, "edge", "source"), required(edge, "edge", "target")
        own = edge.attributes(names)
        directed = own.text("directed") or graph.attributes.text("directed") or ""
        graph.edges.append(Edge(a, b, own, directed.lower() in ("1", "true"), edge.line))
    linked = {end for edge in graph.edges for end in (edge.source, edge.target)}
    for node in graphs[0].blocks.get("node", []):
        key = required(node, "node", "id")
        if key in linked or node.words.get("isgroup") != ["1"]:  # yEd's box round other nodes.
            graph.nodes.append(Node(key, node.attributes(names), node.line))
    return draft_of(source, graph)


def _parse(text: str, path: Path) -> tuple[_Block, dict[str, str]]:
    """Keys are in small letters. With them comes each as written, since MBps is not Mbps."""
    stack = [_Block(1)]
    written = {}
    key = None
    line, counted_to = 1, 0
    for number, match in enumerate(_TOKEN.finditer(text)):
        line += text.count("\n", counted_to, match.start())
        token, counted_to = match[0], match.start()
        if number > 2 * MAX_VALUES:
            raise fault(path, line, f"more than {MAX_VALUES:,} values")
        if token[0] == "#":
            continue
        if key is None:
            if token == "]" and len(stack) > 1:
                stack.pop()
            elif _KEY.fullmatch(token):
                key = token.lower()
                written[key] = token
            else:
                raise fault(path, line, f"not valid GML: expected a key, not {values.shown(token)}")
            continue
        if token == "[":
            if len(stack) > MAX_DEPTH:
                raise fault(path, line, f"nested more than {MAX_DEPTH} deep")
            block = _Block(line)
            stack[-1].blocks.setdefault(key, []).append(block)
            stack.append(block)
        elif token == "]":
            raise fault(path, line, f"not valid GML: {values.shown(key)} has no value")
        elif token[0] == '"' and not token[1:].endswith('"'):
            raise fault(path, line, "not valid GML: a quotation mark is never closed")
        else:
            word = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            stack[-1].words.setdefault(key, []).append(word)
        key = None
    if len(stack) > 1:
        raise fault(path, stack[-1].line, "not valid GML: the file ends before this `[` is closed")
    if key is not None:
        raise fault(path, line, f"not valid GML: {values.shown(key)} has no value")
    return stack[0], written
