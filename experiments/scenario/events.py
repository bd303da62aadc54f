"""The `events` of a scenario."""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator

from controllers.errors import unknown
from controllers.topology import Topology
from controllers.units import format_time
from experiments.scenario.lsps import Names, unless_null
from experiments.scenario.model import (
    AnyEvent,
    Flow,
    LinkEvent,
    MetricChange,
    MetricEvent,
    RerouteEvent,
)
from experiments.scenario.reading.fields import (
    FieldError,
    Name,
    Rate,
    Section,
    Time,
    errors_under,
    validated,
)
from experiments.scenario.topology_file import Metric

Part = str | int | tuple[str]
"""What can fail: a router by name, a link by index, or a shared-risk group by name in a tuple."""


class GroupsSection(Section):
    srlg: Annotated[Names, Field(min_length=1)]


class Groups(list[str]):
    """The names of shared-risk groups, where the names of routers could also stand."""


def _routers_or_groups(value: Any, as_names: ValidatorFunctionWrapHandler) -> Any:
    is_mapping = isinstance(value, dict)
    return Groups(validated(GroupsSection, value).srlg) if is_mapping else as_names(value)


def _or_none(value: Any, as_metric: ValidatorFunctionWrapHandler) -> Any:
    return NO_TE_METRIC if str(value).casefold() == "none" else as_metric(value)


NO_TE_METRIC = 0
TeMetric = Annotated[Metric, WrapValidator(_or_none)]
Target = Annotated[Names, WrapValidator(_routers_or_groups)]


class MetricsSection(Section):
    """New metrics for a link. A `te_metric` of `none` makes it follow the `metric` again."""

    metric: Metric | None = None
    te_metric: TeMetric | None = None
    one_way: bool = False

    def change(self, words: list[str], topology: Topology) -> MetricChange:
        """`words` name the link, as for a failure. Raises `FieldError`."""
        if not 2 <= len(words) <= 3:
            raise FieldError("name a link as [A, B], or one parallel link as [A, B, 2]")
        given = {"igp": self.metric, "te": self.te_metric}
        if not (values := tuple((key, n or None) for key, n in given.items() if n is not None)):
            raise FieldError("give the link a `metric`, a `te_metric` or both")
        a, b, *which = words
        links = failure_target(words, topology)[1]
        there = [arc.index for arc in topology.arcs_between(a, b) if arc.link in links]
        back = [] if self.one_way else [index ^ 1 for index in there]
        subject = " number ".join([f"{a}->{b}" if self.one_way else f"{a}-{b}", *which])
        return MetricChange(subject, (*there, *back), values)


class EventSection(MetricsSection):
    at: Time
    fail: Target | None = None
    restore: Target | None = None
    link: list[Name] | None = None
    reroute: Name | None = None
    path: list[Name] | None = None
    flow: Name | None = None
    rate: Rate | None = None


def build_events(
    sections: list[EventSection], topology: Topology, flows: tuple[Flow, ...], duration_s: float
) -> tuple[tuple[AnyEvent, ...], tuple[Flow, ...]]:
    """The events in order of time, and the flows with their changes of rate.

    Raises `FieldError`.
    """
    named = {flow.name: flow for flow in flows}
    events: list[AnyEvent] = []
    failed: set[Part] = set()
    for index, written in sorted(enumerate(sections), key=lambda item: item[1].at):
        targets = {key: unless_null(getattr(written, key), topology) for key in ("fail", "restore")}
        section = written.model_copy(update=targets)
        with errors_under(index):
            if (section.flow is None) != (section.rate is None):
                raise FieldError("`flow` and `rate` go together")
            metrics = section.metric, section.te_metric, section.one_way or None
            if section.link is None and metrics != (None, None, None):
                raise FieldError("`metric`, `te_metric` and `one_way` go with `link`")
            kinds = [section.fail, section.restore, section.reroute, section.flow, section.link]
            if kinds.count(None) != len(kinds) - 1:
                raise FieldError(
                    "an event needs exactly one of `fail`, `restore`, `reroute`, `flow` and `link`"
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
            elif section.link is not None:
                events.append(MetricEvent(section.at, section.change(section.link, topology)))
            else:
                events.append(_link_event(section, topology, failed))
    return tuple(events), tuple(named.values())


def _link_event(section: EventSection, topology: Topology, failed: set[Part]) -> LinkEvent:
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
    of_group = isinstance(section.fail or section.restore, Groups)
    return LinkEvent(section.at, description, failing, links_of(failed, topology), of_group)


def links_of(parts: set[Part], topology: Topology) -> frozenset[int]:
    """The links that are down when these routers, links and shared-risk groups have failed."""
    return frozenset(
        index
        for index, link in enumerate(topology.links)
        if parts & {index, *link.between, *((name,) for name in link.srlg)}
    )


def failure_target(words: list[str], topology: Topology) -> tuple[str, set[Part]]:
    """A description of what an event names, and its parts."""
    if isinstance(words, Groups):
        for name in words:
            if name not in topology.risk_groups:
                raise FieldError(unknown("shared-risk group", name, topology.risk_groups))
        return f"shared-risk group {' and '.join(words)}", {(name,) for name in words}
    if not 1 <= len(words) <= 3:
        raise FieldError("name a router, a link as [A, B], or one parallel link as [A, B, 2]")
    for name in words[:2]:
        if name not in topology.routers:
            if name in topology.risk_groups:
                raise FieldError(f"{name} is a shared-risk group, so name it with `srlg`")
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
    if flow.in_series:
        raise FieldError(f"flow {flow.name} takes its rates from the series of demands")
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
