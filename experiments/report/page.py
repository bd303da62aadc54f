"""The report of `run`."""

from functools import partial

from experiments.report import palette, provenance
from experiments.report.admission import admission_rows
from experiments.report.charts import time_charts
from experiments.report.delays import delay_chart
from experiments.report.digest import digests
from experiments.report.findings import findings
from experiments.report.layout import lay_out
from experiments.report.links import parallel_mark, spark
from experiments.report.maps import Atlas
from experiments.report.optimum import optimum_table
from experiments.report.templating import policy_settings, render
from experiments.run.results import Result, Run
from experiments.scenario.model import Scenario


def render_report(scenario: Scenario, result: Result) -> str:
    """The whole page. The same scenario and result always give the same text."""
    runs = digests(scenario.topology, result.runs)
    layout = lay_out(scenario.topology)
    atlas = Atlas(scenario, layout) if layout else None

    def atlas_of(run: Run) -> Atlas | None:
        """A partial run's map leaves out the failures that were still to come."""
        return Atlas(scenario.until(run.ended_s), layout) if layout and run.ended_s else atlas

    return render(
        "report",
        palette=palette,
        stamp=provenance.stamp,
        overshoots=provenance.overshoots,
        parallel_mark=partial(parallel_mark, scenario.topology),
        spark=spark,
        scenario=scenario,
        result=result,
        digests=runs,
        caveats=provenance.caveats(scenario, result),
        admission=admission_rows(result.runs),
        optimum=optimum_table(result.runs),
        findings=findings(runs),
        delays=delay_chart(result.runs),
        charts=time_charts(scenario, result, runs),
        atlas=atlas,
        atlas_of=atlas_of,
        settings=policy_settings(scenario),
        command=provenance.repeat_command(result.runs[0]) if runs else None,
    )
