"""A network or its demands from any source: our YAML, another tool's file, or a name."""

from dataclasses import replace
from pathlib import Path

from controllers.errors import InputError
from controllers.topology import Topology
from experiments.scenario.imports import hub
from experiments.scenario.imports.convert import Imported, demands_for, tidy
from experiments.scenario.imports.draft import Draft, DraftDemand
from experiments.scenario.imports.formats import format_of
from experiments.scenario.imports.source import Options, Source
from experiments.scenario.reading.document import read_document
from experiments.scenario.reading.files import built_in, locate
from experiments.scenario.topology_file import parse_topology

_LINK_OPTIONS = ("capacity", "delay", "metric", "queue")


def load_network(text: str, folder: Path = Path()) -> Imported:
    """`text` is a file in `folder` or a name, with any options after it."""
    source = Source.parse(text, folder)
    if (draft := _foreign(source)) is None:
        return Imported(_own(source))
    options = source.options(draft.taken)
    traffic = None
    if options.demands:
        traffic = _traffic(Source(options.demands, folder, words=_units(source, draft)))
    elif draft.demand_file:
        traffic = _traffic(Source(draft.demand_file.name, draft.demand_file.parent))
    return tidy(draft, options, traffic)


def with_demands(topology: Topology, text: str, folder: Path = Path()) -> Topology:
    """The same network, with the demands of another source in place of its own."""
    source = Source.parse(text, folder)
    return _with(topology, _traffic(source), source.options())


def is_network(text: str) -> bool:
    """Whether this can be no scenario: it is another tool's file, or a topology's name."""
    source = Source.parse(text)
    if source.exists:
        return bool(source.words) or format_of(source.path) is not None
    own = source.location in built_in("topology") and text not in built_in("scenario")
    return own or _is_named(source)


def check_source(text: str, folder: Path, for_demands: bool = False) -> None:
    """Raise what is wrong with the name itself, which is the fault of the file that gives it."""
    source = Source.parse(text, folder)
    if _is_named(source):
        hub.find(source.location)
    elif for_demands:
        _check_demand_file(source)
    else:
        locate("topology", source.location, folder)


def _check_demand_file(source: Source) -> None:
    if not source.exists and not _is_named(source):
        raise InputError(f"there is no file of demands {str(source.path)!r}")


def _is_named(source: Source) -> bool:
    return hub.is_named(source.location) and not source.exists


def _foreign(source: Source, for_demands: bool = False) -> Draft | None:
    if _is_named(source):
        return hub.read(source.location)
    found = format_of(locate("topology", source.location, source.folder))
    return found.load_reader(for_demands)(source) if found else None


def _own(source: Source) -> Topology:
    """Options for links replace the file's `defaults`."""
    options = source.options()
    document = read_document(locate("topology", source.location, source.folder))
    given = {key: text for key, text in source.settings().items() if key in _LINK_OPTIONS}
    if given and isinstance(defaults := document.data.get("defaults") or {}, dict):
        document = replace(document, data=document.data | {"defaults": defaults | given})
    topology = parse_topology(document)
    if not options.demands:
        return topology
    traffic = _traffic(Source(options.demands, source.folder, words=_units(source)))
    return _with(topology, traffic, options)


def _units(source: Source, draft: Draft | None = None) -> tuple[str, ...]:
    """The options that a network hands on to the reader of its demand file."""
    given = source.settings(draft.taken if draft else ())
    unit = given.get("demand_unit") or given.get("unit")
    handed_on = {"unit": unit, "decimal": given.get("decimal")}
    return tuple(f"{key}={value}" for key, value in handed_on.items() if value)


def _traffic(source: Source) -> Draft:
    _check_demand_file(source)
    if (draft := _foreign(source, for_demands=True)) is not None:
        return draft
    demands = [
        DraftDemand(demand.source, demand.destination, demand.rate_bps, demand.name)
        for demand in _own(Source(source.location, source.folder)).demands
    ]
    return Draft(source.path, demands=demands)


def _with(topology: Topology, traffic: Draft, options: Options) -> Topology:
    demands = demands_for(topology.routers, traffic, options)
    return topology.but(demands=demands, notes=(*topology.notes, *traffic.notes))


def load_topology(source: str, folder: Path = Path()) -> Topology:
    """Read a topology from a file in any format, or by its name."""

    return load_network(source, folder).topology
