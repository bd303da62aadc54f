"""The runs with traffic: on real packets in one boot of the lab VM, or else simulated."""

import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace

from controllers.errors import SetupError
from controllers.loading.spec import PolicySpec
from experiments.papers.scenarios import varied, written
from experiments.progress import Observer
from experiments.run.results import Event, Run
from experiments.run.runner import Runner, RunOptions, open_runner
from experiments.scenario.model import Scenario
from experiments.scenario.reading.document import read_document
from experiments.scenario.reading.files import built_in

Runs = dict[tuple[str, str], list[Run]]
"""By experiment and policy."""

DELAY = "10ms"
LOAD_S = 5
LIGHT_KBPS = round(1000 * 850 / 1118)
"""Table 9's rate stands to Table 8's as their counts of packets do."""

SURGE_S = 10.0
_SUBGROUP_S = 1.5
_IN_VM = RunOptions("kernel", vm=True, virtual_time=True)
_SIMULATED = RunOptions("sim")


def conduct(repeats: int, surges: int, observer: Observer) -> tuple[Runs, str | None]:
    """The runs, and why they had to be simulated if they were.

    The surges begin at even steps through a subgroup of readings, since that sets the wait.
    """
    samples, concentrator = varied("ars-samples"), _concentrator()
    spf, ars, *others = concentrator.policies
    routes = _light_routes(concentrator, ars)
    alike = [x for x in others if _light_routes(concentrator, x) == routes]
    jobs = [("samples", samples, policy) for policy in samples.policies]
    jobs += [("concentrator", concentrator, x) for x in (spf, ars, *others) if x not in alike]
    jobs *= repeats
    for step in range(surges):
        surge = _surge(SURGE_S + _SUBGROUP_S * step / surges)
        jobs += [("surge", surge, x) for x in surge.policies if not step or x.source == "ars-loop"]
    runs: Runs = {}
    with ExitStack() as stack:
        try:
            runner = stack.enter_context(_open_vm([job[1] for job in jobs], observer))
            obstacle = None
        except SetupError as error:
            runner = stack.enter_context(open_runner(samples, _SIMULATED, observer))
            obstacle = str(error)
            observer.note(f"Loss and delay are simulated, since the lab VM cannot run: {obstacle}")
        for done, (name, each, policy) in enumerate(jobs):
            observer.stage(f"ars: run {done + 1} of {len(jobs)}, {name} under {policy.label}")
            runs.setdefault((name, policy.label), []).append(runner.run(each, policy))
    return runs | {("concentrator", x.label): runs["concentrator", "ars"] for x in alike}, obstacle


def _light_routes(concentrator: Scenario, policy: PolicySpec) -> list[Event]:
    """Policies that decide alike give the routers the same work, so one run measures them all."""
    with open_runner(concentrator, _SIMULATED, Observer()) as runner:
        events = runner.run(concentrator, policy).events
    return [event for event in events if str(event.flow).startswith("light")]


def _open_vm(scenarios: Sequence[Scenario], observer: Observer) -> AbstractContextManager[Runner]:
    """One VM for all the runs, with memory for the largest network, and every policy's tools."""
    if sys.platform != "linux":
        raise SetupError("real packets need Linux")
    largest = max(scenarios, key=lambda scenario: len(scenario.topology.routers))
    policies = tuple(policy for scenario in scenarios for policy in scenario.policies)
    return open_runner(replace(largest, policies=policies), _IN_VM, observer)


def _concentrator() -> Scenario:
    """The paper's three requests at each load in turn, a second apart, to build the lab once."""
    topology = read_document(built_in("topology")["concentrator"]).data
    topology["defaults"]["delay"] = DELAY
    flows = [
        flow
        | {
            "name": f"{load} {flow['name']}",
            "rate": f"{kbps}kbps",
            "start": f"{turn * (LOAD_S + 1)}s",
            "stop": f"{turn * (LOAD_S + 1) + LOAD_S}s",
        }
        for turn, (load, kbps) in enumerate([("heavy", 1000), ("light", LIGHT_KBPS)])
        for flow in written("concentrator")["flows"]
    ]
    big_d = {"name": "ars", "label": "ars-big-d", "max_extra_hops": 13}
    duration, policies = flows[-1]["stop"], ["spf", "ars", big_d, "dylba"]
    return varied(
        "concentrator", topology=topology, policies=policies, flows=flows, duration=duration
    )


def _surge(start_s: float) -> Scenario:
    start = {"start": f"{start_s:.3f}s"}
    flows = [f | start if f["name"] == "surge" else f for f in written("surge")["flows"]]
    return varied("surge", flows=flows)
