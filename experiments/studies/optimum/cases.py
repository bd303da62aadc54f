"""The input of `compare` and `survey`: a scenario, or a network with all its demands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from controllers.errors import InputError
from controllers.te.optimum.bounds import least_peak
from controllers.te.optimum.problem import flow_problem
from controllers.units import parse_share
from experiments.run.optimum_gap import STUDY_LIMITS
from experiments.scenario.demands import DemandsSection, with_demand_flows
from experiments.scenario.flows import split_flows
from experiments.scenario.model import Scenario
from experiments.scenario.networks import is_network
from experiments.scenario.reading.document import read_document
from experiments.scenario.reading.fields import FieldError, validated
from experiments.scenario.reading.files import locate
from experiments.scenario.scenario_file import is_topology, load_scenario

SETTLING_S = 20.0
"""How long a policy is given to react, before it is judged."""


@dataclass(frozen=True)
class Case:
    """With a `load`, the demands were multiplied by `factor`, to make `load` the least peak."""

    scenario: Scenario
    load: float | None = None
    factor: float = 1.0

    @property
    def about(self) -> dict[str, Any]:
        """The fields that identify this case in a row of results."""
        load = None if self.load is None else 100 * self.load
        return {"network": self.scenario.name, "load_percent": load, "factor": self.factor}


def load_cases(
    source: str,
    policies: Sequence[str],
    loads: Sequence[str],
    split: str | None,
    usual: Sequence[str] = (),
) -> list[Case]:
    """A case for each load. With no `policies`, a scenario keeps its own; a network has `usual`."""
    if _is_network(source):
        scenario = load_scenario(source, policies or usual)
        if not (policies or usual):
            scenario = replace(scenario, policies=())
        cases = _of_network(scenario, loads)
    elif loads:
        raise InputError(f"--load scales a network's demands, and {source} is a scenario")
    else:
        cases = [Case(load_scenario(source, policies))]
    if split is None:
        return cases
    try:
        return [replace(case, scenario=split_flows(case.scenario, split)) for case in cases]
    except FieldError as error:
        raise InputError(f"--split: {error}") from None


def _is_network(text: str) -> bool:
    return is_network(text) or is_topology(read_document(locate("scenario", text)))


def _of_network(scenario: Scenario, loads: Sequence[str]) -> list[Case]:
    topology = scenario.topology
    problem = flow_problem(
        topology.arcs, ((x.source, x.destination, x.rate_bps) for x in topology.demands)
    )
    shares = list(dict.fromkeys(map(_load, loads)))
    if not shares:
        return [Case(_all_at_once(scenario, 1.0))]
    if not problem.demands or problem.size > STUDY_LIMITS.size:
        why = "is too large for that" if problem.demands else "has no demand that links connect"
        raise InputError(f"--load needs the least possible peak, and {topology.name} {why}")
    factors = {share: share / least_peak(problem, STUDY_LIMITS.seconds) for share in shares}
    return [Case(_all_at_once(scenario, by), share, by) for share, by in factors.items()]


def _load(text: str) -> float:
    try:
        share = parse_share(text)
    except ValueError as error:
        raise InputError(f"--load: {error}") from None
    if not 0.01 <= share <= 100:
        raise InputError("--load must be from 1% to 10000%")
    return share


def _all_at_once(scenario: Scenario, factor: float) -> Scenario:
    """A scenario in which every demand, times `factor`, is a flow from the start."""
    # Rounded down, so that a load of 100% fits.
    scaled = [
        replace(demand, rate_bps=max(1, int(demand.rate_bps * factor + 1e-3)))
        for demand in scenario.topology.demands
    ]
    flows = with_demand_flows((), validated(DemandsSection, {}), scaled, SETTLING_S, 1.0, ())
    return replace(scenario, flows=flows, duration_s=SETTLING_S, interval_s=SETTLING_S, scale=1.0)
