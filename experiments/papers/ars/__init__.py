"""The experiments of ARS, by Oliveira, Ravetti and Mateus."""

from collections.abc import Iterator

from controllers.units import count
from experiments.papers.ars import chart_claims, claims, figures, packets, steady, traces
from experiments.papers.ars.published import NAMES
from experiments.papers.ars.study import FULL, QUICK, STEADY_READINGS, Study, conduct
from experiments.papers.chapter import Chapter
from experiments.report.wording import averaging, capitalised, listing
from experiments.run.csv_tables import render_tables
from experiments.run.results import as_json
from experiments.studies.simulate.trials import Simulator


def reproduce(quick: bool, simulator: Simulator) -> Chapter:
    study = conduct(QUICK if quick else FULL, simulator.observer)
    simulator.observer.stage("ars: charting synthetic traffic")
    return write_up(study)


def write_up(study: Study) -> Chapter:
    size, how = study.size, study.first.how
    of_runs, of_charts = figures.of_runs(study), figures.of_charts(size.seeds)
    traffic = f"{capitalised(how)}; "
    tables, surges = (f"{traffic}{averaging(n, 'run')}." for n in (size.repeats, size.surges))
    synthetic = f"Simulated, on synthetic traffic; {averaging(size.seeds)}."
    stamps = {
        **dict.fromkeys([claims.SAMPLES, claims.LOADS, "ars-1", "ars-8"], tables),
        claims.LOOP: surges,
        **dict.fromkeys(["ars-times", "ars-loop"], f"{traffic}single runs."),
        claims.ROUTES: "Simulated; nothing in it is random.",
        **dict.fromkeys([claims.STEADY, chart_claims.CHARTS, "ars-12", "ars-detection"], synthetic),
    }
    return Chapter(
        paper="ars",
        title="ARS: an adaptive routing scheme based on control charts",
        authors="Oliveira, Ravetti and Mateus",
        how=f"Loss, delay and the closed loop's times are {how}. Routes and charts are simulated.",
        caveats=list(_caveats(study)),
        claims=[*claims.claims(study), *chart_claims.claims(size.seeds)],
        exhibits=[*of_runs, *of_charts],
        method=_method(),
        files=_files(study),
        stamps={each.key: "Simulated, on synthetic traffic." for each in of_charts} | stamps,
    )


def _caveats(study: Study) -> Iterator[str]:
    if study.obstacle:
        yield f"No real packets were sent, since the lab VM cannot run here: {study.obstacle}"
    if study.size == QUICK:
        yield (
            "This is the quick run. Each experiment with traffic ran once, so its figures have no "
            f"intervals, and synthetic traffic has {count(QUICK.seeds, 'seed')}."
        )
    for (name, policy), runs in study.runs.items():
        if runs[0].policy != policy:
            yield (
                f"In Table 9, {NAMES[policy]} makes the same decisions as ARS, "
                "so its figures are those of the same runs."
            )
            continue
        for warning in dict.fromkeys(text for run in runs for text in run.warnings):
            yield f"In {name} under {policy}: {warning}"


def _files(study: Study) -> dict[str, str]:
    """The tables of `run`, where the policy's column also names the experiment and the repeat."""
    runs = [
        as_json(run) | {"policy": f"{name} {policy} {number}"}
        for (name, policy), repeats in study.runs.items()
        for number, run in enumerate(repeats, start=1)
        if run.policy == policy
    ]
    return render_tables({"runs": runs})


def _method() -> list[str]:
    loads = listing([f"{load:.0%}" for load in steady.LOADS])
    return [
        "The paper gives the sample networks' differences in hops, the concentrator's routes and "
        "requests, and the means of the synthetic traffic. All that follows is this project's "
        f"choice. Links have a delay of {packets.DELAY[:-2]} ms and a queue of 50 packets, and "
        "sources send UDP at a constant rate.",
        "The sample networks are the smallest with those differences, with links of 1 Mb/s: the "
        "scenario ars-samples. Each has a source of 600 kb/s for each route, and all but the last "
        "stop after a third of the 9 s. OSPF is the policy ip. The MPLS of section 4 balances "
        "load and never moves an LSP, so it is cspf.",
        "The pure MPLS of section 5 keeps to shortest paths, so it is spf. For Table 8, the three "
        f"requests of Table 7 send for {packets.LOAD_S} s. For Table 9 they send and reserve "
        f"{packets.LIGHT_KBPS} kb/s, in the ratio of the two tables' counts of packets. Those "
        "counts follow from the length of a run, and are not taken as claims. D is 2, and a big "
        "D is 13.",
        "The closed loop is the scenario surge, with no link delay and an SNMP poll every 0.5 s. "
        "The paper proposes it and has no figures for it, so those claims are this project's. "
        "Repeats start the surge at even steps through a subgroup of three polls.",
        f"For steady traffic, each seed has {STEADY_READINGS} readings of a link at each of "
        f"{loads} of its capacity, with Gaussian noise of {steady.NOISE:.0%} of the capacity. The "
        "threshold is 80%.",
        f"A synthetic trace has {traces.LEVEL} values at each of its four means. That makes three "
        "changes, where the paper counts four. Poisson values are whole Mb/s, and the lognormal's "
        f"logarithm has a deviation of {traces.LOG_SIGMA:g}. A claim takes the mean over the three "
        "distributions, since the paper does not say which it shows.",
        "Unless a claim says otherwise, n is 9, m is 5 and lambda is 0.2, with the usual form of "
        "equation 8. After a signal, the next m subgroups are the new baseline. A change counts "
        f"as detected if a signal in its direction comes within {traces.PROMPT} subgroups.",
    ]
