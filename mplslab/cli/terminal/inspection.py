"""`validate`."""

from controllers.topology import Topology
from controllers.units import count, format_time
from experiments.scenario.imports.tidy import NoNetwork
from experiments.scenario.lsps import LspFileSection, is_lsp_file
from experiments.scenario.networks import is_network, load_network
from experiments.scenario.reading.document import read_document
from experiments.scenario.reading.fields import parse
from experiments.scenario.reading.sources import locate
from experiments.scenario.scenario_file import is_topology, parse_scenario
from experiments.scenario.topology_file import parse_topology
from mplslab.cli.terminal.topologies import show_notes, size


def validate(source: str) -> None:
    if is_network(source):
        try:
            _valid_topology(source, load_network(source).topology)
        except NoNetwork as loose:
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
        f"{format_time(scenario.duration_s)} under {policies}, on {size(scenario.topology)}."
    )


def _valid_topology(source: str, topology: Topology) -> None:
    show_notes(topology.notes)
    print(f"{source} is a valid topology: {size(topology)}.")
