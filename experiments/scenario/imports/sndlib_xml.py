"""SNDlib's XML format. Its measured traffic matrices have nodes and demands, and no links."""

from experiments.scenario.imports.draft import Bare, Draft, DraftDemand, DraftRouter
from experiments.scenario.imports.sndlib import Span, finish
from experiments.scenario.imports.source import Source
from experiments.scenario.imports.values import number
from experiments.scenario.imports.xml_tree import Element, read_xml


def read(source: Source) -> Draft:
    draft = Draft(source.path)
    root = read_xml(source.path)
    if root.tag != "network":
        raise draft.error(root.line, f"<{root.tag}> starts neither GraphML nor an SNDlib network")
    if any(nodes.attributes.get("coordinatesType") == "pixel" for nodes in root.below("nodes")):
        draft.geographic = False
    for node in root.below("node"):
        if "id" not in node.attributes:
            raise draft.error(node.line, "this <node> has no `id`")
        with draft.reading(node.line, "this <node>"):
            x, y = node.text_of("x"), node.text_of("y")
            position = (number(x), number(y)) if x and y else None
        key = node.attributes["id"].strip()
        draft.routers.append(DraftRouter(key, position=position, line=node.line))
    spans = []
    for link in root.below("link"):
        with draft.reading(link.line, "this <link>"):
            installed = sum(_capacities(link, "preInstalledModule"))
            cost = number(link.text_of("routingCost") or 0)
            spans.append(
                Span(*_ends(link), installed, _capacities(link, "addModule"), cost, link.line)
            )
    for demand in root.below("demand"):
        with draft.reading(demand.line, "this <demand>"):
            value = number(_required(demand, "demandValue"))
            rate = Bare(value * number(demand.text_of("routingUnit") or 1))
            draft.demands.append(DraftDemand(*_ends(demand), rate, line=demand.line))
    if any(root.below("admissiblePath")) or root.text_of("maxPathLength"):
        draft.notes.append("Admissible paths and limits on their length are left out.")
    return finish(draft, source, spans, root.text_of("unit"))


def _required(element: Element, tag: str) -> str:
    if (text := element.text_of(tag)) is None:
        raise ValueError(f"<{tag}> is missing")
    return text


def _ends(element: Element) -> tuple[str, str]:
    return _required(element, "source"), _required(element, "target")


def _capacities(link: Element, kind: str) -> list[float]:
    return [number(_required(module, "capacity")) for module in link.below(kind)]
