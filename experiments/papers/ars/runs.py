"""The runs behind the reproduction of ARS. No input is fitted to a published figure."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controllers.dataplanes.sim import SimDataplane
from controllers.loading.spec import PolicySpec
from controllers.lsp import Request
from controllers.measurement.counters import Reading
from controllers.policy import Notification
from controllers.tables import Fec
from controllers.te.admission import AdmissionControl
from controllers.topology import Topology
from controllers.units import parse_time
from experiments.papers.common.jobs import (
    ExperimentJob,
    scenario_data,
    scenario_with,
    topology_data,
)
from experiments.run.results import FlowResult, Run, Totals, total
from experiments.run.timeline import Recorder, Timeline
from experiments.scenario.model import Scenario

STEADY_READINGS = 600

Runs = dict[tuple[str, str], list[Run]]
"""By experiment and policy."""

DELAY = "10ms"
LOAD_S = 5
LIGHT_KBPS = round(1000 * 850 / 1118)
"""The rates of Tables 9 and 8 are in the ratio of their counts of packets."""

BIG_D = "ars-big-d"
SIMULATED_ONLY = ("ecmp", "dylba")

SPEEDS, SOURCES_KBPS, STOPS_S = (1, 3, 10, 30), (520, 600, 800, 1000), (1, 3, 5, 7)
RATES_KBPS = (660, 700, LIGHT_KBPS, 880, 1000)
"""For the sweeps. The first three vary the sample networks, and the last the concentrator."""

SURGE_S = 10.0
_SUBGROUP_S = 1.5

STEADY_LOADS = (0.5, 0.7, 0.8, 0.85)
STEADY_NOISE = 0.05
"""The standard deviation of a reading, as a share of the capacity."""


@dataclass(frozen=True)
class ArsRunSize:
    """How often each table and the surge are run, and the seeds of synthetic traffic."""

    repeats: int
    surges: int
    seeds: int


FULL = ArsRunSize(2, 3, 30)
QUICK = ArsRunSize(1, 1, 10)


@dataclass(frozen=True)
class SurgeResponse:
    """When the surge began, and the seconds from then to each event, or None if it never came."""

    surge_s: float
    signal: float | None
    loss_began: float | None
    move: float | None
    loss_ended: float | None
    lost: int
    needless_moves: int
    """Moves of steady flows, moves before the surge, and any second move of a flow."""


@dataclass(frozen=True)
class ArsResults:
    """`runs` are on real packets where there are any. `chance_moves` is by seed.

    `real_ospf` says whether the baseline was FRRouting.
    """

    size: ArsRunSize
    runs: Runs
    chance_moves: list[int]
    real_ospf: bool = False

    @property
    def ospf(self) -> str:
        """Which OSPF the baseline is, in a few words."""
        return "FRRouting's OSPF" if self.real_ospf else "modelled OSPF"

    @property
    def first(self) -> Run:
        return self.runs["samples", "ospf"][0]

    def sample(self, number: int, policy: str, experiment: str = "samples") -> list[Totals]:
        runs = self.runs[experiment, policy]
        return [_total([flow for flow in run.flows if flow.source == f"S{number}"]) for run in runs]

    def load(self, prefix: str, policy: str, experiment: str = "concentrator") -> list[Totals]:
        """The totals of some flows: `heavy`, `light`, `move`, or one such as `light LSP1`."""
        runs = self.runs[experiment, policy]
        return [_total([x for x in run.flows if x.name.startswith(prefix)]) for run in runs]

    def routes(self, prefix: str, policy: str) -> list[list[str] | None]:
        flows = self.runs["concentrator", policy][0].flows
        return [flow.path for flow in flows if flow.name.startswith(prefix)]

    def delay_ratios(
        self, number: int, first: str, second: str, experiment: str = "samples"
    ) -> list[float | None]:
        pairs = zip(*(self.sample(number, p, experiment) for p in (first, second)), strict=True)
        return [a.delay_ms / b.delay_ms if a.delay_ms and b.delay_ms else None for a, b in pairs]

    def responses(self, policy: str = "ars-loop") -> list[SurgeResponse]:
        return [response(run) for run in self.runs["surge", policy]]


def plan_traffic(size: ArsRunSize) -> list[ExperimentJob[str]]:
    """The surges begin at even steps through a subgroup of readings, since that sets the wait."""
    policies = [*scenario_data("ars-samples")["policies"], "ecmp"]
    samples = scenario_with("ars-samples", policies=policies)
    phases = {"heavy": _requests(1000), "light": _requests(LIGHT_KBPS), "move": _move()}
    jobs = ExperimentJob.for_seeds("samples", samples, 1)
    jobs += ExperimentJob.for_seeds("concentrator", _concentrator(phases), 1)
    jobs *= size.repeats
    for step in range(size.surges):
        surge = _surge(SURGE_S + _SUBGROUP_S * step / size.surges)
        wanted = [x for x in surge.policies if not step or x.source == "ars-loop"]
        jobs += [ExperimentJob("surge", surge, policy) for policy in wanted]
    return jobs


def plan_sweeps() -> list[ExperimentJob[str]]:
    scenarios = {
        **{f"speed {times}": _samples(speed=times) for times in SPEEDS},
        **{f"source {kbps}": _samples(kbps=kbps) for kbps in SOURCES_KBPS},
        **{f"stop {at_s}": _samples(stop_s=at_s) for at_s in STOPS_S},
        **{f"rate {x}": _concentrator({"all": _requests(x)}, 3) for x in RATES_KBPS},
    }
    return [job for each in scenarios.items() for job in ExperimentJob.for_seeds(*each, 1)]


def with_real_ospf(jobs: Sequence[ExperimentJob[str]]) -> list[ExperimentJob[str]]:
    """The same jobs, with FRRouting as the baseline. Raises `SetupError` if it is missing.

    Each flow has one shortest path, so FRRouting's equal-cost splitting changes nothing.
    """
    from testbed.sandbox.machine import require_frr

    require_frr()
    samples = scenario_with("ars-samples", policies=["ospf"])
    real = ExperimentJob("samples", samples, samples.policies[0])
    return [real if job.policy.label == real.policy.label else job for job in jobs]


def _samples(speed: int = 1, kbps: int = 600, stop_s: int = 3) -> Scenario:
    """Links and sources are both `speed` times as fast."""
    data = scenario_data("ars-samples")
    data["topology"]["defaults"]["capacity"] = f"{speed}Mbps"
    flows = [
        flow | {"rate": f"{speed * kbps}kbps"} | ({"stop": f"{stop_s}s"} if "stop" in flow else {})
        for flow in data["flows"]
    ]
    return scenario_with("ars-samples", topology=data["topology"], flows=flows)


def _requests(kbps: int) -> list[dict[str, str]]:
    return [flow | {"rate": f"{kbps}kbps"} for flow in scenario_data("concentrator")["flows"]]


def _move() -> list[dict[str, str]]:
    return list(scenario_data("ars-move")["flows"])


def _concentrator(
    phases: Mapping[str, list[dict[str, str]]], policies: int | None = None
) -> Scenario:
    """Each phase's flows in turn, a second apart, so that the lab is built only once."""
    topology = topology_data("concentrator")
    topology["defaults"]["delay"] = DELAY
    flows = [
        flow
        | {
            "name": f"{phase} {flow['name']}",
            "start": f"{turn * (LOAD_S + 1) + parse_time(flow.get('start', '0s'))}s",
            "stop": f"{turn * (LOAD_S + 1) + LOAD_S}s",
        }
        for turn, (phase, own) in enumerate(phases.items())
        for flow in own
    ]
    bound = {"name": "ars", "long_route": "shortest"}
    every = ["spf", bound, bound | {"label": BIG_D, "max_extra_hops": 13}, "cspf", *SIMULATED_ONLY]
    changes = {"topology": topology, "flows": flows, "duration": flows[-1]["stop"]}
    return scenario_with("concentrator", policies=every[:policies], **changes)


def _surge(start_s: float) -> Scenario:
    start = {"start": f"{start_s:.3f}s"}
    flows = [f | start if f["name"] == "surge" else f for f in scenario_data("surge")["flows"]]
    return scenario_with("surge", flows=flows)


def _total(flows: list[FlowResult]) -> Totals:
    return total(flows, max(flow.stop_s for flow in flows))


def response(run: Run) -> SurgeResponse:
    """A lost packet counts in the interval in which it was sent."""
    surge = next(flow for flow in run.flows if flow.name == "surge")
    start = surge.start_s

    def first(times: Sequence[float]) -> float | None:
        return min((time - start for time in times if time >= start), default=None)

    lossy = [each for flow in run.flows for each in flow.series if each.loss_percent]
    last = max((each.stop_s for each in lossy), default=None)
    moves = [event for event in run.events if event.what == "moved"]
    needed = {e.flow for e in moves if e.at_s >= start and not str(e.flow).startswith("steady")}
    return SurgeResponse(
        surge_s=start,
        signal=first([event.at_s for event in run.events if event.what == "signal"]),
        loss_began=first([each.start_s for each in lossy]),
        move=first([event.at_s for event in moves]),
        # Loss in the last second may only have paused.
        loss_ended=None if last is None or last > surge.stop_s - 1 else last - start,
        lost=run.totals.sent - run.totals.received,
        needless_moves=len(moves) - len(needed),
    )


class _RouteRecorder(Recorder):
    def __init__(self) -> None:
        self.steps: list[str] = []
        self._moves: list[str] = []

    def request(self, notice: Notification) -> None:
        route = "-".join(notice.path.routers[1:-1]) if notice.path else "blocked"
        if notice.what == "moved":  # The paper lists a move after the set-up that caused it.
            self._moves.append(f"{notice.name} {route}")
        else:
            self.steps += [f"{notice.name} {route}", *self._moves]
            self._moves = []


def routes(policy: str, shared: bool) -> str:
    """Each set-up and move in turn, with the routers between its ends, as the paper lists them."""
    big_d = {"long_route": "shortest", "max_extra_hops": 13} if policy == "ars" else {}
    chosen = {"name": policy, **big_d}
    loaded = scenario_with("concentrator", policies=[chosen], shared_capacity=shared)
    recorder = _RouteRecorder()
    Timeline(loaded, loaded.policies[0], SimDataplane(), recorder).step(0)
    return ", ".join(recorder.steps)


def admitted(policy: str, shared: bool) -> int:
    """Of the paper's three requests."""
    return 3 - routes(policy, shared).count("blocked")


def steady_traffic_moves(seed: int) -> int:
    """The moves that noise alone causes, summed over the loads."""
    surge = scenario_with("surge")
    topology, policy = surge.topology, surge.policies[-1]
    return sum(chance_moves(topology, policy, load, STEADY_READINGS, seed) for load in STEADY_LOADS)


def chance_moves(
    topology: Topology, policy: PolicySpec, load: float, readings: int, seed: int
) -> int:
    """Count the moves when two steady LSPs fill a link to `load`, and its readings are noisy."""
    admission = AdmissionControl(topology, policy, SimDataplane())
    rng = random.Random(f"{seed} {load}")
    link = topology.arcs[0]
    for number in (1, 2):
        half = round(load * link.capacity_bps / 2)
        admission.request(
            Request(str(number), link.source, link.target, half), Fec(link.target, number)
        )
    for _ in range(readings):
        rates = (
            held and min(arc.capacity_bps, max(0, rng.gauss(held, STEADY_NOISE * arc.capacity_bps)))
            for arc, held in zip(topology.arcs, admission.engine.ted.reserved, strict=True)
        )
        admission.measured([Reading(tuple(rates))])
    return admission.engine.counters.reroutes
