"""The `events` of a scenario."""

from dataclasses import replace

from controllers.errors import unknown
from controllers.topology import Topology
from controllers.units import format_time
from experiments.scenario.lsps import Names, unless_null
from experiments.scenario.model import Flow, LinkEvent, RerouteEvent
from experiments.scenario.reading.fields import FieldError, Name, Rate, Section, Time, errors_under


class EventSection(Section):
    at: Time
    fail: Names | None = None
    restore: Names | None = None
    reroute: Name | None = None
    path: list[Name] | None = None
    flow: Name | None = None
    rate: Rate | None = None


def build_events(
    sections: list[EventSection], topology: Topology, flows: tuple[Flow, ...], duration_s: float
) -> tuple[tuple[LinkEvent | RerouteEvent, ...], tuple[Flow, ...]]:
    """The events in order of time, and the flows with their changes of rate.

    Raises `FieldError`.
    """
    named = {flow.name: flow for flow in flows}
    events: list[LinkEvent | RerouteEvent] = []
    failed: set[str | int] = set()  # Routers by name, and links by position.
    for index, written in sorted(enumerate(sections), key=lambda item: item[1].at):
        targets = {key: unless_null(getattr(written, key), topology) for key in ("fail", "restore")}
        section = written.model_copy(update=targets)
        with errors_under(index):
            if (section.flow is None) != (section.rate is None):
                raise FieldError("`flow` and `rate` go together")
            if [section.fail, section.restore, section.reroute, section.flow].count(None) != 3:
                raise FieldError(
                    "an event needs exactly one of `fail`, `restore`, `reroute` and `flow`"
                )
            if (section.reroute is None) != (section.path is None):
                raise FieldError("`reroute` and `path` go together")
            if section.at >= duration_s:
                raise FieldError(f"`at` must come within the duration, {format_time(duration_s)}")
            if section.flow is not None:
                named[section.flow] = _with_rate(_running(section.flow, section.at, named), section)
            elif section.reroute is not None:
                flow = _running(section.reroute, section.at, named)
                events.append(_reroute_event(section, topology, flow))
            else:
                events.append(_link_event(section, topology, failed))
    return tuple(events), tuple(named.values())


def _link_event(section: EventSection, topology: Topology, failed: set[str | int]) -> LinkEvent:
    failing = section.fail is not None
    subject, parts = failure_target(section.fail or section.restore or [], topology)
    if parts <= failed if failing else not parts & failed:
        state = "has already failed" if failing else "has not failed"
        raise FieldError(f"{subject} {state} at {format_time(section.at)}")
    if failing:
        failed |= parts
    else:
        failed -= parts
    description = f"{subject} {'fails' if failing else 'is restored'}"
    return LinkEvent(section.at, description, failing, links_of(failed, topology))


def links_of(parts: set[str | int], topology: Topology) -> frozenset[int]:
    """The links that are down when these routers (by name) and links (by index) have failed."""
    return frozenset(i for i, link in enumerate(topology.links) if parts & {i, *link.between})


def failure_target(words: list[str], topology: Topology) -> tuple[str, set[str | int]]:
    """A description of what an event names, and its parts: a router's name, or link indices."""
    if not 1 <= len(words) <= 3:
        raise FieldError("name a router, a link as [A, B], or one parallel link as [A, B, 2]")
    for name in words[:2]:
        if name not in topology.routers:
            raise FieldError(unknown("router", name, topology.routers))
    if len(words) == 1:
        return f"router {words[0]}", {words[0]}
    a, b, *which = words
    links = {str(n): arc.link for n, arc in enumerate(topology.arcs_between(a, b), start=1)}
    if not links:
        raise FieldError(f"there is no link between {a} and {b}")
    if not which:
        return f"link {a}-{b}", set(links.values())
    if which[0] not in links:
        raise FieldError(f"the links between {a} and {b} are numbered 1 to {len(links)}")
    return f"link {a}-{b} number {which[0]}", {links[which[0]]}


def _running(name: str, at_s: float, flows: dict[str, Flow]) -> Flow:
    if name not in flows:
        raise FieldError(unknown("flow", name, flows))
    if not flows[name].start_s < at_s < flows[name].stop_s:
        raise FieldError(f"flow {name} is not running at {format_time(at_s)}")
    return flows[name]


def _with_rate(flow: Flow, section: EventSection) -> Flow:
    if flow.pattern.trace:
        raise FieldError(f"flow {flow.name} plays a trace, which has no rate to change")
    if not (flow.tcp or flow.rate_bps):
        raise FieldError(f"flow {flow.name} asks for no bandwidth, so it has no rate to change")
    if flow.tcp and not section.rate:
        raise FieldError(f"flow {flow.name} is TCP, so its `rate` must be more than 0")
    if flow.rate_changes and flow.rate_changes[-1][0] == section.at:
        raise FieldError(f"flow {flow.name} is given two rates at {format_time(section.at)}")
    changes = *flow.rate_changes, (section.at, section.rate or 0)
    return replace(flow, rate_changes=changes, silent=False)


def _reroute_event(section: EventSection, topology: Topology, flow: Flow) -> RerouteEvent:
    path = tuple(section.path or ())
    if fault := topology.route_fault(path, flow.request.source, flow.request.destination):
        raise FieldError(fault)
    return RerouteEvent(section.at, flow.name, path)
