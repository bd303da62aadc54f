"""The HTML report: one file that needs no network, for the screen and for print."""

from experiments.report.page import render_report

__all__ = ["render_report"]
