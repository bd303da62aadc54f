"""JOINED: The one place where a draft becomes a topology, with a note of all that was assumed.

Rates as a draft has them, turned into bit/s.

A draft's demands and LSPs, checked against the routers that they are for.

A draft's links, with every setting that the file leaves out filled in and noted.

Make full-duplex links of records that each give one direction.

From coordinates to the delay of a fibre.
"""

import math
import statistics
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import networkx

from controllers import routing
from controllers.errors import InputError, unknown
from controllers.lsp import Request
from controllers.topology import Demand, Link, Router, Topology
from controllers.units import count, format_rate, format_time
from experiments.scenario.imports.draft import (
    Amount,
    Bare,
    Draft,
    DraftDemand,
    DraftLink,
    DraftLsp,
    DraftRouter,
    Position,
    share,
    some,
)
from experiments.scenario.imports.source import Options
from experiments.scenario.reading.limits import MAX_DELAY_S, MAX_NAME, MAX_QUEUE, size_fault
from experiments.scenario.reading.names import clean, distinct, printable_line
from experiments.scenario.reading.table import round_up


class NoNetwork(InputError):  # noqa: N818
    """A file holds demands alone, where a network is needed."""

    def __init__(self, draft: Draft) -> None:
        path = draft.path
        super().__init__(f"{path}: this holds demands and no network; write NETWORK,demands={path}")
        self.demands = len(draft.demands)


@dataclass(frozen=True)
class Imported:
    topology: Topology
    lsps: tuple[Request, ...] = ()


def tidy(draft: Draft, options: Options, traffic: Draft | None = None) -> Imported:
    """The demands of `traffic`, another file, replace the draft's own."""
    routers = _routers(draft)
    own = [] if traffic or options.demand_unit else [demand.rate for demand in draft.demands]
    unit = unit_of(draft, [link.capacity for link in draft.links], own, options.unit)
    if traffic:
        demands = demands_for({each.name: each for each in routers.values()}, traffic, options)
        draft.notes += traffic.notes
    else:
        demands = tidy_demands(draft, routers, options.demand_unit or unit)
    links = tidy_links(draft, routers, demands, unit, options)
    if too_large := size_fault(len(routers), len(links)):
        raise draft.error(None, too_large)
    lsps = tidy_lsps(draft, routers, demands, unit)
    name = clean(draft.name) or clean(draft.path.stem) or "network"
    topology = Topology(name, routers.values(), links, printable_line(draft.description))
    if not links:
        draft.notes.append("There are no links.")
    elif (parts := networkx.number_connected_components(topology.graph())) > 1:
        draft.notes.append(f"The network is in {parts:,} unconnected parts, and all are kept.")
    return Imported(topology.but(demands=demands, notes=draft.notes), tuple(lsps))


def demands_for(routers: dict[str, Router], traffic: Draft, options: Options) -> list[Demand]:
    """The demands of one file, for the routers of another. Notes are added to `traffic`."""
    if not traffic.demands:
        raise traffic.error(None, "there are no demands in this file")
    rates = [demand.rate for demand in traffic.demands]
    unit = unit_of(traffic, [], rates, options.demand_unit or options.unit)
    return tidy_demands(traffic, by_name(traffic, routers), unit)


def _routers(draft: Draft) -> dict[str, Router]:
    """By the draft's keys."""
    listed: dict[str, DraftRouter] = {}
    for record in draft.routers:
        if record.key in listed:
            raise draft.error(record.line, f"the router {record.key!r} is listed twice")
        listed[record.key] = record
    for link in draft.links if draft.implied_routers else ():
        for key in (link.source, link.target):
            listed.setdefault(key, DraftRouter(key))
    if too_large := size_fault(len(listed), len(draft.links) - _ways_back(draft)):
        raise draft.error(None, too_large)
    if not listed and draft.demands:
        raise NoNetwork(draft)
    if not listed:
        raise draft.error(None, "there are no routers in this file")
    records = list(listed.values())
    return {
        record.key: Router(name, record.edge, position)
        for record, name, position in zip(
            records, _names(draft, records), _positions(draft, records), strict=True
        )
    }


def _ways_back(draft: Draft) -> int:
    """The most records that pairing could take away."""
    return sum(link.one_way for link in draft.links) // 2


def _names(draft: Draft, records: list[DraftRouter]) -> list[str]:
    labels = [
        printable_line(each.label or "") or printable_line(each.key) or "router" for each in records
    ]
    if long := sum(len(label) > MAX_NAME for label in labels):
        draft.notes.append(f"Cut {count(long, 'name')} to {MAX_NAME} characters.")
    labels = [clean(label) for label in labels]
    names = distinct(labels)
    if renamed := [name for name, label in zip(names, labels, strict=True) if name != label]:
        draft.notes.append(
            f"Numbered {count(len(renamed), 'router')} whose name is repeated ({some(renamed)})."
        )
    return names


def _positions(draft: Draft, records: list[DraftRouter]) -> list[Position | None]:
    """Settles `draft.geographic`."""
    given = [record.position for record in records]
    usable = on_earth if draft.geographic else lambda at: all(map(math.isfinite, at))
    positions = [at if at and usable(at) else None for at in given]
    if wrong := positions.count(None) - given.count(None):
        draft.notes.append(f"Ignored the impossible coordinates of {count(wrong, 'router')}.")
    known = {position for position in positions if position}
    if known == {(0, 0)}:  # What programs write when they have none.
        return [None] * len(records)
    if draft.geographic is None:
        draft.geographic = look_geographic(known)
    if draft.geographic and origin_is_stray(known):
        unplaced = count(positions.count((0, 0)), "router")
        draft.notes.append(f"Ignored the coordinates 0, 0 of {unplaced}, as not known.")
        return [None if at == (0, 0) else at for at in positions]
    return positions


MAX_RATE_BPS = 10**18


def unit_of(
    draft: Draft, capacities: Iterable[Amount | None], others: Iterable[Amount], given: int | None
) -> float:
    """What a bare 1 means. A guess is added to the draft's notes."""
    links = _bare(capacities)
    if given or draft.unit_bps or not (links or _bare(others)):
        return given or draft.unit_bps or 1
    # A million is a link of 1 Mb/s far more often than one of 1 Tb/s.
    unit, other = (1, "Mbps") if max(links, default=0) >= 1e6 else (10**6, "kbps")
    word = format_rate(unit).removeprefix("1 ")
    draft.notes.append(f"Rates have no unit: read as {word} (or write SOURCE,unit={other}).")
    return unit


def in_bps(draft: Draft, amount: Amount, unit_bps: float, line: int | None) -> int:
    rate = amount.number * unit_bps if isinstance(amount, Bare) else amount
    if not 0 <= rate <= MAX_RATE_BPS:
        raise draft.error(line, f"a rate must be from 0 to 1e+18 b/s, not {rate:.4g} b/s")
    return round(rate)


def _bare(amounts: Iterable[Amount | None]) -> list[float]:
    return [amount.number for amount in amounts if isinstance(amount, Bare) and amount.number]


def by_name(draft: Draft, routers: Mapping[str, Router]) -> dict[str, Router]:
    """The routers of another file, under the keys that this draft's demands use for them."""
    if draft.numbered:
        listed = len(draft.routers)
        if listed and listed != len(routers):
            raise draft.error(None, f"it numbers {listed} routers, and there are {len(routers)}")
        return {str(place): router for place, router in enumerate(routers.values())}
    labels = distinct([clean(own.label) or clean(own.key) for own in draft.routers])
    names = {own.key: label for own, label in zip(draft.routers, labels, strict=True)}
    folded = Counter(name.casefold() for name in routers)
    any_case = {name.casefold(): name for name in routers if folded[name.casefold()] == 1}
    found = dict(routers)
    for key in {end for demand in draft.demands for end in (demand.source, demand.target)}:
        name = names.get(key) or clean(key)
        if router := routers.get(name) or routers.get(any_case.get(name.casefold(), "")):
            found[key] = router
        else:
            found.pop(key, None)
    return found


def tidy_demands(draft: Draft, routers: Mapping[str, Router], unit_bps: float) -> list[Demand]:
    """`routers` are by the draft's keys. What is left out is added to the draft's notes."""
    demands = []
    local = tiny = 0
    for record in draft.demands:
        rate = in_bps(draft, record.rate, unit_bps, record.line)
        source, target = _ends(draft, record, routers)
        if not rate:
            tiny += bool(getattr(record.rate, "number", record.rate))
        elif source is target:
            local += 1
        elif core := [router.name for router in (source, target) if not router.edge]:
            message = f"{core[0]} is a core router, with no host to send or receive"
            raise draft.error(record.line, message)
        else:
            demands.append(Demand(source.name, target.name, rate, clean(record.name) or None))
    if local:
        draft.notes.append(f"Dropped {count(local, 'demand')} from a router to itself.")
    if tiny:
        draft.notes.append(f"Dropped {count(tiny, 'demand')} of less than 1 b/s.")
    return demands


def tidy_lsps(
    draft: Draft, routers: Mapping[str, Router], demands: Sequence[Demand], unit_bps: float
) -> list[Request]:
    wanted: Counter[tuple[str, ...]] = Counter()
    for demand in demands:
        wanted[demand.source, demand.destination] += demand.rate_bps
    ends = [tuple(router.name for router in _ends(draft, lsp, routers)) for lsp in draft.lsps]
    beside = Counter(ends)
    names = distinct([clean(lsp.name) or "lsp" for lsp in draft.lsps])
    lsps = []
    for record, pair, name in zip(draft.lsps, ends, names, strict=True):
        if pair[0] == pair[1]:
            raise draft.error(record.line, f"the LSP {name} starts and ends at {pair[0]}")
        own = wanted[pair] / beside[pair] if record.bandwidth is None else record.bandwidth
        lsps.append(Request(name, pair[0], pair[1], in_bps(draft, own, unit_bps, record.line)))
    return lsps


def _ends(
    draft: Draft, record: DraftDemand | DraftLsp, routers: Mapping[str, Router]
) -> tuple[Router, Router]:
    for key in (record.source, record.target):
        if key in routers:
            continue
        if draft.numbered:
            last = len(routers) - 1
            raise draft.error(record.line, f"no router {key!r}: they are numbered from 0 to {last}")
        label = next((own.label for own in draft.routers if own.key == key), None) or key
        names = dict.fromkeys(router.name for router in routers.values())
        raise draft.error(record.line, unknown("router", label, names))
    return routers[record.source], routers[record.target]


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
        ("length", record.length_km, MAX_DELAY_S * FIBRE_KM_PER_S, " km"),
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
                length = distance_km(a, b)
            derived += length is not None
            unplaced += length is None
            delay = round((length or 0) / FIBRE_KM_PER_S, 6)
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


T = TypeVar("T")


def paired(records: list[DraftLink], names: Mapping[str, str], notes: list[str]) -> list[DraftLink]:
    """Each link stands where its first record did. Capacities must be in bit/s by now."""
    single = {index for index, record in enumerate(records) if record.one_way}
    backs: dict[int, int] = {}
    # Among parallel links, directions that agree belong together, whatever their order.
    for likeness in (_settings, lambda record: record.capacity, lambda record: None):
        waiting: dict[Hashable, deque[int]] = defaultdict(deque)
        for index in sorted(single):
            record = records[index]
            alike = record.circuit, likeness(record)
            if opposite := waiting[record.target, record.source, alike]:
                first = opposite.popleft()
                backs[first] = index
                single -= {first, index}
            else:
                waiting[record.source, record.target, alike].append(index)
    links = dict(enumerate(records))
    uneven = []
    for first, second in sorted(backs.items()):
        there, back = records[first], links.pop(second)
        links[first] = _merged(there, back)
        if any(
            None not in pair and pair[0] != pair[1]
            for pair in zip(_settings(there), _settings(back), strict=True)
        ):
            uneven.append(f"{names[there.source]} - {names[there.target]}")
    if uneven:
        notes.append(
            f"The two directions differ on {count(len(uneven), 'link')} ({some(uneven)}): "
            "both get the lower capacity and the higher delay and metric."
        )
    if lone := [
        f"{names[records[i].source]} to {names[records[i].target]}" for i in sorted(single)
    ]:
        notes.append(
            f"No way back is given for {count(len(lone), 'link')} ({some(lone)}): made full duplex."
        )
    return list(links.values())


def _settings(record: DraftLink) -> tuple[object, ...]:
    return record.capacity, record.delay_s, record.metric, record.queue


def _merged(there: DraftLink, back: DraftLink) -> DraftLink:
    return replace(
        there,
        capacity=_either(min, there.capacity, back.capacity),
        delay_s=_either(max, there.delay_s, back.delay_s),
        metric=_either(max, there.metric, back.metric),
        queue=_either(min, there.queue, back.queue),
        length_km=_either(max, there.length_km, back.length_km),
    )


def _either(choose: Callable[..., T], one: T | None, other: T | None) -> T | None:
    given = [value for value in (one, other) if value is not None]
    return choose(given) if given else None


FIBRE_KM_PER_S = 200_000
_EARTH_RADIUS_KM = 6371.0


def on_earth(position: Position) -> bool:
    """Some files count longitude from 0 to 360."""
    return -180 <= position[0] <= 360 and abs(position[1]) <= 90


def look_geographic(positions: Collection[Position]) -> bool:
    """Whole numbers are a drawing's grid, and so is the unit square of a computed layout."""
    values = [value for position in positions for value in position]
    return (
        all(map(on_earth, positions))
        and any(value != round(value) for value in values)
        and any(abs(value) > 1 for value in values)
    )


def origin_is_stray(positions: Collection[Position]) -> bool:
    """Among real places, 0, 0 is in the sea and stands for none. Made-up ones may start there."""
    others = [position for position in positions if any(position)]
    real = look_geographic(others) and all(map(all, others))
    return real and len(others) < len(positions)


def distance_km(a: Position, b: Position) -> float:
    """Along the great circle."""
    lon_a, lat_a, lon_b, lat_b = map(math.radians, (*a, *b))
    haversine = (
        math.sin((lat_b - lat_a) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1.0, haversine)))
