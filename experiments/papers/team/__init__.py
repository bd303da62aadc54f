"""The experiments of TEAM, by Scoglio, Anjali, de Oliveira, Akyildiz and Uhl."""

from collections.abc import Iterator
from typing import Any

from controllers.controls import Costs
from controllers.te.dimensioning import Threshold
from experiments.papers.common.jobs import ExperimentJob, grouped
from experiments.papers.common.packets import PacketRuns, only, turned_away
from experiments.papers.common.paper import Chapter, Paper
from experiments.papers.team import conclusions, runs
from experiments.papers.team.claims import judge_claims
from experiments.papers.team.figures import make_figures, make_sweeps
from experiments.papers.team.runs import FULL, MEASURED_S, QUICK, Settling, TeamResults
from experiments.studies.driver import Batch, Driver
from experiments.studies.simulate.results import Trial
from experiments.studies.simulate.tables import runs_table, stamp


class TeamPaper(Paper[ExperimentJob[str], Trial]):
    """TEAM runs with longer and longer warm-ups until it has settled. All else then gets that."""

    def __init__(self, quick: bool) -> None:
        self._size = QUICK if quick else FULL
        self._team: list[Batch[ExperimentJob[str], Trial]] = []
        self._settlings: list[Settling] = []
        self.batch = Batch(runs.run_job, runs.other_jobs(self._size, runs.WARM_UPS_S[0]))
        real = only("traditional", "team") if quick else None
        self.packets = PacketRuns("team", runs.traffic_jobs(self._size), real)

    @property
    def batches(self) -> list[Batch[Any, Any]]:
        return [*self._team, *super().batches]

    def run_jobs(self, driver: Driver) -> None:
        for warm_up_s in runs.WARM_UPS_S:
            jobs = runs.team_jobs(self._size, warm_up_s)
            self._team.append(Batch(runs.run_job, jobs, f"team: a warm-up of {warm_up_s} s"))
            driver.run_batch(self._team[-1])
            self._settlings.append(runs.settling(self._size, grouped(self._team[-1])))
            if self._settlings[-1].settled:
                break
        self.batch = Batch(runs.run_job, runs.other_jobs(self._size, warm_up_s), "team: simulating")
        driver.run_batch(self.batch)

    def tables(self) -> dict[str, str]:
        """The runs with a warm-up that was too short are left out, once there are later ones."""
        latest = [batch.finished() for batch in self._team if batch.results][-1]
        rows = [(job.columns, trial) for job, trial in [*latest, *self.batch.finished()]]
        return {"runs.csv": runs_table(rows), **self.packets.tables()}

    def chapter(self) -> Chapter:
        size, packets = self._size, self.packets
        results = TeamResults(size, grouped(self._team[-1]) | grouped(self.batch), self._settlings)
        text = "Requests turned away on real packets, by TEAM and by the traditional manager"
        fewer = packets.claims(text, turned_away, "%", "team", "traditional")
        scaled = (
            "This is the medium load on core10, with requests of 0.4 to 2 Mb/s that stay 3 s on "
            f"average, and every rate divided by {runs.SCALE}. TEAM polls the routers every "
            "second. The policy ecmp refuses nothing, and loses packets in its place. A request "
            "that is dropped goes on sending, so its packets count as lost."
        )
        return Chapter(
            paper="team",
            title="TEAM: a traffic engineering automated manager",
            authors="Scoglio, Anjali, de Oliveira, Akyildiz and Uhl",
            how=stamp(size.seeds),
            caveats=[*_caveats(results), *packets.caveats()],
            findings=list(conclusions.findings(results)),
            claims=[*conclusions.conclusions(results), *fewer, *judge_claims(results)],
            figures=make_figures(results),
            on_packets=packets.figures(scaled, ["Refused or dropped (%)", "Packets lost (%)"]),
            sweeps=make_sweeps(results),
            method=_method(results),
            stamps=packets.stamps(),
        )


def _caveats(results: TeamResults) -> Iterator[str]:
    size, last = results.size, results.settlings[-1]
    if size.coarseness > 1:
        yield (
            f"This is the quick run. Requests are {size.coarseness} times larger and fewer than in "
            f"the full one, signalling costs {size.coarseness} times as much, and there are "
            f"{size.seeds} seeds. Larger requests fit worse and share LSPs less, so some verdicts "
            "differ. With fewer requests, there are also more measurements for each."
        )
    if not last.settled:
        yield f"TEAM had not settled after the longest warm-up, {last.warm_up_s:,} s."


def _method(results: TeamResults) -> list[str]:
    size, costs, rule = results.size, Costs(), Threshold()
    return [
        "The paper gives the network's size (40 routers, and 64 links of 600 Mb/s), Poisson "
        "arrivals, exponential holding times, two priorities, and the shape of the two traffic "
        "matrices. All that follows is this project's choice.",
        f"The network is isp40, and every router sends. Sizes are uniform from {size.coarseness} "
        f"to {5 * size.coarseness} Mb/s, the mean holding time is 100 s, and half of the requests "
        "have each priority.",
        f"Each run is measured for {MEASURED_S} s, after a warm-up of "
        f"{results.settlings[-1].warm_up_s:,} s. TEAM counts as settled if, under both loads, the "
        f"links' mean available bandwidth in those {MEASURED_S} s is within "
        f"{size.most_drift_mbps:.0f} Mb/s of that in the {MEASURED_S} s before, on average over "
        f"the seeds. The warm-up starts at {runs.WARM_UPS_S[0]} s, and grows until that is so.",
        "Two inputs follow the paper's text, and are not the defaults of the policy team. It "
        "routes an LSP first and then preempts on that route, which is eager preemption. Its "
        "measurement tool polls every 10 s.",
        f"On shortest paths, the medium load would fill {runs.MEDIUM_LOAD}% of the links' "
        "capacity. The focused load keeps it, and doubles the requests between the ten routers "
        "furthest west and the ten furthest east.",
        f"Costs are the defaults. For each Mb/s, hop and second, bandwidth costs "
        f"{costs.bandwidth:g}, IP switching {costs.ip:g} and label switching {costs.mpls:g}. A "
        f"signalling costs {costs.signalling * size.coarseness:g} for each hop and "
        f"{costs.notification * size.coarseness:g} more. The threshold rule looks "
        f"{rule.horizon_s:g} s ahead, and waits {rule.filter_s:g} s before it shrinks an LSP.",
        "The measurement tool runs on the loads that the requests offer. A measurement is one "
        "estimate of a link's available bandwidth; the predictor makes a new one when its forecast "
        "has missed or run out. Each request sends just what it declares, so no queue fills, no "
        "check of a path can fail, and the estimates of the LSPs' traffic change no size.",
        "SPeCRA's use of a scheme is the share of the requests that arrive while it is in force. "
        "Rejection counts refusals on arrival. A request that is preempted, and finds no other "
        "path, is dropped.",
        "With two priorities, no victim can preempt in turn, so the cascading level is 0 by "
        "construction, and priority cannot tell victims apart. The preemption policies are "
        "therefore compared with eight equally likely priorities, and an LSP for each request, "
        "under the focused load.",
        f"The rules for LSP set-up are compared on a line of {runs.PAIR_HOPS} hops with room for "
        f"all, with requests of {runs.PAIR_MBPS} Mb/s that stay {runs.PAIR_HOLDING_S} s on "
        f"average, for {size.pair_s:,} s. The paper has no figure for this.",
    ]
