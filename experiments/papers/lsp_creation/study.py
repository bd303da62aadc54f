"""The runs behind the reproduction of LSP creation. No input is fitted to a published figure."""

from dataclasses import dataclass
from typing import Any, Literal

from controllers.dataplanes.sim import SimDataplane
from controllers.lsp import Request
from controllers.te.admission import AdmissionControl
from experiments.papers.scenarios import varied, written
from experiments.run.admission_statistics import agent_work
from experiments.run.negotiation import timeline_class
from experiments.run.timeline import Recorder
from experiments.scenario.model import Scenario
from experiments.studies.simulate.trials import Simulator, TrialJob, jobs_of

BASELINE, AGENTS = "cspf", "lsp-creation"
MOST_REQUESTS = 1000
COUNTS = tuple(range(100, MOST_REQUESTS + 1, 100))
UNBLOCKED = 499
HOLDING_S = 1000


@dataclass(frozen=True)
class Variant:
    """The mean time that a request stays, and how the classes share the links."""

    holding_s: int = HOLDING_S
    classes: Literal["a third each", "not partitioned", "one class"] = "a third each"


MAIN = Variant()


@dataclass(frozen=True)
class Size:
    seeds: int
    other_seeds: int
    others: tuple[Variant, ...]


_CLASSES = (Variant(classes="not partitioned"), Variant(classes="one class"))
FULL = Size(10, 5, (Variant(250), Variant(500), Variant(2000), *_CLASSES))
QUICK = Size(5, 3, (Variant(250), _CLASSES[1]))


@dataclass(frozen=True)
class Sample:
    """The network when so many requests have been decided. `messages` is None without agents."""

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


Run = dict[int, Sample]


@dataclass(frozen=True)
class Study:
    """The runs of a variant and a policy are in order of seed, from 1."""

    size: Size
    runs: dict[tuple[Variant, str], list[Run]]


class _Sampler(Recorder):
    def __init__(self) -> None:
        self.run: Run = {}

    def begin(self, admission: AdmissionControl) -> None:
        self._admission = admission

    def decided(self, request: Request, admitted: bool) -> None:
        admission = self._admission
        tally, lsps = admission.engine.counters, admission.engine.ted.lsps
        if tally.requests not in (*COUNTS, UNBLOCKED):
            return
        held = sum(lsp.bandwidth_bps for lsp in lsps.values())
        work = agent_work(admission)
        self.run[tally.requests] = Sample(
            tally.requests,
            tally.rejected,
            len(lsps),
            tally.setups,
            tally.resizes,
            tally.teardowns,
            100 * (1 - sum(map(admission.requests.used_bps, lsps)) / held),
            sum(each.messages for each in work.values()) if work else None,
        )


def conduct(size: Size, simulator: Simulator) -> Study:
    plan = {MAIN: size.seeds} | dict.fromkeys(size.others, size.other_seeds)
    jobs = [(each, job) for each, seeds in plan.items() for job in jobs_of(_scenario(each), seeds)]
    played = simulator.map("lsp-creation: simulating", _play, [job for _, job in jobs])
    runs: dict[tuple[Variant, str], list[Run]] = {}
    for (variant, (_, policy)), run in zip(jobs, played, strict=True):
        runs.setdefault((variant, policy.label), []).append(run)
    return Study(size, runs)


def _play(job: TrialJob) -> Run:
    sampler = _Sampler()
    timeline = timeline_class(job[1])(*job, SimDataplane(), sampler)
    while MOST_REQUESTS not in sampler.run and (due := timeline.next_time) is not None:
        timeline.step(due)
    return sampler.run


def _scenario(variant: Variant) -> Scenario:
    """It lasts long enough for every seed to reach the last request."""
    base = written("lsp-creation")
    changes: dict[str, Any] = {
        "duration": f"{2 * MOST_REQUESTS}s",
        "requests": base["requests"] | {"holding": f"{variant.holding_s}s"},
    }
    if variant.classes == "one class":
        changes["requests"]["class"] = "BE"
    if variant.classes != MAIN.classes:
        changes["policies"] = [each | {"classes": "off"} for each in base["policies"]]
    return varied("lsp-creation", **changes)
