"""What `topo show --json` prints."""

from experiments.scenario.imports import values
from experiments.scenario.imports.attributes import Attributes
from experiments.scenario.imports.draft import Draft, DraftDemand, fault
from experiments.scenario.imports.graphs import Edge, Graph, Node, draft_of
from experiments.scenario.imports.json_tree import objects, read_json
from experiments.scenario.imports.source import Source


def read(source: Source) -> Draft:
    path = source.path
    data = read_json(path)
    graph = Graph(Attributes({key: data.get(key) for key in ("name", "description")}))
    for router in objects(path, data, "routers", "name"):
        graph.nodes.append(Node(str(router["name"]), Attributes(router)))
    for number, link in enumerate(objects(path, data, "links", "between"), start=1):
        if not isinstance(ends := link["between"], list) or len(ends) != 2:
            raise fault(path, None, f"`between` of link {number} must name two routers")
        graph.edges.append(Edge(str(ends[0]), str(ends[1]), Attributes(link), directed=False))
    draft = draft_of(source, graph)
    for number, demand in enumerate(objects(path, data, "demands", "from", "to", "rate_bps"), 1):
        with draft.reading(None, f"the rate of demand {number}"):
            rate = values.number(demand["rate_bps"])
        name = Attributes(demand).text("name")
        draft.demands.append(DraftDemand(str(demand["from"]), str(demand["to"]), rate, name))
    return draft
