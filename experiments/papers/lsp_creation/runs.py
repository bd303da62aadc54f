"""The runs behind the reproduction of LSP creation. No input is fitted to a published figure."""

from dataclasses import dataclass
from typing import Any, Literal

from controllers.dataplanes.sim import SimDataplane
from controllers.lsp import Request
from controllers.policy import Notification
from controllers.te.admission import AdmissionControl
from experiments.papers.common.jobs import ExperimentJob, scenario_data, scenario_with
from experiments.run.admission_statistics import agent_work
from experiments.run.timeline import Recorder, Timeline
from experiments.scenario.model import Scenario

BASELINE, AGENTS, PROACTIVE = "cspf", "lsp-creation", "proactive"
MOST_REQUESTS = 1000
COUNTS = tuple(range(100, MOST_REQUESTS + 1, 100))
UNBLOCKED = 499
"""The paper claims that none of this many first requests is blocked."""
HOLDING_S = 1000
SCALE = 10


@dataclass(frozen=True)
class Variant:
    """The mean time that a request stays, and how the classes share the links.

    With `tear_down`, the last request to leave one of the paper's agents' LSPs is followed by a
    request to tear that LSP down. Otherwise the agent does so after a minute.
    """

    holding_s: int = HOLDING_S
    classes: Literal["a third each", "not partitioned", "one class"] = "a third each"
    tear_down: bool = True

    def __str__(self) -> str:
        return f"{self.holding_s:,} s, {self.classes}" + ", no tear-down" * (not self.tear_down)


MAIN = Variant()


@dataclass(frozen=True)
class CreationRunSize:
    """`traffic_s` is the length of a run with traffic."""

    seeds: int
    other_seeds: int
    others: tuple[Variant, ...]
    traffic_s: int = 5


_LIGHT = (Variant(250), Variant(125, "one class"))
_OTHERS = (
    Variant(tear_down=False),
    Variant(2000),
    Variant(500),
    Variant(classes="not partitioned"),
    Variant(400, "not partitioned"),
    Variant(classes="one class"),
    Variant(250, "one class"),
    Variant(200, "one class"),
    Variant(125),
)
FULL = CreationRunSize(10, 5, (*_OTHERS, *_LIGHT), 15)
QUICK = CreationRunSize(4, 2, _LIGHT)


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
    tear_down_requests: int

    @property
    def operations(self) -> int:
        """What the paper charges for."""
        return self.setups + self.resizes

    @property
    def all_operations(self) -> int:
        return self.operations + self.teardowns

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
        self._lsp_of: dict[str, str] = {}
        self._left: dict[str, None] = {}
        self._tear_down_requests = 0

    def begin(self, admission: AdmissionControl) -> None:
        self._admission = admission

    def request(self, notification: Notification) -> None:
        if notification.what == "placed":
            self._lsp_of[notification.name] = self._admission.requests[notification.name].lsps[0]
        elif notification.what == "released":
            self._left[self._lsp_of.pop(notification.name)] = None

    def request_tear_downs(self) -> None:
        """Ask for each LSP to be torn down that its last request has just left."""
        admission, left, self._left = self._admission, self._left, {}
        for lsp in left:
            if lsp in admission.engine.admitted and not admission.requests.on_lsp(lsp):
                self._tear_down_requests += 1
                admission.submit_removal(lsp, lambda outcome: None)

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
            self._tear_down_requests,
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
        if job.experiment.tear_down and job.policy.label == AGENTS:
            sampler.request_tear_downs()
    return sampler.run


def traffic_jobs(size: CreationRunSize) -> list[ExperimentJob[str]]:
    """Three edge routers and one class, with as many requests for each pair, and as full links."""
    edge = ["E1", "E4", "E6"]
    requests = {
        "arrivals": f"{MOST_REQUESTS * 6 / 126 / size.traffic_s}/s",
        "size": ["900kbps", "1800kbps"],
        "holding": f"{size.traffic_s}s",
        "pairs": [{"from": edge, "to": edge}],
    }
    proactive = {"name": AGENTS, "label": PROACTIVE, "proactive": "true"}
    scenario = scenario_with(
        "lsp-creation",
        duration=f"{size.traffic_s}s",
        interval="1s",
        scale=str(SCALE),
        policies=[BASELINE, {"name": AGENTS, "idle": "0s"}, proactive],
        requests=requests,
    )
    return ExperimentJob.for_seeds("three routers", scenario, 1)


def _scenario(variant: Variant) -> Scenario:
    """The scenario lasts long enough for every seed to reach the last request."""
    base = scenario_data("lsp-creation")
    baseline, agents = base["policies"]
    policies = [baseline, agents, agents | {"label": PROACTIVE, "proactive": "true"}]
    requests: dict[str, Any] = base["requests"] | {"holding": f"{variant.holding_s}s"}
    if variant.classes == "one class":
        requests["class"] = "BE"
    if variant.classes != MAIN.classes:
        policies = [each | {"classes": "off"} for each in policies]
    duration = f"{2 * MOST_REQUESTS}s"
    return scenario_with("lsp-creation", duration=duration, requests=requests, policies=policies)
