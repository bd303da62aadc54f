"""The experiments of Marzo, Vilà, Bueno, Fàbrega and Calle: reallocation by agents."""

from experiments.papers.common.jobs import ExperimentJob, grouped
from experiments.papers.common.packets import PacketRuns, only, turned_away
from experiments.papers.common.paper import Chapter, Paper
from experiments.papers.reallocation import findings, runs
from experiments.papers.reallocation.findings import PAPER
from experiments.papers.reallocation.runs import FULL, QUICK, ReallocationRun, ReallocationRunSize
from experiments.studies.driver import Batch
from experiments.studies.simulate.tables import runs_table, stamp


class ReallocationPaper(Paper[ExperimentJob[str], ReallocationRun]):
    def __init__(self, quick: bool) -> None:
        self._quick, self._size = quick, QUICK if quick else FULL
        self.batch = Batch(runs.run_job, runs.plan_jobs(self._size), "reallocation: simulating")
        real = only("fbo", "alp") if quick else None
        self.packets = PacketRuns(PAPER, runs.traffic_jobs(self._size), real)

    def tables(self) -> dict[str, str]:
        finished = self.batch.finished()
        rows = [(job.columns | {"rerouted": run.rerouted}, run.trial) for job, run in finished]
        return {"runs.csv": runs_table(rows), **self.packets.tables()}

    def chapter(self) -> Chapter:
        size, results = self._size, grouped(self.batch)
        edge_routers = self.batch.jobs[0].scenario.topology.edge_routers
        caveat = (
            f"This is the quick run. Calls are {size.coarseness} times larger and fewer than in "
            f"the full one, and there are {size.seeds} seeds. Larger calls fit worse, and fewer "
            "calls fire fewer triggers, so some verdicts differ."
        )
        packets = self.packets
        text = "Calls rejected on real packets, by ALP and by FBO"
        fewer = packets.claims(text, turned_away, "%", "alp", "fbo")
        scaled = (
            "Four paths of 400 kb/s share one link. Each is offered its own size in calls of 100 "
            "kb/s, and every link has room for two calls more than its paths hold. The loads "
            "change after one third and two thirds of the run, and an agent acts on each "
            "rejection. On real packets, each agent is a process."
        )
        return Chapter(
            paper=PAPER,
            title="Self-configuration of the logical network by agents",
            authors="Marzo, Vilà, Bueno, Fàbrega and Calle",
            how=stamp(size.seeds),
            caveats=[caveat] * self._quick + list(packets.caveats()),
            findings=findings.findings(results),
            claims=[*findings.conclusions(results), *fewer, *findings.judge_claims(results)],
            figures=findings.make_figures(results, edge_routers),
            on_packets=packets.figures(scaled, ["Refused or dropped (%)", "Delivered (kb/s)"]),
            sweeps=[findings.make_sweep(results, size.triggers)],
            stamps=packets.stamps(),
            method=_method(size),
        )


def _method(size: ReallocationRunSize) -> list[str]:
    first, second, light = runs.LOADS_PERCENT.values()
    return [
        "The paper gives 7 edge and 8 core routers, links of 166 Mb/s, 34 logical paths of 20 "
        "Mb/s, and an hour in which some loads change after one third and after two. Its first "
        "experiment has more load than its second. All that follows is this project's choice.",
        "The network is ladder15. All ordered pairs of edge routers have a path, but for E1 and "
        "E2, E3 and E4, E5 and E6, and E6 and E7. The agents set the paths up in the first second, "
        "which is not counted.",
        f"Calls of {size.coarseness} Mb/s arrive as a Poisson process, and stay 3 minutes on "
        f"average. The network starts empty. Each path is offered {first}% of its size in the "
        f"first experiment, and {second}% in the second. Of every six paths, one has its load "
        "tripled and one cut to a third after 20 minutes, and two others the same after 40. The "
        f"network in which nothing is congested is offered a steady {light}%.",
        "An M agent fires at every third rejection. The P agent then asks for 2 Mb/s more. A path "
        "lends what is missing if that leaves it 2 Mb/s free.",
        "A message is counted each time that it crosses a link. Refreshes and retries are this "
        "project's, and are left out.",
        "Plain cspf has no logical paths. It sets up an LSP for each call, from one place.",
    ]
