"""Scenarios, the runs made from them, and their results and reports."""
