"""The runs behind the reproduction of LSP creation. No input is fitted to a published figure."""

from dataclasses import dataclass
from typing import Any, Literal

from controllers.dataplanes.sim import SimDataplane
from controllers.lsp import Request
from controllers.te.admission import AdmissionControl
from experiments.papers.common.paper import ExperimentJob, scenario_data, scenario_with
from experiments.run.admission_statistics import agent_work
from experiments.run.timeline import Recorder, Timeline
from experiments.scenario.model import Scenario

BASELINE, AGENTS = "cspf", "lsp-creation"
MOST_REQUESTS = 1000
COUNTS = tuple(range(100, MOST_REQUESTS + 1, 100))
UNBLOCKED = 499
"""The paper claims that none of this many first requests is blocked."""
HOLDING_S = 1000


@dataclass(frozen=True)
class Variant:
    """The mean time that a request stays, and how the classes share the links."""

    holding_s: int = HOLDING_S
    classes: Literal["a third each", "not partitioned", "one class"] = "a third each"


MAIN = Variant()


@dataclass(frozen=True)
class CreationRunSize:
    seeds: int
    other_seeds: int
    others: tuple[Variant, ...]


_CLASSES = (Variant(classes="not partitioned"), Variant(classes="one class"))
FULL = CreationRunSize(10, 5, (Variant(250), Variant(500), Variant(2000), *_CLASSES))
QUICK = CreationRunSize(5, 3, (Variant(250), _CLASSES[1]))


@dataclass(frozen=True)
class CreationSample:
    """The state after `requests` requests. `messages` is None without agents."""

    requests: int
    rejected: int
    lsps: int
    setups: int
    resizes: int
    teardowns: int
    idle_percent: float
    messages: int | None

    @property
    def operations(self) -> int:
        return self.setups + self.resizes

    @property
    def blocking_percent(self) -> float:
        return 100 * self.rejected / self.requests


CreationRun = dict[int, CreationSample]
"""The samples of one run, by the number of requests."""

CreationRuns = dict[tuple[Variant, str], list[CreationRun]]
"""By variant and policy."""


class _Sampler(Recorder):
    def __init__(self) -> None:
        self.run: CreationRun = {}

    def begin(self, admission: AdmissionControl) -> None:
        self._admission = admission

    def decided(self, request: Request, admitted: bool) -> None:
        admission = self._admission
        counters, lsps = admission.engine.counters, admission.engine.ted.lsps
        if counters.requests not in (*COUNTS, UNBLOCKED):
            return
        held = sum(lsp.bandwidth_bps for lsp in lsps.values())
        work = agent_work(admission)
        self.run[counters.requests] = CreationSample(
            counters.requests,
            counters.rejected,
            len(lsps),
            counters.setups,
            counters.resizes,
            counters.teardowns,
            100 * (1 - sum(map(admission.requests.used_bps, lsps)) / held),
            sum(each.messages for each in work.values()) if work else None,
        )


def plan_jobs(size: CreationRunSize) -> list[ExperimentJob[Variant]]:
    seeds = {MAIN: size.seeds} | dict.fromkeys(size.others, size.other_seeds)
    return [
        job for each in seeds for job in ExperimentJob.for_seeds(each, _scenario(each), seeds[each])
    ]


def run_job(job: ExperimentJob[Variant]) -> CreationRun:
    sampler = _Sampler()
    timeline = Timeline(job.scenario, job.policy, SimDataplane(), sampler)
    while MOST_REQUESTS not in sampler.run and (due := timeline.next_time) is not None:
        timeline.step(due)
    return sampler.run


def _scenario(variant: Variant) -> Scenario:
    """The scenario lasts long enough for every seed to reach the last request."""
    base = scenario_data("lsp-creation")
    changes: dict[str, Any] = {
        "duration": f"{2 * MOST_REQUESTS}s",
        "requests": base["requests"] | {"holding": f"{variant.holding_s}s"},
    }
    if variant.classes == "one class":
        changes["requests"]["class"] = "BE"
    if variant.classes != MAIN.classes:
        changes["policies"] = [each | {"classes": "off"} for each in base["policies"]]
    return scenario_with("lsp-creation", **changes)
