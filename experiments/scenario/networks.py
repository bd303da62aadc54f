"""Loads a network or its demands from any source: our YAML, another tool's file, or a name."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from controllers.errors import InputError
from controllers.topology import Topology
from experiments.scenario.imports import hub
from experiments.scenario.imports.convert import ImportedNetwork, demands_for, to_topology
from experiments.scenario.imports.draft import Draft, DraftDemand
from experiments.scenario.imports.formats import format_of
from experiments.scenario.imports.source import Source, SourceOptions
from experiments.scenario.reading.document import read_document
from experiments.scenario.reading.files import built_in, locate
from experiments.scenario.topology_file import parse_topology

_LINK_OPTIONS = ("capacity", "delay", "metric", "queue")


def load_network(text: str, folder: Path = Path()) -> ImportedNetwork:
    """`text` is a file in `folder` or a name, with any options after it."""
    source = Source.parse(text, folder)
    if (draft := _read_foreign(source)) is None:
        return ImportedNetwork(_read_own(source))
    options = source.options(draft.taken)
    traffic = None
    if options.demands:
        demands = _demand_option(source, draft.taken)
        if _is_series(demands):
            network = to_topology(draft, options, None)
            return replace(network, topology=_with_series(network.topology, demands))
        traffic = _read_demands(demands)
    elif draft.demand_file:
        traffic = _read_demands(Source(draft.demand_file.name, draft.demand_file.parent))
    return to_topology(draft, options, traffic)


def with_demands(
    topology: Topology, text: str, folder: Path = Path(), series: bool = False
) -> Topology:
    """The same network, with the demands of another source in place of its own.

    With `series`, even one matrix is read as a series.
    """
    source = Source.parse(text, folder)
    if series or _is_series(source):
        return _with_series(topology, source)
    return _replace_demands(topology, _read_demands(source), source.options())


def is_network(text: str) -> bool:
    """Whether `text` names another tool's file or a topology, and so cannot be a scenario."""
    source = Source.parse(text)
    if source.exists:
        return bool(source.words) or format_of(source.path) is not None
    own = source.location in built_in("topology") and text not in built_in("scenario")
    return own or _is_in_collection(source)


def check_source(text: str, folder: Path, for_demands: bool = False) -> None:
    """Raise `InputError` if `text` names nothing, so the caller can blame the file that has it."""
    source = Source.parse(text, folder)
    if _is_in_collection(source):
        hub.find(source.location)
    elif for_demands:
        _check_demand_file(source)
    else:
        locate("topology", source.location, folder)


def _check_demand_file(source: Source) -> None:
    if not (source.exists or _is_in_collection(source) or source.files):
        raise InputError(f"there is no file of demands {str(source.path)!r}")


def _is_in_collection(source: Source) -> bool:
    return hub.is_named(source.location) and not source.exists


def _read_foreign(source: Source, for_demands: bool = False) -> Draft | None:
    """The draft of another tool's file or of a collection's network. None for our own YAML."""
    if _is_in_collection(source):
        return hub.read(source.location)
    found = format_of(locate("topology", source.location, source.folder))
    return found.load_reader(for_demands)(source) if found else None


def _read_own(source: Source) -> Topology:
    """Read our own YAML. Options for links override the file's `defaults`."""
    options = source.options()
    document = read_document(locate("topology", source.location, source.folder))
    given = {key: text for key, text in source.settings().items() if key in _LINK_OPTIONS}
    if given and isinstance(defaults := document.data.get("defaults") or {}, dict):
        document = replace(document, data=document.data | {"defaults": defaults | given})
    topology = parse_topology(document)
    if not options.demands:
        return topology
    if _is_series(demands := _demand_option(source)):
        return _with_series(topology, demands)
    return _replace_demands(topology, _read_demands(demands), options)


def _is_series(source: Source) -> bool:
    from experiments.scenario.imports import series  # Readers are imported only when needed.

    return series.is_series(source)


def _with_series(topology: Topology, source: Source) -> Topology:
    from experiments.scenario.imports.series import read_series

    _check_demand_file(source)
    return read_series(source, topology, _read_demands)


def _demand_option(source: Source, taken: Collection[str] = ()) -> Source:
    """The file that `demands=FILE` names. The network's unit and decimal mark apply to it."""
    given = source.settings(taken)
    unit = given.get("demand_unit") or given.get("unit")
    passed_on = {"unit": unit, "decimal": given.get("decimal")}
    words = tuple(f"{key}={value}" for key, value in passed_on.items() if value)
    return Source(given["demands"], source.folder, words=words)


def _read_demands(source: Source) -> Draft:
    _check_demand_file(source)
    if (draft := _read_foreign(source, for_demands=True)) is not None:
        return draft
    demands = [
        DraftDemand(demand.source, demand.destination, demand.rate_bps, demand.name)
        for demand in _read_own(Source(source.location, source.folder)).demands
    ]
    return Draft(source.path, demands=demands)


def _replace_demands(topology: Topology, traffic: Draft, options: SourceOptions) -> Topology:
    demands = demands_for(topology.routers, traffic, options)
    return topology.but(demands=demands, notes=(*topology.notes, *traffic.notes))


def load_topology(source: str, folder: Path = Path()) -> Topology:
    """Read a topology from a file in any format, or by its name."""
    return load_network(source, folder).topology
