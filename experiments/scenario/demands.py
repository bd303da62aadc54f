"""The `demands` of a scenario: traffic matrices that become flows, or the pairs of a stream."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, Field

from controllers.errors import LabError
from controllers.lsp import LOWEST_PRIORITY, Constraints, Request, TrafficClass
from controllers.te.optimum.bounds import least_peak
from controllers.te.optimum.problem import STUDY_LIMITS, flow_problem
from controllers.topology import Demand, Topology
from controllers.units import format_time
from experiments.scenario import traffic_models
from experiments.scenario.flows import SHORTEST_FLOW_S, Streams, with_request_flows
from experiments.scenario.lsp_options import Protect, declines_protection, protection_of
from experiments.scenario.lsps import Class, Priority
from experiments.scenario.model import Flow, MatrixStep, TimedRequest
from experiments.scenario.reading.document import fold_key
from experiments.scenario.reading.fields import FieldError, Section, Share, Time, one_of
from experiments.scenario.reading.limits import (
    MAX_FLOWS,
    MAX_PAIRS,
    MAX_STEPS,
    series_fault,
    too_many,
)
from experiments.scenario.reading.names import clean_name, distinct_names

SOURCES = ("file", "series", "model")
USUAL_LOAD = 0.8
_FOR_FLOWS = {"traffic_class", "priority", "protect", "start", "stop", "streams", "step", "steps"}
_DAY_S, _USUAL_STEP_S = 86_400, 300.0
_FEWEST_INTERVALS, _SHORTEST_INTERVAL_S = 200, 0.5


class DemandsSection(Section):
    file: str | None = None
    series: Any = None
    model: (
        Annotated[traffic_models.Model, one_of("model", get_args(traffic_models.Model))] | None
    ) = None
    seed: int | None = None
    load: Annotated[Share, Field(ge=0.01, le=100)] | None = None
    factor: Annotated[float, Field(gt=0, le=1e9)] = 1.0
    largest: Annotated[int, Field(ge=1)] | None = None
    both_ways: bool = False
    step: Annotated[Time, Field(ge=SHORTEST_FLOW_S)] | None = None
    steps: Annotated[int, Field(ge=1, le=MAX_STEPS)] | None = None
    cycle: Annotated[Share, Field(lt=1)] = 0.5
    noise: Annotated[Share, Field(le=10)] = 0.1
    traffic_class: Class = Field(default=TrafficClass.BE, alias="class")
    priority: Priority = LOWEST_PRIORITY
    protect: Protect = False
    streams: Streams = 1
    start: Time = 0.0
    stop: Time | None = None


def _short_forms(value: object) -> object:
    if isinstance(value, list):
        raise FieldError("`demands` is true, a file or a mapping; a list belongs in the topology")
    if isinstance(value, str | bool):
        return {"true": {}, "false": None}.get(str(value).lower(), {"file": value})
    return value


Demands = Annotated[DemandsSection | None, BeforeValidator(_short_forms)]


@dataclass(frozen=True)
class Matrices:
    """Each of `demands` has its mean rate. Only a series has `rates_bps`, by step and by demand."""

    demands: list[Demand]
    factor: float
    is_drawn: bool
    rates_bps: Sequence[Sequence[int]] = ()
    times: Sequence[str] = ()
    step_s: float = 0.0

    def duration_s(self, section: DemandsSection) -> float:
        return section.stop or round(section.start + len(self.rates_bps) * self.step_s, 6)

    @property
    def interval_s(self) -> float:
        """A whole number of these make a step."""
        parts = min(self.step_s // _SHORTEST_INTERVAL_S, _FEWEST_INTERVALS // len(self.rates_bps))
        return self.step_s / max(1, parts)


def chosen_demands(
    section: DemandsSection, topology: Topology, seed: int, duration_s: float | None = None
) -> Matrices:
    """The demands after `largest`, `both_ways`, `load` and `factor`. Raises `FieldError`."""
    series = None if section.model else topology.series
    step_s = section.step or (series and series.spacing_s) or _USUAL_STEP_S
    is_daily = not series and bool(section.step or section.steps)
    for key in () if is_daily else sorted({"cycle", "noise"} & section.model_fields_set):
        raise FieldError(f"`{key}` makes a series of one matrix, with `step` or `steps`", key)
    rows: Sequence[Sequence[float]]
    demands: Sequence[Demand]
    if series:
        demands, rows = (
            [Demand(*pair, 0) for pair in series.pairs],
            series.rates_bps[: section.steps],
        )
    else:
        demands = _one_matrix(section, topology, seed)
        rows = [[demand.rate_bps for demand in demands]]
    totals = list(map(sum, zip(*rows, strict=True)))
    by_size = sorted(filter(totals.__getitem__, range(len(demands))), key=lambda i: -totals[i])
    kept, columns = [], []
    for index in sorted(by_size[: section.largest]):
        own = demands[index]
        kept += [own, Demand(own.destination, own.source, 0)] if section.both_ways else [own]
        columns += [index] * (1 + section.both_ways)
    rows = [[row[index] for index in columns] for row in rows]
    if is_daily:
        played_s = (section.stop or duration_s or section.start + _DAY_S) - section.start
        steps = section.steps or max(1, math.ceil(played_s / step_s - 1e-9))
        if fault := series_fault(steps, len(kept)):
            raise FieldError(fault, "steps" if section.steps else "step")
        per_day = min(steps, _DAY_S / step_s)  # A series of less than a day has a whole cycle.
        rows = traffic_models.over_time(rows[0], steps, per_day, section.cycle, section.noise, seed)
    load = section.load or (USUAL_LOAD if section.model else None)
    factor = section.factor * (load / _highest_least_peak(topology, kept, rows) if load else 1)
    down = 0.499 if load else 0  # Rounded down, so that a load of 100% fits.
    rates = [[max(1, round(x * factor - down)) if x else 0 for x in row] for row in rows]
    means = [max(1, sum(own) // len(own)) for own in zip(*rates, strict=True)]
    kept = [
        Demand(x.source, x.destination, bps, x.name) for x, bps in zip(kept, means, strict=True)
    ]
    is_drawn = (section.model == "gravity" and section.seed is None) or (
        is_daily and section.noise > 0
    )
    matrices = Matrices(kept, section.factor if section.model else factor, is_drawn)
    if series or is_daily:
        return replace(
            matrices, rates_bps=rates, times=series.times if series else (), step_s=step_s
        )
    return matrices


def _one_matrix(section: DemandsSection, topology: Topology, seed: int) -> Sequence[Demand]:
    if not section.model:
        if not topology.demands:
            raise FieldError(
                "the topology has no demands; name a file of them, as in `demands: m.csv`, "
                "or write `demands: {model: gravity}`"
            )
        return topology.demands
    if (routers := len(topology.edge_routers)) < 2:
        raise FieldError("a model needs at least two edge routers", "model")
    if routers * (routers - 1) > (most := MAX_PAIRS if section.largest else MAX_FLOWS):
        keep = "; keep some with `largest`" * (routers * (routers - 1) <= MAX_PAIRS)
        raise FieldError(
            f"{routers:,} edge routers make {too_many('demands', most)}{keep}", "model"
        )
    return traffic_models.generated(
        section.model, topology, seed if section.seed is None else section.seed
    )


def _highest_least_peak(
    topology: Topology, demands: Sequence[Demand], rows: Sequence[Sequence[float]]
) -> float:
    highest = 0.0
    for row in rows:
        rates = ((x.source, x.destination, bps) for x, bps in zip(demands, row, strict=True))
        problem = flow_problem(topology.arcs, rates, topology.shared)
        try:
            STUDY_LIMITS.check(problem)
            highest = max(highest, least_peak(problem, STUDY_LIMITS.seconds))
        except LabError as error:
            raise FieldError(f"a load needs the least possible peak, but {error}", "load") from None
    if not highest:
        raise FieldError(f"a load needs demands that links connect, and {topology.name} has none")
    return highest


def demand_streams(entries: object) -> list[dict[str, Any]]:
    """The streams that have `pairs: demands`."""
    return [
        entry
        for entry in (entries if isinstance(entries, list) else [entries])
        if isinstance(entry, dict)
        and any(
            fold_key(key) == "pairs" and str(entry[key]).casefold() == "demands" for key in entry
        )
    ]


def with_demand_pairs(entries: object, section: DemandsSection, matrices: Matrices) -> object:
    """`requests`, with `pairs: demands` written out. The default load is the demands' sum."""
    if keys := sorted(_FOR_FLOWS & section.model_fields_set):
        key = keys[0].removeprefix("traffic_")
        place = (
            "is only for flows" if key in ("streams", "step", "steps") else "belongs in `requests`"
        )
        raise FieldError(f"these demands feed a stream, so `{key}` {place}", key)
    if len(matrices.rates_bps) > 1:
        raise FieldError("these demands feed a stream, which takes one matrix and not a series")
    rates: Counter[tuple[str, str]] = Counter()
    for demand in matrices.demands:
        rates[demand.source, demand.destination] += demand.rate_bps
    total = rates.total()
    pairs = [{"from": a, "to": b, "weight": rate / total} for (a, b), rate in rates.items()]

    def written_out(entry: Any) -> Any:
        if not demand_streams([entry]):
            return entry
        own = {key: value for key, value in entry.items() if fold_key(key) != "pairs"}
        paced = not {"load", "arrivals"}.isdisjoint(map(fold_key, own))
        return own | {"pairs": pairs} | ({} if paced else {"load": f"{total}bps"})

    return list(map(written_out, entries)) if isinstance(entries, list) else written_out(entries)


def with_demand_flows(
    listed: Sequence[Flow],
    section: DemandsSection,
    matrices: Matrices,
    duration_s: float,
    scale: float,
    taken: Collection[str],
) -> tuple[tuple[Flow, ...], tuple[MatrixStep, ...]]:
    """The `listed` flows and a flow for each demand, in order of admission; and any steps.

    `taken` has the names of the LSPs. Raises `FieldError`.
    """
    demands = matrices.demands
    if len(listed) + len(demands) > MAX_FLOWS:
        raise FieldError(f"{too_many('flows', MAX_FLOWS)}; keep some with `largest`")
    span = section.start, duration_s if section.stop is None else section.stop
    if span[1] > duration_s or round(span[1] - span[0], 9) < SHORTEST_FLOW_S:
        raise FieldError(
            f"`start` and `stop` must be at least {SHORTEST_FLOW_S} s apart, "
            f"within the duration, {format_time(duration_s)}"
        )
    wanted = [each.name or clean_name(f"{each.source}-{each.destination}") for each in demands]
    names = distinct_names([*taken, *(flow.name for flow in listed), *wanted])[-len(wanted) :]
    kind, constraints = (
        section.traffic_class,
        Constraints(
            priority=section.priority,
            protect=bool(section.protect),
            protection=protection_of(section.protect),
            declines_protection=declines_protection(section),
            aggregate=True,
        ),
    )
    steps = _steps(section, matrices, span[1])
    span = (span[0], steps[-1].stop_s) if steps else span
    requests = (
        TimedRequest(
            *span, Request(name, x.source, x.destination, x.rate_bps, kind, constraints=constraints)
        )
        for name, x in zip(names, demands, strict=True)
    )
    flows = with_request_flows(listed, requests, duration_s, scale)
    if not steps and section.streams == 1:
        return flows, ()
    columns = {name: column for column, name in enumerate(names)}

    def shaped(flow: Flow) -> Flow | None:
        if (column := columns.get(flow.name)) is None:
            return flow
        flow = replace(flow, streams=section.streams)
        return (
            _following(flow, steps, [row[column] for row in matrices.rates_bps]) if steps else flow
        )

    return tuple(sorted(filter(None, map(shaped, flows)), key=lambda flow: flow.start_s)), steps


def _steps(section: DemandsSection, matrices: Matrices, end_s: float) -> tuple[MatrixStep, ...]:
    """Those that start before the end."""
    cuts = [
        round(section.start + n * matrices.step_s, 6) for n in range(len(matrices.rates_bps) + 1)
    ]
    return tuple(
        MatrixStep(
            cuts[n], min(cuts[n + 1], end_s), matrices.times[n] or None if matrices.times else None
        )
        for n in range(len(matrices.rates_bps))
        if cuts[n] < end_s
    )


def _following(flow: Flow, steps: Sequence[MatrixStep], rates: Sequence[int]) -> Flow | None:
    """The flow with its rate in each step. It starts in the first step in which it has traffic."""
    changes = [
        (step.start_s, bps)
        for step, bps, before in zip(steps, rates, [0, *rates], strict=False)
        if bps != before
    ]
    if not changes:
        return None
    (start_s, bps), *later = changes
    request = replace(flow.request, bandwidth_bps=bps)
    return replace(
        flow,
        request=request,
        rate_bps=bps,
        start_s=start_s,
        rate_changes=tuple(later),
        in_series=True,
    )
