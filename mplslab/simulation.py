"""A simulation that a script steps by itself. See docs/researchers/learning.md."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING

from controllers.errors import InputError
from controllers.network import Network
from controllers.policy import Move, Notification, Policy, Resize
from mplslab.scripting import AnyPolicy, AnyScenario, load

if TYPE_CHECKING:
    from experiments.run.optimum_gap import OptimumGap
    from experiments.scenario.model import Scenario


@dataclass(frozen=True)
class StepResult:
    """The state at the end of a step. These are reservations, so there is no loss or delay."""

    start_s: float
    stop_s: float
    offered_bps: int
    carried_bps: int
    peak_percent: float
    notifications: list[Notification]
    """What has become of requests and LSPs since the step before."""
    _gap: "OptimumGap | None" = field(repr=False, compare=False)

    @cached_property
    def least_peak_percent(self) -> float:
        """The lowest peak that any routing could have. It is worked out only if it is read."""
        from controllers.te.optimum.bounds import least_peak

        return 100 * least_peak(self._gap.workings.problem) if self._gap else 0.0


class Simulation:
    """Plays a scenario with no packets, as `simulate` does, but only as far as `step` says.

    `policy` places the requests: the scenario's first, if none is given. An instance is used
    itself, and not copied, so it keeps what it learns. What is due at time 0 is done at once.
    """

    def __init__(
        self, scenario: AnyScenario, *, policy: AnyPolicy | None = None, seed: int | None = None
    ) -> None:
        given = policy.get("name") if isinstance(policy, Mapping) else policy
        self._instance = given if isinstance(given, Policy) else None
        self._scenario: Scenario = load(scenario, None if policy is None else [policy], seed, False)
        self._scenario = replace(self._scenario, policies=self._scenario.policies[:1])
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Start again. Another `seed` draws other requests and noise, but not another matrix."""
        from experiments.scenario.scenario_file import with_seed
        from experiments.studies.simulate.stepping import SteppedTrial

        scenario = self._scenario
        scenario = scenario if seed is None else with_seed(scenario, int(seed), same_matrix=True)
        self._trial = SteppedTrial(scenario, self._instance)

    @property
    def now(self) -> float:
        return self._trial.now

    @property
    def done(self) -> bool:
        return self._trial.done

    @property
    def network(self) -> Network:
        """What a policy would see now."""
        return self._trial.network

    def step(
        self, actions: Iterable[Move | Resize] = (), seconds: float | None = None
    ) -> StepResult:
        """Make these moves and resizes, and then play on for `seconds`.

        By default that is to the next matrix of a series, or else for the scenario's `interval`.
        """
        if seconds is not None and not (isinstance(seconds, Real) and float(seconds) >= 1e-6):
            raise InputError(f"`seconds` must be a number above 0, not {seconds!r}")
        trial, start_s = self._trial, self.now
        gap = trial.play([actions] if isinstance(actions, Move | Resize) else actions, seconds)
        told, trial.notifications = trial.notifications, []
        figures = (gap.offered_bps, gap.carried_bps, gap.peak_percent) if gap else (0, 0, 0.0)
        return StepResult(start_s, self.now, *figures, told, gap)
