"""The experiment of Rahim-Amoud, Merghem-Boulahia and Gaiti: LSP creation by agents."""

from dataclasses import asdict

from experiments.papers.common.jobs import ExperimentJob, grouped
from experiments.papers.common.packets import PacketRuns, only, operations
from experiments.papers.common.paper import Chapter, Paper
from experiments.papers.lsp_creation import findings, runs
from experiments.papers.lsp_creation.findings import EQUAL_BLOCKING, PAPER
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
    "hundredth request.",
    "The paper names three kinds of request: for bandwidth, for its end, and for tearing an LSP "
    "down. It keeps an LSP until its session is inactive, so here a request to tear it down "
    "follows when its last request has left. One row of the sweep has no such requests; there an "
    "agent removes an LSP that has been empty for 60 s.",
    "Proactive agents are the paper's future work, and their design is ours. They learn each "
    "pair's arrivals and departures, reserve ahead, and return idle bandwidth when demand falls or "
    "another LSP lacks it. They get no requests to tear down. In the sweep, blocking counts as "
    f"equal if it is at most {EQUAL_BLOCKING:g} percentage points above the baseline's.",
    "The baseline is cspf, which sets up one LSP for each request and sees the whole network. The "
    "agents see only their own links and what messages have told them.",
    "A signalling operation is a set-up or a resize that succeeds, which is what the paper charges "
    "for. A factor is the baseline's figure over the agents', averaged over the ten readings.",
]


class CreationPaper(Paper[ExperimentJob[Variant], CreationRun]):
    def __init__(self, quick: bool) -> None:
        self._quick, self._size = quick, QUICK if quick else FULL
        self.batch = Batch(runs.run_job, runs.plan_jobs(self._size), "lsp-creation: simulating")
        real = only(runs.BASELINE, runs.AGENTS) if quick else None
        self.packets = PacketRuns(PAPER, runs.traffic_jobs(self._size), real)

    def tables(self) -> dict[str, str]:
        rows = [
            asdict(job.experiment)
            | {"policy": job.policy.label, "seed": job.scenario.seed}
            | {**asdict(sample), "simulated": True}
            for job, run in self.batch.finished()
            for sample in run.values()
        ]
        return {"runs.csv": render_table(list(rows[0]), rows), **self.packets.tables()}

    def chapter(self) -> Chapter:
        results, packets = grouped(self.batch), self.packets
        text = "Signalling operations on real packets, of agents and of cspf"
        fewer = packets.claims(text, operations, "", runs.AGENTS, runs.BASELINE)
        scaled = (
            "Three of the edge routers send, in one class. A pair gets as many requests as in the "
            "paper's experiment, and they are nine times as large, so the links are as full. Every "
            f"rate is divided by {runs.SCALE}. On real packets, each agent is a process."
        )
        caveat = "This is the quick run, which has fewer seeds than the full one."
        return Chapter(
            paper=PAPER,
            title="LSP creation by agents",
            authors="Rahim-Amoud, Merghem-Boulahia and Gaiti",
            how=stamp(self._size.seeds),
            caveats=[caveat] * self._quick + list(packets.caveats()),
            findings=list(findings.findings(results, self._size)),
            claims=[*findings.conclusions(results), *fewer, *findings.judge_claims(results)],
            figures=findings.make_figures(results),
            on_packets=packets.figures(scaled, ["Set-ups and resizes", "Refused or dropped (%)"]),
            sweeps=findings.make_sweeps(results, self._size),
            stamps=packets.stamps(),
            method=_METHOD,
        )
