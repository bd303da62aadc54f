"""The report of `simulate`."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from controllers.units import count
from experiments.confidence import differences, mean_of
from experiments.report.figures import Panel, Plot, level, over_time, share_of_requests
from experiments.report.findings import Finding
from experiments.report.page import policy_settings, render, steps_section
from experiments.report.plots import draw
from experiments.report.provenance import without_folders
from experiments.report.tables import optimum_table
from experiments.report.wording import listing, number, with_margin
from experiments.run.admission_results import AdmissionStatistics, of_requests, rejection
from experiments.scenario.model import Scenario
from experiments.studies.simulate.results import HOW, Simulation
from experiments.studies.simulate.tables import figure_rows, missing_of, stamp_of, warnings_of

_Runs = Mapping[str, Sequence[AdmissionStatistics]]


def render_simulation(scenario: Scenario, simulation: Simulation) -> str:
    runs = {each.policy: simulation.of(each.policy) for each in simulation.summary}
    seeds, origin = len(simulation.seeds), stamp_of(simulation)
    return render(
        "simulation",
        scenario=scenario,
        simulation=simulation,
        how=HOW,
        origin=origin,
        warnings=warnings_of(simulation),
        lacks=[without_folders(scenario, text) for text in missing_of(simulation)],
        findings=list(_findings(simulation, runs)),
        rows=figure_rows(simulation),
        optimum=optimum_table(simulation.runs),
        **steps_section(simulation.runs, origin),
        plots=list(_plots(runs)),
        draw=partial(draw, stamp=origin),
        settings=policy_settings(scenario),
        command="mplslab simulate simulation.json" + f" --seeds {seeds}" * (seeds > 1),
    )


def _findings(simulation: Simulation, policies: _Runs) -> Iterator[Finding]:
    for policy, runs in policies.items():
        yield Finding(policy, " ".join(_outcome(runs)))
    base, *others = policies
    if comparison := [text for other in others if (text := _comparison(simulation, base, other))]:
        yield Finding("Overall", " ".join(comparison))


def _outcome(runs: Sequence[AdmissionStatistics]) -> Iterator[str]:
    if not (requests := sum(run.requests for run in runs)):
        yield "No request arrived" + " after the warm-up" * (runs[0].warm_up_s > 0) + "."
        return
    rejected = with_margin(mean_of(run.rejection_percent for run in runs), "%")
    where = f" in {len(runs)} runs" * (len(runs) > 1)
    yield f"Rejected {rejected} of {count(requests, 'request')}{where}."
    if any(run.actions.preempted for run in runs):
        preempting, dropped = (
            with_margin(mean_of(map(of_requests(path), runs)), "%")
            for path in ("actions.preempting", "dropped")
        )
        deepest = max(len(run.cascades) for run in runs) - 1
        yield (
            f"Of the requests, {preempting} preempted others, and {dropped} were dropped by "
            f"preemption. The deepest cascading level was {deepest}."
        )
    yield f"The cost was {with_margin(mean_of(run.costs.total for run in runs))} a second."


def _comparison(simulation: Simulation, base: str, other: str) -> str:
    """The policies are compared on the seeds that both have finished."""
    rejected = {(run.policy, run.seed): run.admission.rejection_percent for run in simulation.runs}
    seeds = simulation.seeds
    ours, theirs = ([rejected.get((policy, seed)) for seed in seeds] for policy in (other, base))
    gap = mean_of(differences(ours, theirs))
    if gap.mean is None:
        return ""
    if not gap.mean and not gap.margin:
        return f"{listing([base, other])} rejected equally many."
    if gap.margin is not None and abs(gap.mean) <= gap.margin:
        return f"These seeds cannot tell {other} from {base} by their rejections."
    margin = "" if gap.margin is None else f" \N{PLUS-MINUS SIGN} {number(gap.margin)}"
    return (
        f"On the same requests, rejection was {number(abs(gap.mean))}{margin} percentage points "
        f"{'lower' if gap.mean < 0 else 'higher'} with {other} than with {base}."
    )


def _plots(policies: _Runs) -> Iterator[Plot]:
    runs = [run for each in policies.values() for run in each]
    panels = [over_time("Over time", "Rejected (%)", share_of_requests("rejected"), policies)]
    for kind, axis in (("priority", "Priority (0 is the highest)"), ("class", "Class")):
        table = f"by_{kind}"
        keys = list(dict.fromkeys(key for run in runs for key in getattr(run, table)))
        if len(keys) > 1:
            keys = sorted(keys) if kind == "priority" else keys
            series = {
                policy: [mean_of(map(rejection(table, key), own)) for key in keys]
                for policy, own in policies.items()
            }
            panels.append(Panel(f"By {kind}", "Rejected (%)", axis, keys, series))
    yield Plot("rejection", "Rejected requests", panels)
    yield Plot("available", "Available bandwidth", available(policies))
    costs = [over_time("Switching", "Cost a second", level("switching_cost"), policies)]
    parts = ["bandwidth", "switching", "signalling"]
    series = {
        policy: [mean_of(getattr(run.costs, part) for run in own) for part in parts]
        for policy, own in policies.items()
    }
    yield Plot("costs", "Costs", [*costs, Panel("By kind", "Cost a second", "", parts, series)])


def available(policies: _Runs, letters: Sequence[str] = ("", "")) -> list[Panel]:
    """The panels of the least and the mean available bandwidth. `letters` start their titles."""
    least, mean = (level(f"{key}_available_bps", 1e6) for key in ("least", "mean"))
    return [
        over_time(f"{letters[0]}Least, on the fullest link", "Mb/s", least, policies),
        over_time(f"{letters[1]}Mean of all links", "Mb/s", mean, policies),
    ]
