"""The HTML report."""

from experiments.results import Result
from experiments.scenario import Scenario


def render_report(scenario: Scenario, result: Result) -> str:
    return ""
