"""The experiments of ARS, by Oliveira, Ravetti and Mateus."""

from collections.abc import Iterator
from dataclasses import asdict, replace

from controllers.errors import SetupError
from controllers.units import count
from experiments.papers.ars import charts, claims, figures, runs
from experiments.papers.ars.runs import FULL, QUICK, STEADY_READINGS, ArsResults
from experiments.papers.common.jobs import ExperimentJob, grouped
from experiments.papers.common.packets import LAB_VM, Jobs, PacketRuns, run_simulated
from experiments.papers.common.paper import Chapter, Paper
from experiments.report.wording import averaging, capitalised, listing
from experiments.run.csv_tables import render_table
from experiments.run.results import Run
from experiments.studies.driver import Batch, Driver


class ArsPaper(Paper[ExperimentJob[str], Run]):
    """Real packets are sent in the lab VM, since the baseline is FRRouting's OSPF."""

    def __init__(self, quick: bool) -> None:
        self._size = QUICK if quick else FULL
        self.batch = Batch(run_simulated, runs.plan_sweeps(), "ars: simulating other inputs")
        self.packets = PacketRuns("ars", runs.plan_traffic(self._size), self._for_packets, [LAB_VM])
        seeds = range(1, self._size.seeds + 1)
        self._steady = Batch(runs.steady_traffic_moves, seeds, "ars: simulating steady traffic")
        self._frr_error: str | None = None

    def run_jobs(self, driver: Driver) -> None:
        driver.run_batch(self._steady)
        driver.run_batch(self.batch)

    def tables(self) -> dict[str, str]:
        totals = [job.columns | asdict(run.totals) for job, run in self.batch.finished()]
        sweeps = render_table([*totals[0], "simulated"], (x | {"simulated": True} for x in totals))
        return {**self.packets.tables(prefix=""), "sweeps.csv": sweeps}

    def chapter(self) -> Chapter:
        size, packets = self._size, self.packets
        moves = [moves for _, moves in self._steady.finished()]
        real_ospf = bool(packets.real) and not self._frr_error
        results = ArsResults(size, packets.best | grouped(self.batch), moves, real_ospf)
        real = replace(results, runs=packets.real) if packets.real else None
        how, of_charts = results.first.how, charts.chart_figures(size.seeds)
        sweeps = figures.make_sweeps(results)
        traffic = f"{capitalised(how)}; "
        tables, surges = (f"{traffic}{averaging(n, 'run')}." for n in (size.repeats, size.surges))
        synthetic = f"Simulated, on synthetic traffic; {averaging(size.seeds)}."
        with_ospf = f"{tables} The baseline is {results.ospf}."
        beside = " Rows that say so are simulated with a fluid model." * bool(real)
        stamps = {
            **{each.key: "Simulated, on synthetic traffic." for each in of_charts},
            **{each.key: "Simulated with a fluid model." for each in sweeps},
            **dict.fromkeys([claims.SAMPLES, "ars-ospf"], with_ospf),
            "ars-1": with_ospf + beside,
            "ars-8": tables + beside,
            **dict.fromkeys([claims.LOADS, "ars-ampls", "ars-heavy"], tables),
            claims.LOOP: surges,
            **dict.fromkeys(["ars-times", "ars-loop"], f"{traffic}single runs."),
            **dict.fromkeys([claims.ROUTES, "ars-routes"], "Simulated; nothing in it is random."),
            **dict.fromkeys([claims.STEADY, charts.CHARTS, "ars-charts"], synthetic),
            **dict.fromkeys(["ars-12", "ars-detection"], synthetic),
        }
        return Chapter(
            paper="ars",
            title="ARS: an adaptive routing scheme based on control charts",
            authors="Oliveira, Ravetti and Mateus",
            how=f"Loss, delay and the closed loop's times are {how}. The rest is simulated.",
            caveats=list(self._caveats()),
            findings=list(claims.findings(results)),
            claims=[
                *claims.conclusions(results),
                charts.chart_conclusion(size.seeds),
                *claims.judge_claims(results),
                *charts.chart_claims(size.seeds),
            ],
            figures=[*figures.make_figures(results), *of_charts],
            on_packets=figures.side_by_side(real, replace(results, runs=packets.simulated)),
            sweeps=[*sweeps, charts.recalculations_table(size.seeds)],
            method=_method(results),
            stamps=stamps,
        )

    def _for_packets(self, jobs: Jobs) -> Jobs:
        wanted = [job for job in jobs if job.policy.label not in runs.SIMULATED_ONLY]
        try:
            return runs.with_real_ospf(wanted)
        except SetupError as error:
            self._frr_error = str(error)
            return wanted

    def _caveats(self) -> Iterator[str]:
        yield from self.packets.caveats()
        if self._frr_error:
            yield f"The baseline of Tables 1 and 2 is a model of OSPF, since {self._frr_error}"
        if self._size == QUICK:
            yield (
                "This is the quick run. Each experiment with traffic ran once, so its figures have "
                f"no intervals, and synthetic traffic has {count(QUICK.seeds, 'seed')}."
            )


def _method(results: ArsResults) -> list[str]:
    loads = listing([f"{load:.0%}" for load in runs.STEADY_LOADS])
    ospf = (
        "OSPF is the policy ospf: every router runs FRRouting, and traffic starts once they have "
        "converged. Each flow has one shortest path, so none is split over equal-cost paths."
        if results.real_ospf
        else "OSPF is modelled by the policy ip, whose shortest paths the controller installs."
    )
    return [
        "The paper gives the sample networks' differences in hops, the concentrator's routes and "
        "requests, and the means of the synthetic traffic. All that follows is this project's "
        f"choice. Links have a delay of {runs.DELAY[:-2]} ms and a queue of 50 packets, and "
        "sources send UDP at a constant rate.",
        "The sample networks are the smallest with those differences, with links of 1 Mb/s: the "
        "scenario ars-samples. Each has a source of 600 kb/s for each route, and all but the last "
        f"stop after a third of the 9 s. {ospf} The MPLS of section 4 balances "
        "load and never moves an LSP, so it is cspf.",
        "The pure MPLS of section 5 keeps to shortest paths, so it is spf. For Table 8, the three "
        f"requests of Table 7 send for {runs.LOAD_S} s. For Table 9 they send and reserve "
        f"{runs.LIGHT_KBPS} kb/s, in the ratio of the two tables' counts of packets. Those "
        "counts follow from the length of a run, and are not taken as claims.",
        "D is 2, and a big D is 13. D also binds the new request's own route, since in Table 9 ARS "
        "has the figures of MPLS, and only a big D goes round. So a request whose route is too "
        "long stays on the shortest path, and the ARS of Tables 7 and 8 has a big D.",
        "ARS moves only an LSP that is larger than the request, so nothing moves in the paper's "
        "experiment. In the case that we add, the scenario ars-move, the third request has 900 "
        "kb/s, and a flow the other way has taken the long route's link 3-4.",
        "MIRA blocks the third request, as in Table 5, only if both directions of a link share one "
        "capacity. ARS finds the route of Table 7 only if they do not. Each table is compared "
        "under the model that it must have had.",
        "The closed loop is the scenario surge, with no link delay and an SNMP poll every 0.5 s. "
        "The paper proposes it and has no figures for it, so those claims are this project's. "
        "Repeats start the surge at even steps through a subgroup of three polls.",
        f"For steady traffic, each seed has {STEADY_READINGS} readings of a link at each of "
        f"{loads} of its capacity, with Gaussian noise of {runs.STEADY_NOISE:.0%} of the capacity. "
        "The threshold is 80%.",
        f"A synthetic trace has {charts.LEVEL} values at each of its four means. That makes three "
        "changes, where the paper counts four. Poisson values are whole Mb/s, and the lognormal's "
        f"logarithm has a deviation of {charts.LOG_SIGMA:g}. A claim takes the mean over the three "
        "distributions, since the paper does not say which it shows.",
        "Unless a claim says otherwise, n is 9, m is 5 and lambda is 0.2, with the usual form of "
        "equation 8. After a signal, the next m subgroups are the new baseline. EWMA's average "
        "goes on through that, since equation 6 has no restart. A change counts "
        f"as detected if a signal in its direction comes within {charts.PROMPT} subgroups.",
    ]
