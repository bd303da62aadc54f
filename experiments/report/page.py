"""Gather the parts of the report and fill in the templates."""

from functools import partial
from pathlib import PurePath

from jinja2 import Environment, PackageLoader, StrictUndefined

from controllers.policies.loading import PolicySpec
from controllers.units import count
from experiments.report import palette, provenance, wording
from experiments.report.admission import admission_rows
from experiments.report.charts import time_charts
from experiments.report.digest import digests
from experiments.report.findings import findings
from experiments.report.layout import lay_out
from experiments.report.links import parallel_mark
from experiments.report.maps import Atlas
from experiments.report.optimum import optimum_table
from experiments.results import Result, Run
from experiments.scenario import Scenario

_FILTERS = (
    count,
    wording.milliseconds,
    wording.number,
    wording.percent,
    wording.rate,
    wording.route,
    wording.seconds,
    wording.shorten,
)


def environment() -> Environment:
    made = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters.update({function.__name__: function for function in _FILTERS})
    made.globals["DASH"] = wording.DASH
    return made


def render_report(scenario: Scenario, result: Result) -> str:
    """The whole page. The same scenario and result always give the same text."""
    runs = digests(scenario.topology, result.runs)
    shown = [flow.name for flow in runs[0].flows] if runs else []
    layout = lay_out(scenario.topology)
    atlas = Atlas(scenario, layout) if layout else None

    def atlas_of(run: Run) -> Atlas | None:
        """A partial run's map leaves out the failures that were still to come."""
        return Atlas(scenario.until(run.ended_s), layout) if layout and run.ended_s else atlas

    templates = environment()
    templates.globals.update(
        palette=palette,
        stamp=provenance.stamp,
        overshoots=provenance.overshoots,
        parallel_mark=partial(parallel_mark, scenario.topology),
    )
    return templates.get_template("report.html.j2").render(
        scenario=scenario,
        result=result,
        digests=runs,
        caveats=provenance.caveats(scenario, result),
        admission=admission_rows(result.runs),
        optimum=optimum_table(result.runs),
        findings=findings(runs),
        charts=time_charts(scenario, result, shown),
        atlas=atlas,
        atlas_of=atlas_of,
        settings={policy.label: settings(policy) for policy in scenario.policies},
        command=provenance.repeat_command(result.runs[0]) if runs else None,
    )


def settings(policy: PolicySpec) -> str:
    """What the label does not say. A file goes by its name, since its folder is private."""
    source = [PurePath(policy.source).name] if policy.source != policy.label else []
    return ", ".join([*source, *(f"{key}: {value}" for key, value in policy.options.items())])
