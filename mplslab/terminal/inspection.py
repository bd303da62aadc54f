"""`validate`, `topo list` and `topo show`."""

import json

import networkx

from controllers.topology import Topology
from controllers.units import count, format_rate, format_time
from experiments.files.document import read_document
from experiments.files.fields import parse
from experiments.files.lsps import LspFileSection, is_lsp_file
from experiments.files.scenario_file import is_topology, parse_scenario
from experiments.files.sources import built_in, locate
from experiments.files.topology_file import load_topology, parse_topology, topology_json
from mplslab.terminal.console import console, table


def validate(source: str) -> None:
    document = read_document(locate("scenario", source))
    if is_topology(document):
        print(f"{source} is a valid topology: {_size(parse_topology(document))}.")
        return
    if is_lsp_file(document):
        lsps = count(len(parse(document, LspFileSection).lsps), "LSP")
        print(f"{source} is a valid file of {lsps}; `up` checks its routers against the topology.")
        return
    scenario = parse_scenario(document)
    policies = ", ".join(policy.label for policy in scenario.policies)
    traffic = count(len(scenario.flows), "flow")
    if scenario.streams:
        traffic = f"about {count(scenario.expected_requests, 'request')}"
    print(
        f"{source} is a valid scenario: {traffic} for "
        f"{format_time(scenario.duration_s)} under {policies}, on {_size(scenario.topology)}."
    )


def list_topologies(as_json: bool) -> None:
    topologies = [load_topology(str(path)) for path in built_in("topology").values()]
    facts = [
        {
            "name": t.name,
            "routers": len(t.routers),
            "links": len(t.links),
            "description": t.description,
        }
        for t in topologies
    ]
    if as_json:
        print(json.dumps(facts, indent=1))
        return
    rows = table("Name", ">Routers", ">Links", "Description")
    for fact in facts:
        rows.add_row(*map(str, fact.values()))
    console().print(rows)


def show_topology(source: str, as_json: bool) -> None:
    topology = load_topology(source)
    if as_json:
        print(json.dumps(topology_json(topology), indent=1))
        return
    out = console()
    out.print(f"{topology.name}: {_size(topology)}.", style="bold")
    if topology.description:
        out.print(topology.description)
    for role, edge in (("Edge", True), ("Core", False)):
        if names := [name for name, router in topology.routers.items() if router.edge == edge]:
            out.print(f"{role} routers: {', '.join(names)}")
    rows = table(">Link", "Between", "And", ">Capacity", ">Delay", ">Metric", ">Queue")
    for number, link in enumerate(topology.links, start=1):
        rate, delay = format_rate(link.capacity_bps), format_time(link.delay_s)
        rows.add_row(str(number), *link.between, rate, delay, str(link.metric), str(link.queue))
    out.print("", rows)


def _size(topology: Topology) -> str:
    text = f"{count(len(topology.routers), 'router')} and {count(len(topology.links), 'link')}"
    graph = topology.graph()
    if (parts := networkx.number_connected_components(graph)) > 1:
        return f"{text}, in {parts} unconnected parts"
    return f"{text}, two-connected" if len(graph) > 2 and networkx.is_biconnected(graph) else text
