"""The experiment of Rahim-Amoud, Merghem-Boulahia and Gaiti: LSP creation by agents."""

from dataclasses import asdict

from experiments.papers.common.paper import Chapter, ExperimentJob, Paper, grouped
from experiments.papers.lsp_creation import runs
from experiments.papers.lsp_creation.findings import PAPER, judge_claims, make_figures
from experiments.papers.lsp_creation.runs import FULL, HOLDING_S, QUICK, CreationRun, Variant
from experiments.run.csv_tables import render_table
from experiments.studies.driver import Batch
from experiments.studies.simulate.tables import stamp

_METHOD = [
    "The paper gives 7 edge and 3 core routers, links of 5,000 units, requests of 100 to 200 units "
    "between random edge routers, three virtual topologies, and 100 to 1,000 requests. All that "
    "follows is this project's choice.",
    "The network is core10, and a unit is 1 kb/s. The three classes are equally likely, and each "
    "has a third of every link under both policies.",
    "Requests arrive once a second on average, and stay for an exponential time with a mean of "
    f"{HOLDING_S:,} s, which is as long as the experiment lasts. Each run is read after every "
    "hundredth request. An LSP that has been empty for 60 s is torn down.",
    "The baseline is cspf, which sets up one LSP for each request and sees the whole network. The "
    "agents see only their own links and what messages have told them.",
    "A signalling operation is a set-up or a resize that succeeds, which is what the paper charges "
    "for. A factor is the baseline's figure over the agents', averaged over the ten readings.",
]


class CreationPaper(Paper[ExperimentJob[Variant], CreationRun]):
    def __init__(self, quick: bool) -> None:
        self._quick, self._size = quick, QUICK if quick else FULL
        self.batch = Batch(runs.run_job, runs.plan_jobs(self._size), "lsp-creation: simulating")

    def tables(self) -> dict[str, str]:
        rows = [
            asdict(job.experiment)
            | {"policy": job.policy.label, "seed": job.scenario.seed}
            | {**asdict(sample), "simulated": True}
            for job, run in self.batch.finished()
            for sample in run.values()
        ]
        return {"runs.csv": render_table(list(rows[0]), rows)}

    def chapter(self) -> Chapter:
        results = grouped(self.batch)
        caveat = "This is the quick run, which has fewer seeds than the full one."
        return Chapter(
            paper=PAPER,
            title="LSP creation by agents",
            authors="Rahim-Amoud, Merghem-Boulahia and Gaiti",
            how=stamp(self._size.seeds),
            caveats=[caveat] * self._quick,
            claims=judge_claims(results),
            figures=make_figures(results, self._size),
            method=_METHOD,
        )
