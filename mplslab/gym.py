"""A Gymnasium environment in which an agent divides demands over paths.

It needs the extra `gym`. See docs/researchers/learning.md.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.errors import InputError
from controllers.lsp import Request
from controllers.network import Network
from controllers.policy import Accept, Decision, Move, Multipath, Reject, Reviewer
from controllers.tables import HASH_BUCKETS
from controllers.topology import Path
from mplslab.scripting import AnyScenario
from mplslab.simulation import Simulation

try:
    import gymnasium
except ImportError as error:
    raise ImportError(
        "mplslab.gym needs Gymnasium: run `./lab setup`, or `pip install '.[gym]'` in its source"
    ) from error

__all__ = ["TrafficEngineeringEnv"]

Array = NDArray[np.float32]
Agent = Callable[[Array], Any]

_SMALLEST_SHARE = 0.02
"""A path with less of a demand gets none, and so needs no LSP."""
_MOST_OBSERVED = 1000.0


class _Splitting(Reviewer):
    """Puts each request on its shortest path, however full. An agent may then divide it."""

    overbook = True
    delay_s = 0.05

    def __init__(self, paths: dict[tuple[str, str], list[Path]], agent: Agent | None) -> None:
        self._paths = paths
        self._agent = agent
        self._acted_on: object = None

    def place(self, network: Network, request: Request) -> Decision:
        path = network.shortest_path(request.source, request.destination)
        return Accept(path) if path else Reject(network.why_no_path(request))

    def review(self, network: Network, down: Sequence[Request] = ()) -> list[Move]:
        """As in the environment, the agent acts once on each matrix, and not on its own moves."""
        state = [request for request, _ in network.requests()], network.arcs
        if self._agent is None or state == self._acted_on:
            return []
        self._acted_on = state
        return self.moves(network, self._agent(self.observe(network)))

    def observe(self, network: Network) -> Array:
        arcs, demands = network._topology.arcs, dict.fromkeys(self._paths, 0.0)
        capacity = sum(arc.capacity_bps for arc in arcs) / len(arcs)
        for request, _ in network.requests():
            if (pair := (request.source, request.destination)) in demands:
                demands[pair] += request.bandwidth_bps / capacity
        loads = (network.utilization(arc) if network.is_up(arc) else -1 for arc in arcs)
        return np.array([*demands.values(), *loads], dtype=np.float32).clip(max=_MOST_OBSERVED)

    def moves(self, network: Network, action: Any) -> list[Move]:
        weights, width = np.asarray(action, dtype=float), max(map(len, self._paths.values()))
        if weights.size != len(self._paths) * width or not np.isfinite(weights).all():
            raise InputError(f"an action is {len(self._paths) * width} numbers, not {action!r}")
        rows = dict(zip(self._paths, weights.reshape(-1, width).clip(0).tolist(), strict=True))
        moves = []
        for request, _ in network.requests():
            pair, view = (request.source, request.destination), network.for_request(request)
            offered = zip(self._paths.get(pair, ()), rows.get(pair, ()), strict=False)
            usable = [(path, weight) for path, weight in offered if not view.obstacle(path)]
            least = _SMALLEST_SHARE * sum(weight for _, weight in usable)
            shares = [each for each in usable if each[1] > least] or [
                (p, 1.0) for p, _ in usable[:1]
            ]
            if shares and not request.pinned:
                moves.append(Move(request.name, Multipath(shares), "the agent chose its paths"))
        return moves


class TrafficEngineeringEnv(gymnasium.Env[Array, Array]):
    """An episode is a scenario with `demands`, and a step is one of its matrices.

    The observation has each of `pairs`' demand, as a share of the mean capacity. Then it has the
    utilisation of each link direction under the last action, or -1 if it is down. The action has,
    pair by pair, a weight for each of its `paths`. The reward is minus the peak over the least
    possible peak, so the best is -1.
    """

    def __init__(self, scenario: AnyScenario, paths: int = 3) -> None:
        if not (isinstance(paths, int) and 1 <= paths <= HASH_BUCKETS):
            raise InputError(f"`paths` must be from 1 to {HASH_BUCKETS}, not {paths!r}")
        self.paths: dict[tuple[str, str], list[Path]] = {}
        """The shortest paths of each pair, in the order of an action."""
        self._splitting = _Splitting(self.paths, None)
        self._simulation = Simulation(scenario, policy=self._splitting)
        network = self._simulation.network
        for request in (flow.request for flow in self._simulation._scenario.flows):
            pair = request.source, request.destination
            self.paths[pair] = self.paths.get(pair) or network.shortest_paths(*pair, paths)
        if not any(self.paths.values()):
            raise InputError("the environment needs a scenario with `demands` or `flows`")
        self.pairs = list(self.paths)
        size, width = len(self._splitting.observe(network)), max(map(len, self.paths.values()))
        self.observation_space = gymnasium.spaces.Box(-1, _MOST_OBSERVED, (size,))
        self.action_space = gymnasium.spaces.Box(0, 1, (len(self.pairs) * width,))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Each episode has other noise. With a `seed`, it is that of a run with this seed."""
        super().reset(seed=seed)
        self._simulation.reset(int(self.np_random.integers(2**31)) if seed is None else seed)
        return self._splitting.observe(self._simulation.network), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        simulation = self._simulation
        result = simulation.step(self._splitting.moves(simulation.network, action))
        peak, least = result.peak_percent, result.least_peak_percent
        info = {"peak_percent": peak, "least_peak_percent": least}
        observation = self._splitting.observe(simulation.network)
        return observation, -peak / least if least else -1.0, False, simulation.done, info

    def policy(self, agent: Agent) -> Reviewer:
        """A policy for `run` and `simulate` whose action is `agent(observation)`."""
        return _Splitting(self.paths, agent)


gymnasium.register("mplslab/TrafficEngineering-v0", f"{__name__}:TrafficEngineeringEnv")
