"""The policy must carry more than the built-in ones, on requests that it has not seen."""

import random
from functools import cache
from statistics import fmean

import mplslab
from mplslab.exercise import Criterion

RIVALS = ("cspf", "widest", "utility", "traditional", "ars", "dylba", "mira", "specra", "team")
"""Not `ars-loop`, `ampls` or `optimal`: they move LSPs between requests, and an entry cannot."""

ROUNDS = 4
LEAD_PERCENT = 2.0
"""With a smaller lead, a copy of a rival could win by luck."""


def check(submission):
    # Even `--seed 1` gives seeds that no student will have practised on.
    rng = random.Random(f"contest {submission.seed}")
    seeds = tuple(int(rng.random() * 2**53) for _ in range(ROUNDS))
    own = fmean(submission.simulate(seed).admission.carried_bps for seed in seeds)
    rivals = carried_by_rivals(submission.given("starter/scenario.yaml"), RIVALS, seeds)
    best = max(rivals, key=rivals.get)
    lead = {name: round(100 * (own / bps - 1), 2) for name, bps in rivals.items()}
    submission.lead_percent = lead[best]
    table = ", ".join(f"{name} {bps / 1e6:.1f}" for name, bps in rivals.items())
    submission.note(
        f"Simulated, as the mean of {ROUNDS} rounds. The rivals carried, in Mb/s: {table}."
    )
    for name, rival, question in (
        (
            "beats cspf",
            "cspf",
            "A request earns the same on one link as on five. What does it use up?",
        ),
        ("beats the best", best, "Must every request that fits be accepted?"),
    ):
        figures = f"{own / 1e6:.1f} Mb/s, and {rival} {rivals[rival] / 1e6:.1f} Mb/s"
        yield Criterion(
            name,
            lead[rival] >= LEAD_PERCENT,
            f"it carried {figures}: a lead of {lead[rival]:+.1f} %",
            f"It needs a lead of {LEAD_PERCENT:g} %. {question}",
        )


@cache  # A whole class meets the same rivals.
def carried_by_rivals(scenario, names, seeds):
    rounds = [mplslab.simulate(scenario, policies=names, seed=seed, jobs=1).runs for seed in seeds]
    runs = [run for each in rounds for run in each]
    return {x: fmean(run.admission.carried_bps for run in runs if run.policy == x) for x in names}
