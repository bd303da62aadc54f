"""The `events` of a scenario."""

from controllers.errors import unknown
from controllers.topology import Topology
from controllers.units import format_time
from experiments.files.demands import Names, given
from experiments.files.fields import FieldError, Name, Section, Time
from experiments.scenario import Flow, LinkEvent, RerouteEvent


class EventSection(Section):
    at: Time
    fail: Names | None = None
    restore: Names | None = None
    reroute: Name | None = None
    path: list[Name] | None = None


def build_events(
    sections: list[EventSection], topology: Topology, flows: tuple[Flow, ...], duration_s: float
) -> tuple[LinkEvent | RerouteEvent, ...]:
    """The events in order of time. Raises `FieldError`."""
    events: list[LinkEvent | RerouteEvent] = []
    failed: set[str | int] = set()  # Routers by name, and links by position.
    for index, written in sorted(enumerate(sections), key=lambda item: item[1].at):
        targets = {key: given(getattr(written, key), topology) for key in ("fail", "restore")}
        section = written.model_copy(update=targets)
        try:
            if [section.fail, section.restore, section.reroute].count(None) != 2:
                raise FieldError("an event needs exactly one of `fail`, `restore` and `reroute`")
            if (section.reroute is None) != (section.path is None):
                raise FieldError("`reroute` and `path` go together")
            if section.at >= duration_s:
                raise FieldError(f"`at` must come within the duration, {format_time(duration_s)}")
            if section.reroute is None:
                events.append(_link_event(section, topology, failed))
            else:
                events.append(_reroute_event(section, topology, flows))
        except FieldError as error:
            raise FieldError(str(error), index) from None
    return tuple(events)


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
    return frozenset(i for i, link in enumerate(topology.links) if parts & {i, *link.between})


def failure_target(words: list[str], topology: Topology) -> tuple[str, set[str | int]]:
    """What to call it, and its parts: a router by name, or links by position."""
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


def _reroute_event(
    section: EventSection, topology: Topology, flows: tuple[Flow, ...]
) -> RerouteEvent:
    flow = next((flow for flow in flows if flow.name == section.reroute), None)
    if flow is None:
        raise FieldError(unknown("flow", section.reroute or "", (flow.name for flow in flows)))
    if not flow.start_s < section.at < flow.stop_s:
        raise FieldError(f"flow {flow.name} is not running at {format_time(section.at)}")
    path = tuple(section.path or ())
    if fault := topology.route_fault(path, flow.request.source, flow.request.destination):
        raise FieldError(fault)
    return RerouteEvent(section.at, flow.name, path)
