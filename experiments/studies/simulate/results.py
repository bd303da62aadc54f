"""The format of simulation.json. See docs/reference/results.md."""

from dataclasses import dataclass, field
from typing import Any

from controllers.te.admission import AdmissionControl
from controllers.te.requests import CarriedRequest
from experiments.build import FORMAT
from experiments.confidence import Mean
from experiments.run.admission_results import AdmissionStatistics
from experiments.run.optimum_gap import OptimumGap, StepGap
from experiments.run.results import Fault

HOW = "simulated event by event, with no packets"


@dataclass(frozen=True)
class LspRow:
    """`labels` are the labels that the routers after the ingress receive."""

    name: str
    role: str
    source: str
    destination: str
    traffic_class: str
    priority: int
    bandwidth_bps: int
    used_bps: int
    state: str
    path: list[str] | None
    labels: list[int]


@dataclass(frozen=True)
class RequestRow:
    name: str
    source: str
    destination: str
    traffic_class: str
    priority: int
    bandwidth_bps: int
    state: str
    path: list[str] | None
    lsps: list[str]


@dataclass(frozen=True)
class Databases:
    """The LSPs and requests that are left when a trial ends."""

    lsps: list[LspRow]
    requests: list[RequestRow]


@dataclass(frozen=True)
class Trial:
    """One policy with one seed."""

    policy: str
    seed: int
    warnings: list[str]
    admission: AdmissionStatistics
    tables: Databases | None
    optimum: OptimumGap | None = None
    steps: list[StepGap] = field(default_factory=list)


@dataclass(frozen=True)
class PolicySummary:
    """One policy over all the seeds. `figures` has each indicator's mean, by its key."""

    policy: str
    figures: dict[str, Mean]


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """It is `partial` if a policy lacks some or all of the `seeds`. `faults` then says why."""

    format: int = FORMAT
    simulated: bool = True
    created: str
    partial: bool = False
    faults: list[Fault] = field(default_factory=list)
    versions: dict[str, str | None]
    scenario: dict[str, Any]
    seeds: list[int]
    summary: list[PolicySummary]
    runs: list[Trial]

    def of(self, policy: str) -> list[AdmissionStatistics]:
        return [run.admission for run in self.runs if run.policy == policy]


def databases(admission: AdmissionControl) -> Databases:
    engine = admission.engine
    signalled = [name for name, record in engine.admitted.items() if engine.is_signalled(record)]
    return Databases(
        [_lsp(admission, name) for name in signalled],
        [_request(admission, carried) for carried in admission.requests],
    )


def _lsp(admission: AdmissionControl, name: str) -> LspRow:
    record, held = admission.engine.admitted[name], admission.engine.ted.lsps.get(name)
    return LspRow(
        name=name,
        role=record.role,
        source=record.request.source,
        destination=record.request.destination,
        traffic_class=record.request.traffic_class.value,
        priority=record.request.priority,
        bandwidth_bps=record.request.bandwidth_bps,
        used_bps=admission.requests.used_bps(name),
        state=admission.requests.state((name,)),
        path=list(held.path.routers) if held else None,
        labels=list(admission.engine.signalling.labelling(name).labels),
    )


def _request(admission: AdmissionControl, carried: CarriedRequest) -> RequestRow:
    request = carried.request
    path = admission.requests.path(request.name)
    return RequestRow(
        name=request.name,
        source=request.source,
        destination=request.destination,
        traffic_class=request.traffic_class.value,
        priority=request.priority,
        bandwidth_bps=request.bandwidth_bps,
        state=admission.requests.state(carried.lsps),
        path=list(path.routers) if path else None,
        lsps=admission.lsps_of(request.name),
    )
