"""Check `contest`: the policy must carry more than the built-in ones, on unseen requests."""

import random
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from statistics import fmean

from controllers.loading.spec import PolicySpec
from controllers.policy import Policy
from experiments.scenario.model import Scenario
from experiments.scenario.scenario_file import load_scenario
from experiments.studies.simulate.trials import play
from mplslab.course.context import CheckContext
from mplslab.course.grades import Findings, criterion
from mplslab.course.policy_worker import Withheld
from mplslab.course.submission import Submission
from mplslab.course.submitted_policy import SubmittedPolicy, submitted_policy

RIVALS = ("cspf", "widest", "utility", "traditional", "ars", "dylba", "mira", "specra", "team")
"""Not `ars-loop`, `ampls` or `optimal`: they move LSPs between requests, and an entry cannot."""

WITHHELD = Withheld(
    "enter an idea of your own", modules=("controllers.te.optimum", "controllers.optimum")
)
"""The second module is the released name of the first."""

ROUNDS = 4
LEAD_PERCENT = 2.0
"""With a smaller lead, a copy of a rival could win by luck."""


@dataclass(frozen=True, kw_only=True)
class _SubmittedSpec(PolicySpec):
    """The submitted policy with the engine's default options, which `cspf` has too."""

    policy: SubmittedPolicy

    def create(self) -> Policy:
        return self.policy


def check(submission: Submission, context: CheckContext) -> Findings:
    file, carried = submission.exercise.given("scenario.yaml"), []
    with submitted_policy(submission, context, WITHHELD) as policy:
        for scenario in _rounds(file, context.seed):
            policy.begin(scenario.topology)
            with policy.original_errors():
                carried.append(_carried(scenario, _SubmittedSpec("entry", "cspf", policy=policy)))
    own, rivals = fmean(carried), _rivals(file, context.seed)
    best = max(rivals, key=rivals.__getitem__)

    def lead(rival: str) -> float:
        return round(100 * (own / rivals[rival] - 1), 2)

    def against(rival: str) -> str:
        figures = f"{own / 1e6:.1f} Mb/s, and {rival} {rivals[rival] / 1e6:.1f} Mb/s"
        return f"it carried {figures}: a lead of {lead(rival):+.1f} %"

    needed = f"It needs a lead of {LEAD_PERCENT:g} %."
    criteria = [
        criterion(
            "beats cspf",
            lead("cspf") >= LEAD_PERCENT,
            against("cspf"),
            f"{needed} A request earns the same on one link as on five. What does it use up?",
        ),
        criterion(
            "beats the best",
            lead(best) >= LEAD_PERCENT,
            against(best),
            f"{needed} Must every request that fits be accepted?",
        ),
    ]
    table = ", ".join(f"{name} {bps / 1e6:.1f}" for name, bps in rivals.items())
    note = f"Simulated, as the mean of {ROUNDS} rounds. The rivals carried, in Mb/s: {table}."
    return Findings(criteria, [*policy.notes, note], context.seed, lead(best))


def _rounds(file: Path, seed: int) -> list[Scenario]:
    """Even `--seed 1` gives seeds that no student will have practised on."""
    scenario, rng = load_scenario(str(file), RIVALS), random.Random(f"contest {seed}")
    return [replace(scenario, seed=int(rng.random() * 2**53)) for _ in range(ROUNDS)]


@cache
def _rivals(file: Path, seed: int) -> dict[str, float]:
    rounds = _rounds(file, seed)
    return {x.label: fmean(_carried(each, x) for each in rounds) for x in rounds[0].policies}


def _carried(scenario: Scenario, policy: PolicySpec) -> float:
    return play(scenario, policy).admission.carried_bps
