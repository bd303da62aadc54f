"""The input of `compare` and `survey`: a scenario, or a network with all its demands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from controllers.errors import InputError
from controllers.topology import Topology
from controllers.units import parse_share
from experiments.scenario.demands import USUAL_LOAD
from experiments.scenario.flows import split_flows
from experiments.scenario.model import Scenario
from experiments.scenario.reading.fields import FieldError
from experiments.scenario.scenario_file import (
    implied_scenario,
    network_scenario,
    parse_scenario,
    read_source,
)

SETTLING_S = 20.0
"""How long a policy is given to react, before it is judged."""


@dataclass(frozen=True)
class DemandOptions:
    """What the command line says of a network's demands."""

    loads: Sequence[str] = ()
    split: str | None = None
    model: str | None = None
    steps: int | None = None
    seed: int | None = None


@dataclass(frozen=True)
class Case:
    """With a `load`, the demands were scaled to make that the least peak."""

    scenario: Scenario
    load: float | None = None

    @property
    def about(self) -> dict[str, Any]:
        """The fields that identify this case in a row of results."""
        load = None if self.load is None else 100 * self.load
        factor = 1.0 if self.load is None else self.scenario.demand_factor
        return {"network": self.scenario.name, "load_percent": load, "factor": factor}


def load_cases(
    source: str, policies: Sequence[str], traffic: DemandOptions, usual: Sequence[str] = ()
) -> list[Case]:
    """A case for each load. With no `policies`, a scenario keeps its own; a network has `usual`."""
    if isinstance(found := read_source(source), Topology):
        cases = _of_network(source, found, policies or usual, traffic)
    elif traffic.loads:
        raise InputError(f"--load scales a network's demands, and {source} is a scenario")
    elif traffic.model or traffic.steps:
        raise InputError(f"--model and --steps are for a network, and {source} is a scenario")
    else:
        cases = [Case(parse_scenario(found, policies, traffic.seed))]
    if (split := traffic.split) is None:
        return cases
    try:
        return [replace(case, scenario=split_flows(case.scenario, split)) for case in cases]
    except FieldError as error:
        raise InputError(f"--split: {error}") from None


def _of_network(
    source: str, topology: Topology, policies: Sequence[str], traffic: DemandOptions
) -> list[Case]:
    """Every demand is a flow from the start. Each matrix holds for `SETTLING_S`."""
    shares: list[float | None] = list(dict.fromkeys(map(_load, traffic.loads)))
    model = traffic.model or (None if topology.demands else "gravity")
    if model and not (shares or traffic.model or traffic.steps):
        implied_scenario(source, topology, real=False)  # Its error says how to give demands.
    demands: dict[str, Any] = {"model": model, "steps": traffic.steps}
    if model:
        seed = 1 if traffic.seed is None else traffic.seed
        note = f"The demands are made by the {model} model, with seed {seed}."
        topology = topology.but(demands=(), notes=[*topology.notes, note])
    keys: dict[str, Any] = {"duration": f"{SETTLING_S}s", "interval": f"{SETTLING_S}s"}
    if topology.series or traffic.steps:
        keys, demands["step"] = {}, f"{SETTLING_S}s"
    cases = []
    for share in shares or [USUAL_LOAD if model else None]:
        own = demands | {"load": share and f"{100 * share:f}%"}
        document = network_scenario(source, topology, demands=own, **keys)
        scenario = parse_scenario(document, policies, traffic.seed)
        cases.append(
            Case(
                replace(scenario, policies=scenario.policies if policies else (), document={}),
                share,
            )
        )
    return cases


def _load(text: str) -> float:
    try:
        share = parse_share(text)
    except ValueError as error:
        raise InputError(f"--load: {error}") from None
    if not 0.01 <= share <= 100:
        raise InputError("--load must be from 1% to 10000%")
    return share
