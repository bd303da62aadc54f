"""The experiments of TEAM, by Scoglio, Anjali, de Oliveira, Akyildiz and Uhl."""

from collections.abc import Iterator

from controllers.controls import Costs
from controllers.te.dimensioning import Threshold
from experiments.confidence import mean_of
from experiments.papers.common.paper import Chapter, ExperimentJob, Paper, grouped
from experiments.papers.team import measures, runs
from experiments.papers.team.claims import judge_claims
from experiments.papers.team.figures import make_figures
from experiments.papers.team.runs import FULL, QUICK, TeamResults, TeamRunSize
from experiments.report.wording import with_margin
from experiments.studies.driver import Batch
from experiments.studies.simulate.results import Trial
from experiments.studies.simulate.tables import runs_table, stamp


class TeamPaper(Paper[ExperimentJob[str], Trial]):
    def __init__(self, quick: bool) -> None:
        self._size = QUICK if quick else FULL
        self.batch = Batch(runs.run_job, runs.plan_jobs(self._size), "team: simulating")

    def tables(self) -> dict[str, str]:
        rows = [(job.columns, trial) for job, trial in self.batch.finished()]
        return {"runs.csv": runs_table(rows)}

    def chapter(self) -> Chapter:
        size = self._size
        results = TeamResults(size, grouped(self.batch))
        quick = (
            f"This is the quick run. Requests are {size.coarseness} times larger and fewer than in "
            f"the full one, signalling costs {size.coarseness} times as much, and there are "
            f"{size.seeds} seeds. Larger requests fit worse and share LSPs less, so some verdicts "
            "differ."
        )
        return Chapter(
            paper="team",
            title="TEAM: a traffic engineering automated manager",
            authors="Scoglio, Anjali, de Oliveira, Akyildiz and Uhl",
            how=stamp(size.seeds),
            caveats=[quick] * (size.coarseness > 1) + list(_caveats(results)),
            claims=judge_claims(results),
            figures=make_figures(results),
            method=_method(size),
        )


def _caveats(results: TeamResults) -> Iterator[str]:
    """Warnings about claims that hold, but would look stronger than they are."""
    if not any(run.actions.preempted for run in results.runs("medium", "team")):
        yield (
            "Nothing was preempted under the medium load, so its two claims about cascading and "
            "about the preempted hold without having been put to a test."
        )
    team, old = (results.runs("focused", policy) for policy in ("team", "traditional"))
    if any(run.dropped for run in team):
        fewer = with_margin(mean_of(measures.saved(measures.unserved, team, old)), "%")
        yield (
            "Rejection counts refusals on arrival. Under the focused load, TEAM also drops "
            f"requests by preemption. With those counted too, it turns away {fewer} fewer."
        )


def _method(size: TeamRunSize) -> list[str]:
    costs, rule = Costs(), Threshold()
    return [
        "The paper gives the network's size (40 routers, and 64 links of 600 Mb/s), Poisson "
        "arrivals, exponential holding times, two priorities, and the shape of the two traffic "
        "matrices. All that follows is this project's choice.",
        f"The network is isp40, and every router sends. Sizes are uniform from {size.coarseness} "
        f"to {5 * size.coarseness} Mb/s, the mean holding time is 100 s, and half of the requests "
        "have each priority. A run lasts 500 s, of which the first 300 s are left out.",
        f"On shortest paths, the medium load would fill {runs.MEDIUM_LOAD}% of the links' "
        "capacity. The focused load keeps it, and doubles the requests between the ten routers "
        "furthest west and the ten furthest east.",
        f"Costs are the defaults. For each Mb/s, hop and second, bandwidth costs "
        f"{costs.bandwidth:g}, IP switching {costs.ip:g} and label switching {costs.mpls:g}. A "
        f"signalling costs {costs.signalling * size.coarseness:g} for each hop and "
        f"{costs.notification * size.coarseness:g} more. The threshold rule looks "
        f"{rule.horizon_s:g} s ahead, and waits {rule.filter_s:g} s before it shrinks an LSP.",
        "A request counts as needing a measurement if no LSP has room for it. SPeCRA's use of a "
        "scheme is the share of the requests that arrive while it is in force.",
        "With two priorities, no victim can preempt in turn, so the cascading level is 0 by "
        "construction, and priority cannot tell victims apart. The preemption policies are "
        "therefore compared with eight equally likely priorities, and an LSP for each request, "
        "under the focused load.",
        f"The rules for LSP set-up are compared on a line of {runs.PAIR_HOPS} hops with room for "
        f"all, with requests of {runs.PAIR_MBPS} Mb/s that stay {runs.PAIR_HOLDING_S} s on "
        f"average, for {size.pair_s:,} s. The paper has no figure for this.",
    ]
