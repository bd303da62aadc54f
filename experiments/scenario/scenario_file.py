"""Reads a scenario file, or makes the scenario for a network that is run by itself."""

import json
import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from controllers.dataplanes.kinds import DATAPLANES
from controllers.errors import InputError
from controllers.loading.spec import PolicySpec
from controllers.lsp import Request
from controllers.signalling.base import signalling_class
from controllers.tables import DIFFSERV_MODES, TTL_MODELS, DiffServ, MplsConfig, TtlModel
from controllers.topology import Topology
from controllers.units import count, format_rate, format_time, round_up
from experiments.build import FORMAT
from experiments.scenario.commands import CommandFile, Commands, read_command_file
from experiments.scenario.demands import (
    SOURCES,
    Demands,
    DemandsSection,
    Matrices,
    chosen_demands,
    demand_streams,
    with_demand_flows,
    with_demand_pairs,
)
from experiments.scenario.events import EventSection, build_events
from experiments.scenario.flows import FlowSection, build_flows, split_flows, with_request_flows
from experiments.scenario.lsps import LspSection, build_lsps, by_name
from experiments.scenario.model import AnyEvent, Flow, MatrixStep, Scenario
from experiments.scenario.networks import check_source, is_network, load_network, with_demands
from experiments.scenario.policies import PolicyChoice, distinct, read_choice, requested_choice
from experiments.scenario.reading.document import (
    Document,
    Place,
    fold_key,
    parse_document,
    read_document,
)
from experiments.scenario.reading.fields import (
    FieldError,
    Name,
    Prose,
    Section,
    Time,
    errors_in,
    one_of,
    parse,
)
from experiments.scenario.reading.files import locate
from experiments.scenario.reading.limits import MAX_DAYS
from experiments.scenario.reading.names import file_name
from experiments.scenario.requests import build_streams
from experiments.scenario.topology_file import (
    parse_topology,
    slow_link,
    topology_document,
    uneven_link,
    yaml_text,
)
from experiments.scenario.traces import trace_lines
from experiments.scenario.written_series import with_written_series, written_series
from testbed.patterns import Packets

_IMPLIED_POLICIES = ("spf", "cspf")
_IMPLIED_STEP = "5s"
MOST_REAL_FLOWS = 100
MOST_REAL_BPS = 10_000_000
"""The total rate that a laptop can send and forward without falling behind."""

_MAX_INTERVALS = 10_000
_MAX_DURATION_S = MAX_DAYS * 86_400

Requested = Sequence[str] | Document
"""Policies that replace a scenario's: those of `--policy`, or a script's list."""


def implied_scenario(source: str, topology: Topology, real: bool) -> Document:
    """The scenario of a network that is run by itself: its demands become flows.

    If that is not possible, the error shows a scenario that the user can write.
    """
    if not topology.demands:
        raise InputError(_without_demands(source, topology))
    series = topology.series
    peaks = (
        map(max, zip(*series.rates_bps, strict=True))
        if series
        else (x.rate_bps for x in topology.demands)
    )
    rates = sorted(peaks, reverse=True)
    scale = round_up(math.ceil(sum(rates[:MOST_REAL_FLOWS]) / MOST_REAL_BPS)) if real else 1
    if real and len(rates) > MOST_REAL_FLOWS:
        raise InputError(
            f"{source} has {count(len(rates), 'demand')} of {format_rate(sum(rates))} in all, too "
            "many for real packets. `simulate` takes it as it is; to send the largest, "
            f"run a scenario file that says:\n  topology: {yaml_text(source)}\n"
            "  demands: "
            f"{{largest: {MOST_REAL_FLOWS}{f', step: {_IMPLIED_STEP}' * bool(series)}}}\n  scale: "
            f"{scale}"
        )
    if scale > 1 and (fault := slow_link(topology, scale)):
        raise InputError(f"{source} needs a scale of {scale:,} on real packets, but {fault}")
    demands = {"step": _IMPLIED_STEP} if series else True
    return network_scenario(source, topology, demands=demands, scale=scale)


def network_scenario(source: str, topology: Topology, **keys: object) -> Document:
    """A scenario with these keys, for a network that has been read already."""
    scenario = {"name": topology.name, "topology": source, "policies": _IMPLIED_POLICIES, **keys}
    document = parse_document(json.dumps(scenario), Path(source))
    return _NetworkDocument(document.path, document.data | {"topology": topology}, {})


class _NetworkDocument(Document):
    """The user did not write it, so an error names no line."""

    def error(self, place: Place, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")


def _without_demands(source: str, topology: Topology) -> str:
    a, *_, b = map(yaml_text, topology.edge_routers if topology.edge_routers[1:] else "AB")
    return (
        f"{source}: this is a topology; a scenario names one and adds `flows`, as in:\n"
        f"  topology: {yaml_text(source)}\n"
        f"  flows: [{{name: first, from: {a}, to: {b}, rate: 1Mbps}}]\n"
        f"Or give it a traffic matrix: {source},demands=FILE\n"
        "Or have one made: `demands: {model: gravity}` in a scenario, or --load 80% for `compare`"
    )


class ScenarioSection(Section):
    name: Name | None = None
    description: Prose = ""
    topology: Any
    duration: Annotated[Time, Field(gt=0, le=_MAX_DURATION_S)] = 10.0
    interval: Annotated[Time, Field(ge=0.01)] | None = None
    seed: int = 1
    scale: Annotated[float, Field(ge=1)] = 1.0
    transmission_time: bool = True
    php: bool = True
    explicit_null: bool = False
    ttl: Annotated[TtlModel, one_of("TTL model", TTL_MODELS)] = "short-pipe"
    diffserv: Annotated[DiffServ, one_of("DiffServ mode", DIFFSERV_MODES)] = "l-lsp"
    shared_capacity: bool = False
    dataplane: Annotated[str, one_of("dataplane", list(DATAPLANES))] | None = None
    policies: list[Any] = Field(default_factory=lambda: ["cspf"])
    lsps: list[LspSection] | None = None
    flows: list[FlowSection] | None = None
    demands: Demands = None
    split: str | None = None
    requests: Any = None
    commands: Any = None
    warm_up: Time = 0.0
    events: list[EventSection] | None = None


def load_scenario(
    source: str, policies: Requested = (), seed: int | None = None, real: bool = False
) -> Scenario:
    """Read a scenario from a file, a result.json or a built-in name, or make one of a network.

    `policies` and `seed` replace the scenario's own. A policy that the scenario lists keeps its
    options. For `real` packets, a network's demands are slowed to what a machine can send.
    """
    if isinstance(found := read_source(source), Topology):
        found = implied_scenario(source, found, real)
    return parse_scenario(found, policies, seed)


def read_source(source: str) -> Topology | Document:
    """The network or the scenario that `source` names."""
    if is_network(source):
        return load_network(source).topology
    document = read_document(locate("scenario", source))
    return parse_topology(document) if is_topology(document) else document


def with_seed(scenario: Scenario, seed: int, same_matrix: bool = False) -> Scenario:
    """The scenario with another seed, and with the demands that this seed draws.

    With `same_matrix`, a model keeps its matrix, and only the noise on it is drawn anew.
    """
    if seed == scenario.seed or not scenario.draws_demands:
        return replace(scenario, seed=seed)
    data = json.loads(json.dumps(scenario.document), parse_int=str, parse_float=str)
    if same_matrix and "seed" not in map(fold_key, data["demands"]):
        data["demands"]["seed"] = str(scenario.seed)
    data |= {"topology": scenario.topology, "policies": list(_IMPLIED_POLICIES)}
    drawn = parse_scenario(Document(Path(scenario.name), data, {}), seed=seed)
    return replace(drawn, policies=scenario.policies, document=scenario.document)


def is_topology(document: Document) -> bool:
    keys = set(document.data)
    return bool(keys & {"routers", "links"}) and not keys & {"topology", "flows"}


def parse_scenario(
    document: Document, policies: Requested = (), seed: int | None = None
) -> Scenario:
    if is_topology(document):
        raise document.error((), "this is a topology; a scenario names one and adds `flows`")
    if {"format", "scenario"} <= set(document.data):
        if document.data["format"] != str(FORMAT):
            raise document.error(("format",), "this result is from a later version of mplslab")
        document = document.part("scenario")
    section = parse(document, ScenarioSection)
    topology = _topology(document)
    section = _with_implied_demands(section, topology)
    if section.demands:
        topology = _with_demands(document, section.demands, topology)
    if section.shared_capacity:
        topology = topology.but(shared=True)
        if fault := uneven_link(topology):
            raise document.error(("shared_capacity",), f"`shared_capacity` cannot be used: {fault}")
    if fault := slow_link(topology, section.scale):
        raise document.error(("scale" if section.scale > 1 else "topology",), fault)
    seed, matrices = section.seed if seed is None else seed, None
    if section.demands:
        section, matrices = _with_matrices(document, section, section.demands, topology, seed)
    interval = section.interval or max(0.5, section.duration // 200)
    if section.duration / interval > _MAX_INTERVALS:
        raise document.error(("interval",), f"a run has at most {_MAX_INTERVALS:,} intervals")
    with errors_in(document, "lsps"):
        configured = build_lsps(section.lsps or [], topology)
    lsps = by_name(configured)
    if section.warm_up >= section.duration:
        end = format_time(section.duration)
        raise document.error(("warm_up",), f"`warm_up` must be shorter than the duration, {end}")
    flows = _listed_flows(document, section, topology, lsps)
    requests = section.requests or []
    steps: tuple[MatrixStep, ...] = ()
    if section.demands and matrices:
        with errors_in(document, "demands"):
            if demand_streams(requests):
                requests = with_demand_pairs(requests, section.demands, matrices)
            else:
                timing = section.duration, section.scale
                flows, steps = with_demand_flows(flows, section.demands, matrices, *timing, lsps)
        if steps and (rest := len(matrices.rates_bps) - len(steps)):
            note = f"The run ends before the last {count(rest, 'step')} of the series."
            topology = topology.but(notes=dict.fromkeys([*topology.notes, note]))
    command_file = read_command_file(document)
    names = {flow.name for flow in flows}
    commands = Commands(
        topology, section.duration, section.php, section.diffserv, dict(lsps), names
    )
    commands.read(command_file)
    flows = with_request_flows(flows, commands.requests.values(), section.duration, section.scale)
    events, flows = _events(document, section, flows, commands, command_file)
    with errors_in(document, "requests"):
        taken = [flow.name for flow in flows]
        streams = build_streams(requests, topology, section.duration, taken)
    chosen = _policies(document, section.policies, policies)
    for _, spec in chosen if topology.shared else ():
        if signalling_class(spec.controls.signalling).routers_choose_paths:
            why = f"the agents of {spec.label} each book one direction of a link"
            raise document.error(("shared_capacity",), f"`shared_capacity` cannot be used: {why}")
    name = section.name or file_name(document.path)
    record = document.data | {
        "name": name,
        "topology": topology_document(topology),
        "seed": seed,
        "policies": [choice.written() for choice, _ in chosen],
    }
    if section.demands:  # The demands of a file are now part of the recorded topology.
        written = document.data.get("demands")
        others = written.items() if isinstance(written, dict) else ()
        record["demands"] = {
            key: value for key, value in others if fold_key(key) not in ("file", "series")
        }
        if topology.series and not section.demands.model:
            record["demands"]["series"] = written_series(topology.series)
            # Skipped steps may change the times' spacing.
            if steps and matrices and not section.demands.step:
                record["demands"]["step"] = f"{matrices.step_s}s"
    if section.commands:
        record["commands"] = list(command_file.lines)
    if traces := {flow.name: flow.pattern.trace for flow in flows if flow.pattern.trace}:
        listed = zip(document.data["flows"], section.flows or [], strict=True)
        record["flows"] = [_with_trace(written, flow, traces) for written, flow in listed]
    scenario = Scenario(
        name=name,
        description=section.description.strip(),
        topology=topology,
        duration_s=section.duration,
        interval_s=interval,
        seed=seed,
        scale=section.scale,
        php=section.php,
        policies=tuple(spec for _, spec in chosen),
        lsps=configured,
        flows=flows,
        events=events,
        document=record,
        streams=streams,
        warm_up_s=section.warm_up,
        transmission_time=section.transmission_time,
        mpls=_mpls(document, section),
        dataplane=section.dataplane,
        steps=steps,
        demand_factor=matrices.factor if matrices else 1.0,
        draws_demands=bool(matrices and matrices.is_drawn),
    )
    with errors_in(document, "split"):
        return scenario if section.split is None else split_flows(scenario, section.split)


def _mpls(document: Document, section: ScenarioSection) -> MplsConfig:
    mpls = MplsConfig(section.ttl, section.diffserv, section.explicit_null)
    try:
        mpls.check(section.php)
    except InputError as error:
        raise document.error(("explicit_null",), str(error)) from None
    return mpls


def _listed_flows(
    document: Document, section: ScenarioSection, topology: Topology, lsps: dict[str, Request]
) -> tuple[Flow, ...]:
    if not section.flows and (section.requests or section.commands or section.demands):
        return ()
    if section.flows is None:
        raise document.error((), "`flows` is missing; or give `requests`, `commands` or `demands`")
    with errors_in(document, "flows"):
        timing, folder = (section.duration, section.scale), document.path.parent
        labelling = section.php, section.diffserv
        return build_flows(section.flows, topology, *timing, lsps, *labelling, folder)


def _with_trace(
    written: dict[str, Any], flow: FlowSection, traces: dict[str, Packets]
) -> dict[str, Any]:
    """The flow with the lines of its trace in place of the file's name."""
    if flow.name not in traces:
        return written
    pattern = {"trace": trace_lines(traces[flow.name], sizes=flow.payload is None)}
    return {key: pattern if fold_key(key) == "pattern" else item for key, item in written.items()}


def _events(
    document: Document,
    section: ScenarioSection,
    flows: tuple[Flow, ...],
    commands: Commands,
    command_file: CommandFile,
) -> tuple[tuple[AnyEvent, ...], tuple[Flow, ...]]:
    """Failures in `events` and in commands are checked together: one may restore the other's."""
    listed = section.events or []
    sections = [*listed, *commands.link_events.values()]
    try:
        events, flows = build_events(sections, commands.topology, flows, section.duration)
    except FieldError as error:
        if (index := int(error.place[0])) < len(listed):
            raise document.error(("events", index), str(error)) from None
        raise command_file.error(
            list(commands.link_events)[index - len(listed)], str(error)
        ) from None
    merged: list[AnyEvent] = [*events, *commands.lsp_events]
    return tuple(sorted(merged, key=lambda event: event.at_s)), flows


def _topology(document: Document) -> Topology:
    source = document.data["topology"]
    if isinstance(source, Topology):
        return source
    if isinstance(source, dict):
        return parse_topology(document.part("topology"))
    if not isinstance(source, str):
        raise document.error(("topology",), "`topology` must be a file, a name or a mapping")
    _check_source(document, "topology", source)
    return load_network(source, document.path.parent).topology


def _check_source(document: Document, key: str, source: str) -> None:
    try:
        check_source(source, document.path.parent, for_demands=key == "demands")
    except InputError as error:
        raise document.error((key,), str(error)) from None


def _with_demands(document: Document, section: DemandsSection, topology: Topology) -> Topology:
    """The topology with the demands that the scenario names, in place of its own."""
    if len(given := [key for key in SOURCES if getattr(section, key) is not None]) > 1:
        raise document.error(("demands", given[1]), f"give `{given[0]}` or `{given[1]}`, not both")
    if isinstance(source := section.file or section.series, str):
        _check_source(document, "demands", source)
        return with_demands(topology, source, document.path.parent, series=not section.file)
    with errors_in(document, "demands", "series"):
        return topology if source is None else with_written_series(topology, source)


def _with_matrices(
    document: Document,
    section: ScenarioSection,
    demands: DemandsSection,
    topology: Topology,
    seed: int,
) -> tuple[ScenarioSection, Matrices]:
    """A series also gives the default duration and interval."""
    given_s = section.duration if "duration" in section.model_fields_set else None
    with errors_in(document, "demands"):
        matrices = chosen_demands(demands, topology, seed, given_s)
        if not matrices.rates_bps or demand_streams(section.requests):
            return section, matrices
        if (duration_s := given_s or matrices.duration_s(demands)) > _MAX_DURATION_S:
            raise FieldError(f"the steps last more than {MAX_DAYS} days in all")
    fits = duration_s / matrices.interval_s <= _MAX_INTERVALS
    interval_s = section.interval or (matrices.interval_s if fits else None)
    return section.model_copy(update={"duration": duration_s, "interval": interval_s}), matrices


def _with_implied_demands(section: ScenarioSection, topology: Topology) -> ScenarioSection:
    """The topology's demands are used if a stream asks for them, or there is no other traffic."""
    idle = section.flows is None and not (section.requests or section.commands)
    unsaid = "demands" not in section.model_fields_set
    if (idle and unsaid and topology.demands) or demand_streams(section.requests):
        return section.model_copy(update={"demands": section.demands or DemandsSection()})
    return section


def _policies(
    document: Document, entries: list[Any], requested: Requested
) -> list[tuple[PolicyChoice, PolicySpec]]:
    """The policies to run. Only those are loaded, so other listed files may be missing."""
    listed = []
    for index, entry in enumerate(entries):
        with errors_in(document, "policies", index):
            listed.append(read_choice(entry, document.path.parent))
    with errors_in(document, "policies"):
        if not listed:
            raise FieldError("`policies` must list at least one policy")
        listed = distinct(listed)
    names = requested.data if isinstance(requested, Document) else requested
    try:
        loaded = []
        for choice in distinct([requested_choice(name, listed) for name in names]) or listed:
            own = choice in listed
            with errors_in(document, "policies", listed.index(choice)) if own else nullcontext():
                loaded.append((choice, choice.load()))
    except FieldError as error:
        argument = requested.path if isinstance(requested, Document) else "--policy"
        raise InputError(f"{argument}: {error}") from None
    return loaded
