"""A draft's links, with every setting that the file leaves out filled in and noted."""

import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from controllers import routing
from controllers.errors import unknown
from controllers.topology import Demand, Link, Router, Topology
from controllers.units import count, format_rate, format_time
from experiments.scenario.imports import geography
from experiments.scenario.imports.draft import Draft, DraftLink
from experiments.scenario.imports.notes import share, some
from experiments.scenario.imports.pairing import paired
from experiments.scenario.imports.rates import in_bps
from experiments.scenario.imports.source import Options
from experiments.scenario.reading.limits import MAX_DELAY_S, MAX_QUEUE
from experiments.scenario.reading.numerals import round_up

_PLAIN = Link(("", ""))
_MAX_METRIC = 2**32
_MAX_SCALED_METRIC = 10**15


def tidy_links(
    draft: Draft,
    routers: Mapping[str, Router],
    demands: Sequence[Demand],
    unit_bps: float,
    options: Options,
) -> list[Link]:
    """`routers` are by the draft's keys."""
    names = {key: router.name for key, router in routers.items()}
    records = [_checked(draft, record, names, unit_bps) for record in draft.links]
    if loops := [names[record.source] for record in records if record.source == record.target]:
        draft.notes.append(f"Dropped {count(len(loops), 'self-loop')} (at {some(loops)}).")
    records = paired([each for each in records if each.source != each.target], names, draft.notes)
    delays = _delays(draft, records, routers, options.delay)
    metrics = _metrics(draft, records, options.metric or _PLAIN.metric)
    links = [
        Link(
            (names[record.source], names[record.target]),
            record.capacity if isinstance(record.capacity, int) else 0,
            delay,
            metric,
            record.queue or options.queue or _PLAIN.queue,
        )
        for record, delay, metric in zip(records, delays, metrics, strict=True)
    ]
    if not (missing := sum(not link.capacity_bps for link in links)):
        return links
    capacity, why = options.capacity, ", as asked"
    if not capacity:
        capacity, why = _likely_capacity(Topology("", routers.values(), links), demands)
        why += " (or write SOURCE,capacity=RATE)"
    draft.notes.append(
        f"No capacity is given for {share(missing, len(links), 'link')}: "
        f"assumed {format_rate(capacity)}{why}."
    )
    return [replace(link, capacity_bps=link.capacity_bps or capacity) for link in links]


def _checked(
    draft: Draft, record: DraftLink, names: Mapping[str, str], unit_bps: float
) -> DraftLink:
    """With its capacity in bit/s. A capacity of 0 is how files say that it is not known."""
    for key in (record.source, record.target):
        if key not in names:
            raise draft.error(record.line, f"a link names an {unknown('router', key, names)}")
    for what, value, most, unit in (
        ("delay", record.delay_s, MAX_DELAY_S, " s"),
        ("length", record.length_km, MAX_DELAY_S * geography.FIBRE_KM_PER_S, " km"),
        ("metric", record.metric, _MAX_METRIC, ""),
        ("queue", record.queue, MAX_QUEUE, " packets"),
    ):
        if value is not None and not 0 <= value <= most:
            link = f"{names[record.source]} - {names[record.target]}"
            message = f"the {what} of link {link} must be from 0 to {most:,}{unit}, not {value:g}"
            raise draft.error(record.line, message)
    capacity = in_bps(draft, record.capacity or 0, unit_bps, record.line)
    return replace(record, capacity=capacity or None)


def _delays(
    draft: Draft, records: list[DraftLink], routers: Mapping[str, Router], asked: float | None
) -> list[float]:
    delays = []
    derived = unplaced = 0
    for record in records:
        delay = asked if record.delay_s is None else record.delay_s
        if delay is None:
            length = record.length_km
            a, b = routers[record.source].position, routers[record.target].position
            if length is None and draft.geographic and a and b:
                length = geography.distance_km(a, b)
            derived += length is not None
            unplaced += length is None
            delay = round((length or 0) / geography.FIBRE_KM_PER_S, 6)
        delays.append(round(delay, 9))
    if derived:
        links = share(derived, len(records), "link")
        draft.notes.append(f"Delay is derived from distance, at 200 km a millisecond, for {links}.")
    if unplaced:
        draft.notes.append(
            f"No delay or distance is known for {share(unplaced, len(records), 'link')}: "
            f"assumed {format_time(0)} (or write SOURCE,delay=TIME)."
        )
    return delays


def _metrics(draft: Draft, records: list[DraftLink], default: int) -> list[int]:
    """Fractions are multiplied up, since rounding them would change the shortest paths."""
    given = [record.metric for record in records if record.metric is not None]
    factor = _whole_factor(given, default)
    if factor > 1:
        draft.notes.append(f"Metrics must be whole numbers: all are multiplied by {factor:,}.")
    if zeros := sum(not round(metric * factor) for metric in given):
        draft.notes.append(f"The metric is 0 on {count(zeros, 'link')}: raised to 1.")
    return [
        max(1, round(factor * (default if record.metric is None else record.metric)))
        for record in records
    ]


def _whole_factor(metrics: list[float], default: int) -> int:
    """From 1,000 on, it grows only until the least has two figures, as 1 / capacity needs."""
    least, most = min(filter(None, metrics), default=1), max([default, *metrics])
    factor = 1
    while not all(math.isclose(each * factor, round(each * factor)) for each in metrics):
        if factor >= 1000 and (least * factor >= 10 or most * factor * 10 > _MAX_SCALED_METRIC):
            break
        factor *= 10
    return factor


def _likely_capacity(topology: Topology, demands: Sequence[Demand]) -> tuple[int, str]:
    if known := [link.capacity_bps for link in topology.links if link.capacity_bps]:
        return statistics.median_low(known), ", the median of the others"
    if not (busiest := _busiest_bps(topology, demands)):
        return _PLAIN.capacity_bps, ""
    return round_up(busiest), ", a round rate that carries the demands on shortest paths"


def _busiest_bps(topology: Topology, demands: Sequence[Demand]) -> int:
    costs = routing.metrics(topology)
    egresses = {demand.destination for demand in demands}
    toward = {egress: routing.next_hops(topology, egress, costs) for egress in egresses}
    loads: Counter[int] = Counter()
    for demand in demands:
        router = demand.source
        while router != demand.destination and (arc := toward[demand.destination].get(router)):
            loads[arc.index] += demand.rate_bps
            router = arc.target
    return max(loads.values(), default=0)
