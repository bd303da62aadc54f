"""Renders HTML pages from the templates, which all extend base.html.j2, and the report of `run`."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import PurePath

from jinja2 import Environment, PackageLoader, StrictUndefined

from controllers.controls import Controls
from controllers.loading.spec import PolicySpec
from controllers.tables import MplsConfig
from controllers.units import count
from experiments.report import palette, provenance, wording
from experiments.report.bandwidth_chart import bandwidth_chart
from experiments.report.constraints import constraint_tables
from experiments.report.findings import findings
from experiments.report.layout import lay_out
from experiments.report.maps import BaseMap
from experiments.report.outages import outages
from experiments.report.paths import changed_labels, exact_route, hop_count, parallel_mark
from experiments.report.plots import draw
from experiments.report.signalling import ladders, router_table
from experiments.report.steps import steps_of, steps_plot, steps_table
from experiments.report.summary import delay_chart, sparkline, summarise
from experiments.report.tables import admission_rows, optimum_table, signalling_table
from experiments.report.time_charts import time_charts
from experiments.run.optimum_gap import Judged
from experiments.run.results import Result, Run
from experiments.scenario.model import Scenario

_SIGNALLINGS = {"sr": "segment routing", "rsvp": "RSVP-TE", "frr": "FRRouting"}
_FILTERS = (
    count,
    changed_labels,
    hop_count,
    wording.hops,
    wording.milliseconds,
    wording.number,
    wording.percent,
    wording.rate,
    wording.route,
    wording.seconds,
    wording.shorten,
    wording.size,
)


def render(template: str, /, **values: object) -> str:
    """The `values` become globals of the template, so that imported macros see them too."""
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update({function.__name__: function for function in _FILTERS})
    environment.globals.update(values, DASH=wording.DASH)
    return environment.get_template(f"{template}.html.j2").render()


def policy_settings(scenario: Scenario) -> dict[str, str]:
    """For each policy's label, its file and its options, as text."""
    return {policy.label: _settings(policy) for policy in scenario.policies}


def _settings(policy: PolicySpec) -> str:
    """A policy file is shown without its folder, which may be private."""
    source = [PurePath(policy.source).name] if policy.source != policy.label else []
    options = dict(policy.options)
    if policy.controls.signalling != Controls.signalling:
        options["signalling"] = policy.controls.signalling
    return ", ".join([*source, *(f"{key}: {value}" for key, value in options.items())])


def _mpls_facts(scenario: Scenario) -> dict[str, str]:
    """The settings of MPLS that are not the default, by their titles."""
    mpls, usual, users = scenario.mpls, MplsConfig(), defaultdict(list)
    for policy in scenario.policies:
        users[policy.controls.signalling].append(policy.label)
    signallings = [
        _SIGNALLINGS.get(name, name) + f" for {wording.listing(labels)}" * (len(users) > 1)
        for name, labels in users.items()
        if name != Controls.signalling
    ]
    facts = {
        "Signalling": "; ".join(signallings),
        "TTL model": mpls.ttl * (mpls.ttl != usual.ttl),
        "DiffServ": mpls.diffserv.upper() * (mpls.diffserv != usual.diffserv),
        "Last label": "explicit null" * mpls.explicit_null,
    }
    return {title: fact for title, fact in facts.items() if fact}


def steps_section(runs: Sequence[Judged], stamp: str) -> dict[str, object]:
    """The values for steps.html.j2."""
    table = steps_table(runs)
    chart = table and draw(steps_plot(steps_of(runs)), stamp)
    return {"steps": table, "steps_chart": chart}


def render_report(scenario: Scenario, result: Result) -> str:
    """The whole page. The same scenario and result always give the same text."""
    runs = summarise(scenario.topology, result.runs)
    layout = lay_out(scenario.topology)
    base_map = BaseMap(scenario, layout) if layout else None

    def base_map_of(run: Run) -> BaseMap | None:
        """A partial run's map leaves out the failures that were still to come."""
        return BaseMap(scenario.until(run.ended_s), layout) if layout and run.ended_s else base_map

    charts = time_charts(scenario, result, runs)
    if chart := bandwidth_chart(scenario, result):
        charts["auto-bandwidth"] = chart
    return render(
        "report",
        palette=palette,
        stamp=provenance.stamp,
        overshoots=provenance.overshoots,
        parallel_mark=partial(parallel_mark, scenario.topology),
        sparkline=sparkline,
        scenario=scenario,
        result=result,
        summaries=runs,
        caveats=provenance.caveats(scenario, result),
        admission=admission_rows(result.runs),
        optimum=optimum_table(result.runs),
        **steps_section(result.runs, f"{provenance.stamp(result.runs)}." if runs else ""),
        signalling=signalling_table(result.runs),
        router_table=router_table,
        ladders=partial(ladders, scenario),
        findings=findings(runs),
        outages=outages(scenario, result.runs),
        delays=delay_chart(result.runs),
        charts=charts,
        constraints=constraint_tables(scenario, {f.name for each in runs for f in each.flows}),
        mpls_facts=_mpls_facts(scenario),
        segment_routed={p.label for p in scenario.policies if p.controls.signalling == "sr"},
        shortfalls=provenance.many_shortfalls(result),
        exact_route=partial(exact_route, scenario.topology),
        base_map=base_map,
        base_map_of=base_map_of,
        settings=policy_settings(scenario),
        command=provenance.repeat_command(result.runs[0]) if runs else None,
    )
