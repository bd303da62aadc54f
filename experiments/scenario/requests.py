"""The `requests` of a scenario: random streams of requests, each with its traffic matrix."""

import itertools
import math
import re
from collections.abc import Callable, Collection
from itertools import pairwise
from typing import Annotated, TypeVar

from pydantic import BeforeValidator, Field

from controllers import routing
from controllers.errors import unknown
from controllers.lsp import LOWEST_PRIORITY, TrafficClass, forward_name
from controllers.topology import Topology
from controllers.units import NUMBER, format_time, parse_rate, parse_share, parse_time
from experiments.scenario.flows import checked_stop
from experiments.scenario.lsps import Names, check_ends, unless_null
from experiments.scenario.model import HOLDINGS, DemandPattern, Mix, Phase, RequestStream
from experiments.scenario.reading.fields import (
    ONE_OR_LIST,
    FieldError,
    Name,
    Rate,
    Section,
    Share,
    Time,
    Weight,
    errors_under,
    from_text,
    one_of,
    validated,
)
from experiments.scenario.reading.limits import MAX_PAIRS, MAX_REQUESTS, too_many

Pair = tuple[str, str]

T = TypeVar("T")

_DRAWN_NAME = r"(.*)-\d+"
_PRIORITIES = {str(level): level for level in range(LOWEST_PRIORITY + 1)}
_CLASSES = {kind.value: kind for kind in TrafficClass}


class PairSection(Section):
    """Either end may be several routers, or be left out to mean every edge router."""

    sources: Names | None = Field(None, alias="from")
    destinations: Names | None = Field(None, alias="to")
    weight: Weight = 1
    both_ways: bool = False


def build_matrix(sections: list[PairSection] | None, topology: Topology) -> Mix[Pair]:
    """How likely each pair of edge routers is. Raises `FieldError`.

    A later entry replaces the weight that an earlier entry gave.
    """
    edge = topology.edge_routers
    if len(edge) < 2:
        raise FieldError("requests need two edge routers")
    weights: dict[Pair, float] = {}
    listed = 0
    for index, section in enumerate([validated(PairSection, {})] if sections is None else sections):
        ends = [
            unless_null(end, topology) or edge for end in (section.sources, section.destinations)
        ]
        if (listed := listed + len(ends[0]) * len(ends[1])) > MAX_PAIRS:
            fewer = "list fewer in `pairs`, or make some routers core routers"
            raise FieldError(f"{too_many('pairs of routers', MAX_PAIRS)}; {fewer}", "pairs")
        pairs = list(itertools.product(ends[0], ends[1]))
        with errors_under("pairs", index):
            for pair in [(a, b) for a, b in pairs if a != b] or pairs:
                check_ends(topology, *pair)
                weights[pair] = section.weight
                if section.both_ways:
                    weights[pair[1], pair[0]] = section.weight
    if not any(weights.values()):
        raise FieldError("`pairs` must give some pair a weight above 0", "pairs")
    return Mix(weights)


def mean_hops(matrix: Mix[Pair], topology: Topology) -> float:
    """The mean length of the pairs' shortest paths. Raises `FieldError` if a pair has no path."""
    costs = routing.metrics(topology)
    egresses = {destination for _, destination in matrix.shares}
    toward = {egress: routing.next_hops(topology, egress, costs) for egress in egresses}
    parts = []
    for (source, destination), share in matrix.shares.items():
        if source not in toward[destination]:
            raise FieldError(
                f"no links connect {source} to {destination}, so `load` cannot be a share of "
                "their capacity; give a rate, or leave the pair out",
                "load",
            )
        router, hops = source, 0
        while router != destination:
            router, hops = toward[destination][router].target, hops + 1
        parts.append(share * hops)
    return math.fsum(parts)


def _frequency(text: str) -> float:
    if not (match := re.fullmatch(rf"({NUMBER})\s*/\s*(s|sec|min|h)", text.strip().lower())):
        raise ValueError(f"{text!r} is not a number in a unit of time, such as 2.5/s or 30/min")
    return float(match[1]) / parse_time(f"1{match[2]}")


def _load(text: str) -> tuple[float, bool]:
    """The amount, and whether it is a share of the links' capacity."""
    if text.strip().endswith("%"):
        return parse_share(text), True
    if re.fullmatch(NUMBER, text.strip()):
        raise ValueError(f"{text!r} needs a unit: a share as in 50%, or a rate as in 20Mbps")
    return parse_rate(text), False


def _among(kind: str, choices: dict[str, T]) -> Callable[[str], T]:
    def choose(word: str) -> T:
        if word.upper() not in choices:
            raise FieldError(unknown(kind, word, choices))
        return choices[word.upper()]

    return choose


def _delay(word: str) -> float | None:
    return None if word.casefold() == "any" else parse_time(word)


def _mix(kind: str, choose: Callable[[str], T]) -> Callable[[object], dict[T, float]]:
    """A parser of one value, a list of equally likely values, or a mapping of values to weights."""

    def read(value: object) -> dict[T, float]:
        listed = value if isinstance(value, list) else [value]
        entries = value.items() if isinstance(value, dict) else [(each, "1") for each in listed]
        weights: dict[T, float] = {}
        percentages = []
        for word, weight in entries:
            choice = choose(str(word))
            if not (match := re.fullmatch(rf"({NUMBER})\s*(%?)", str(weight))):
                raise FieldError(f"the weight of {kind} {word} must be a number or a percentage")
            weights[choice] = weights.get(choice, 0) + float(match[1])
            percentages.append(bool(match[2]))
        if not (total := sum(weights.values())):
            raise FieldError(f"`{kind}` must give some {kind} a weight above 0")
        if any(percentages) and not (all(percentages) and abs(total - 100) <= 1):
            raise FieldError(f"the shares of `{kind}` must add up to 100%, or be plain weights")
        return weights

    return read


def _sizes(value: object) -> object:
    pairs = value if isinstance(value, list) else []
    if not pairs or not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        raise FieldError(
            "`pattern` lists the sizes there and back, as in [[4Mbps, 1Mbps], [1Mbps, 4Mbps]]"
        )
    return value


_Priorities = Annotated[
    dict[int, float], BeforeValidator(_mix("priority", _among("priority", _PRIORITIES)))
]
_Classes = Annotated[
    dict[TrafficClass, float], BeforeValidator(_mix("class", _among("class", _CLASSES)))
]
_Delays = Annotated[dict[float | None, float], BeforeValidator(_mix("max_delay", _delay))]


class HoldingSection(Section):
    mean: Annotated[Time, Field(gt=0)]
    distribution: Annotated[str, one_of("distribution", list(HOLDINGS))] = "exponential"


class ReducibleSection(Section):
    share: Annotated[Share, Field(le=1)] = 1.0
    minimum: Annotated[Share, Field(gt=0, le=1)]


class ChangeSection(Section):
    at: Time
    factor: Weight


class StreamSection(Section):
    name: Name | None = None
    arrivals: Annotated[float, from_text(_frequency)] | None = None
    load: Annotated[tuple[float, bool], from_text(_load)] | None = None
    holding: Annotated[
        HoldingSection, BeforeValidator(lambda x: {"mean": x} if isinstance(x, str) else x)
    ]
    size: Annotated[list[Rate], ONE_OR_LIST] | None = None
    pattern: Annotated[list[tuple[Rate, Rate]], BeforeValidator(_sizes)] | None = None
    spread: Annotated[Share, Field(le=1)] | None = None
    max_delay: _Delays | None = None
    pairs: list[PairSection] | None = None
    priority: _Priorities = Field(default_factory=lambda: {LOWEST_PRIORITY: 1.0})
    classes: _Classes = Field(default_factory=lambda: {TrafficClass.BE: 1.0}, alias="class")
    reducible: ReducibleSection | None = None
    start: Time = 0.0
    stop: Time | None = None
    changes: list[ChangeSection] = Field(default_factory=list)


def build_streams(
    entries: object, topology: Topology, duration_s: float, taken: Collection[str]
) -> tuple[RequestStream, ...]:
    """`entries` is one mapping or a list. `taken` has the flows' names. Raises `FieldError`."""
    several = isinstance(entries, list)
    stems = {
        match[1]: name for name in taken if (match := re.fullmatch(_DRAWN_NAME, forward_name(name)))
    }
    streams: dict[str, RequestStream] = {}
    for index, entry in enumerate(entries if isinstance(entries, list) else [entries]):
        with errors_under(*[index] * several):
            if not isinstance(entry, dict):
                raise FieldError("a stream is a mapping, as in {load: 50%, size: 1Mbps, ...}")
            section = validated(StreamSection, entry)
            name = section.name or (f"r{index + 1}" if index else "r")
            if name in streams:
                raise FieldError(f"the stream name {name!r} is repeated", "name")
            if name in stems:
                raise FieldError(
                    f"its requests are named {name}-1 and so on, which clashes with "
                    f"{stems[name]!r}; give the stream another `name`",
                    "name",
                )
            streams[name] = _build(section, name, topology, duration_s)
    if (expected := sum(stream.expected for stream in streams.values())) > MAX_REQUESTS:
        raise FieldError(
            f"this makes about {expected:,.0f} requests, and the limit is {MAX_REQUESTS:,}; "
            "shorten `duration`, or use fewer and larger requests"
        )
    return tuple(streams.values())


def _build(section: StreamSection, name: str, topology: Topology, end_s: float) -> RequestStream:
    pattern = _pattern(section)
    sizes = section.size or []
    if pattern:  # `load` counts the sum of both directions.
        sizes = [sum(map(sum, pattern.means_bps)) // len(pattern.means_bps)]
    if len(sizes) not in (1, 2) or not 0 < sizes[0] <= sizes[-1]:
        raise FieldError("`size` is a rate above 0, or a range as in [1Mbps, 5Mbps]", "size")
    if (section.arrivals is None) == (section.load is None):
        raise FieldError("a stream needs exactly one of `arrivals` and `load`")
    matrix = build_matrix(section.pairs, topology)
    per_s = section.arrivals or 0.0
    if section.load:
        offered, is_share = section.load
        if is_share:
            offered *= sum(arc.capacity_bps for arc in topology.arcs) / mean_hops(matrix, topology)
        per_s = offered / ((sizes[0] + sizes[-1]) / 2) / section.holding.mean
    if not per_s:
        key = "load" if section.load else "arrivals"
        raise FieldError(f"`{key}` must be more than 0", key)
    return RequestStream(
        name=name,
        phases=_phases(section, per_s, end_s),
        holding_s=section.holding.mean,
        distribution=section.holding.distribution,
        sizes_bps=(sizes[0], sizes[-1]),
        pairs=matrix,
        priorities=Mix(section.priority),
        classes=Mix(section.classes),
        reducible=section.reducible.share if section.reducible else 0.0,
        minimum=section.reducible.minimum if section.reducible else 1.0,
        pattern=pattern,
    )


def _pattern(section: StreamSection) -> DemandPattern | None:
    if section.pattern is None:
        if section.size is None:
            raise FieldError("`size` is missing; or give `pattern`, for two-way requests", "size")
        for key in ("spread", "max_delay"):
            if getattr(section, key) is not None:
                raise FieldError(f"`{key}` is for two-way requests, which have a `pattern`", key)
        return None
    for key in ("size", "reducible"):
        if getattr(section, key) is not None:
            raise FieldError(
                f"`{key}` is for one-way requests, and does not go with `pattern`", key
            )
    if not all(map(all, section.pattern)):
        raise FieldError("a two-way request needs more than 0 each way", "pattern")
    return DemandPattern(
        tuple(section.pattern), section.spread or 0, Mix(section.max_delay or {None: 1})
    )


def _phases(section: StreamSection, per_s: float, end_s: float) -> tuple[Phase, ...]:
    stop = checked_stop(section.start, section.stop, end_s)
    if stop <= section.start:
        raise FieldError("`stop` must come after `start`", "stop")
    factors: dict[float, float] = {}
    for index, change in enumerate(section.changes):
        if not section.start <= change.at < stop:
            span = f"{format_time(section.start)} to {format_time(stop)}"
            raise FieldError(f"`at` must come while the stream runs, {span}", "changes", index)
        if change.at in factors:
            raise FieldError(f"two changes are at {format_time(change.at)}", "changes", index)
        factors[change.at] = change.factor
    times = sorted({section.start, *factors, stop})
    return tuple(Phase(a, b, per_s * factors.get(a, 1.0)) for a, b in pairwise(times))
