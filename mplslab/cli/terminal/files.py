"""What the `topo` commands and `validate` do and print."""

import shlex
import sys
from collections.abc import Iterable
from pathlib import Path

import networkx

from controllers.errors import InputError, unknown
from controllers.topology import Topology
from controllers.units import count, format_rate, format_time
from experiments.disk import check_free, save
from experiments.scenario.imports import hub
from experiments.scenario.imports.convert import NoNetworkError
from experiments.scenario.imports.draft import Draft
from experiments.scenario.lsps import LspFileSection, is_lsp_file
from experiments.scenario.mininet_file import mininet_file
from experiments.scenario.networks import is_network, load_network, load_topology
from experiments.scenario.reading.document import read_document
from experiments.scenario.reading.fields import parse
from experiments.scenario.reading.files import built_in, locate
from experiments.scenario.scenario_file import is_topology, parse_scenario
from experiments.scenario.topology_file import (
    lsps_yaml,
    parse_topology,
    topology_json,
    topology_yaml,
)
from mplslab.cli.terminal.tables import console, print_json, table

_MOST_DEMANDS = 20


def list_topologies(collection: str | None, as_json: bool) -> None:
    if collection is not None:
        _list_collection(collection.lower().removesuffix(":"), as_json)
        return
    topologies = [load_topology(str(path)) for path in built_in("topology").values()]
    facts = [_facts(each.name, each, description=each.description) for each in topologies]
    _list(facts, as_json, "Name", ">Routers", ">Links", "Description")
    if not as_json:
        print()
        for name, origin in hub.COLLECTIONS.items():
            networks = count(len(hub.names(name)), "network")
            print(f"{name}:NAME is one of {networks} from {origin}: see `topo list {name}`.")


def _list_collection(collection: str, as_json: bool) -> None:
    if collection not in hub.COLLECTIONS:
        raise InputError(unknown("collection", collection, hub.COLLECTIONS))
    drafts = (hub.read(f"{collection}:{name}") for name in hub.names(collection))
    facts = [_facts(str(each.path), each, demands=len(each.demands)) for each in drafts]
    _list(facts, as_json, "Name", ">Routers", ">Links", ">Demands")


def _facts(name: str, network: Topology | Draft, **more: object) -> dict[str, object]:
    return {"name": name, "routers": len(network.routers), "links": len(network.links), **more}


def _list(facts: list[dict[str, object]], as_json: bool, *columns: str) -> None:
    if as_json:
        print_json(facts)
        return
    rows = table(*columns)
    for fact in facts:
        rows.add_row(*map(str, fact.values()))
    console().print(rows)


def show(source: str, picture: Path | None, force: bool, as_json: bool) -> None:
    topology = load_topology(source)
    show_notes(topology.notes)
    if picture:
        _draw(topology, picture, force)
        said = f"Drew {topology.name} in {picture}: {_size(topology)}."
        print(said, file=sys.stderr if as_json else sys.stdout)
    if as_json:
        print_json(topology_json(topology))
    elif not picture:
        _show_tables(topology)


def _draw(topology: Topology, picture: Path, force: bool) -> None:
    from experiments.report.drawing import KINDS, draw  # Matplotlib is slow to import.

    if (kind := picture.suffix.lower().removeprefix(".")) not in KINDS:
        raise InputError(f"{picture}: the name of a drawing ends in .svg, .png or .pdf")
    check_free(picture, force)
    save(picture, draw(topology, kind), force)


def _show_tables(topology: Topology) -> None:
    out = console()
    out.print(f"{topology.name}: {_size(topology)}.", style="bold")
    if topology.description:
        out.print(topology.description)
    for role, edge in (("Edge", True), ("Core", False)):
        if names := [name for name, router in topology.routers.items() if router.edge == edge]:
            out.print(f"{role} routers: {', '.join(names)}")
    _show_links(topology)
    if not (demands := list(topology.demands)):
        return
    total = format_rate(sum(demand.rate_bps for demand in demands))
    heading = f"{count(len(demands), 'demand')}, {total} in all."
    if len(demands) > _MOST_DEMANDS:
        demands = sorted(demands, key=lambda demand: -demand.rate_bps)[:_MOST_DEMANDS]
        heading += f" These are the {_MOST_DEMANDS} largest; --json has them all."
    rows = table("From", "To", ">Rate")
    for demand in demands:
        rows.add_row(demand.source, demand.destination, format_rate(demand.rate_bps))
    out.print(f"\n{heading}\n", rows)


def _show_links(topology: Topology) -> None:
    """A link whose way back differs has a row for each direction."""
    ways = [
        (number, way)
        for number, link in enumerate(topology.links, start=1)
        for way in filter(None, (link, link.back))
    ]
    optional = {
        ">TE metric": [str(way.te_metric or "") for _, way in ways],
        ">Reservable": [f"{100 * way.reservable:g}%" * (way.reservable != 1) for _, way in ways],
        "Colours": [", ".join(sorted(way.colors)) for _, way in ways],
        "Shared risks": [", ".join(sorted(way.srlg)) for _, way in ways],
    }
    used = {title: cells for title, cells in optional.items() if any(cells)}
    rows = table(">Link", "Between", "And", ">Capacity", ">Delay", ">Metric", ">Queue", *used)
    for (number, way), *more in zip(ways, *used.values(), strict=True):
        rate, delay = format_rate(way.capacity_bps), format_time(way.delay_s)
        rows.add_row(str(number), *way.between, rate, delay, str(way.metric), str(way.queue), *more)
    console().print("", rows)
    if len(ways) > len(topology.links):
        console().print("A link with two rows has other values on the way back.")


def convert(source: str, out: Path, lsp_file: Path | None, force: bool) -> None:
    for_mininet = out.suffix.lower() == ".py"
    for path in filter(None, (out, lsp_file)):
        if path.suffix.lower() not in (".yaml", ".yml") and not (for_mininet and path is out):
            other = ", or in .py for Mininet" * (path is out)
            raise InputError(
                f"{path}: `topo convert` writes YAML, so the name ends in .yaml{other}"
            )
        check_free(path, force)
    if lsp_file and lsp_file.resolve() == out.resolve():
        raise InputError("the LSPs need a file of their own")
    imported = load_network(source)
    topology, lsps = imported.topology, imported.lsps
    if lsp_file and not lsps:
        raise InputError(f"{source} has no LSPs to write")
    show_notes(topology.notes)
    if for_mininet:
        text, name, notes = mininet_file(topology, out.name)
        show_notes(notes)
        save(out, text.encode(), force)
        print(f"Wrote {out}: {_size(topology.but(demands=()))}.")
        print(f"Run it with: sudo mn --custom {shlex.quote(str(out))} --topo {name}")
    else:
        save(out, topology_yaml(topology, source).encode(), force)
        print(f"Wrote {out}: {_size(topology)}.")
    if lsp_file:
        save(lsp_file, lsps_yaml(lsps, source).encode(), force)
        print(f"Wrote {lsp_file}: {count(len(lsps), 'LSP')}.")


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def _size(topology: Topology) -> str:
    text = f"{count(len(topology.routers), 'router')} and {count(len(topology.links), 'link')}"
    graph = topology.graph()
    if (parts := networkx.number_connected_components(graph)) > 1:
        text += f", in {parts} unconnected parts"
    elif len(graph) > 2 and networkx.is_biconnected(graph):
        text += ", two-connected"
    return f"{text}, with {count(len(topology.demands), 'demand')}" if topology.demands else text


def validate(source: str) -> None:
    if is_network(source):
        try:
            _valid_topology(source, load_network(source).topology)
        except NoNetworkError as loose:
            demands = count(loose.demands, "demand")
            print(f"{source} is a valid file of {demands}; use it as NETWORK,demands={source}")
        return
    document = read_document(locate("scenario", source))
    if is_topology(document):
        _valid_topology(source, parse_topology(document))
        return
    if is_lsp_file(document):
        lsps = count(len(parse(document, LspFileSection).lsps), "LSP")
        print(f"{source} is a valid file of {lsps}; `up` checks its routers against the topology.")
        return
    scenario = parse_scenario(document)
    show_notes(scenario.topology.notes)
    policies = ", ".join(policy.label for policy in scenario.policies)
    traffic = count(len(scenario.flows), "flow")
    if scenario.streams:
        traffic = f"about {count(scenario.expected_requests, 'request')}"
    print(
        f"{source} is a valid scenario: {traffic} for "
        f"{format_time(scenario.duration_s)} under {policies}, on {_size(scenario.topology)}."
    )


def _valid_topology(source: str, topology: Topology) -> None:
    show_notes(topology.notes)
    print(f"{source} is a valid topology: {_size(topology)}.")
