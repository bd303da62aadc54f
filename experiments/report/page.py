"""Renders HTML pages from the templates, which all extend base.html.j2, and the report of `run`."""

from functools import partial
from pathlib import PurePath

from jinja2 import Environment, PackageLoader, StrictUndefined

from controllers.loading.spec import PolicySpec
from controllers.units import count
from experiments.report import palette, provenance, wording
from experiments.report.findings import findings
from experiments.report.layout import lay_out
from experiments.report.maps import BaseMap
from experiments.report.summary import delay_chart, parallel_mark, sparkline, summarise
from experiments.report.tables import admission_rows, optimum_table
from experiments.report.time_charts import time_charts
from experiments.run.results import Result, Run
from experiments.scenario.model import Scenario

_FILTERS = (
    count,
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
    return ", ".join([*source, *(f"{key}: {value}" for key, value in policy.options.items())])


def render_report(scenario: Scenario, result: Result) -> str:
    """The whole page. The same scenario and result always give the same text."""
    runs = summarise(scenario.topology, result.runs)
    layout = lay_out(scenario.topology)
    base_map = BaseMap(scenario, layout) if layout else None

    def base_map_of(run: Run) -> BaseMap | None:
        """A partial run's map leaves out the failures that were still to come."""
        return BaseMap(scenario.until(run.ended_s), layout) if layout and run.ended_s else base_map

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
        findings=findings(runs),
        delays=delay_chart(result.runs),
        charts=time_charts(scenario, result, runs),
        base_map=base_map,
        base_map_of=base_map_of,
        settings=policy_settings(scenario),
        command=provenance.repeat_command(result.runs[0]) if runs else None,
    )
