"""A result as CSV tables, one row to a flow, link direction, interval or event."""

import csv
import io
from collections.abc import Iterator
from typing import Any

_FLOW = (
    "name from to class protocol rate_bps reserve_bps start_s stop_s admitted preempted reason "
    "path sent received loss_percent delay_mean_ms delay_min_ms delay_max_ms jitter_ms outage_ms "
    "throughput_bps"
)
_COLUMNS = {
    "summary.csv": "admitted rejected sent received loss_percent delay_ms hops throughput_bps",
    "flows.csv": _FLOW,
    "series.csv": (
        "flow start_s stop_s sent received loss_percent delay_ms jitter_ms throughput_bps"
    ),
    "links.csv": (
        "link from to capacity_bps reserved_bps load_bps utilization_percent packets dropped"
    ),
    "events.csv": "at_s what flow path why",
}
_RUN_COLUMNS = ["policy", "dataplane", "simulated", "trusted", "scale"]

TABLE_NAMES = tuple(_COLUMNS)


def render_tables(result: dict[str, Any]) -> dict[str, str]:
    """The text of each table, from the result as JSON."""
    tables = {}
    for name, columns in _COLUMNS.items():
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow([*_RUN_COLUMNS, *columns.split()])
        for run in result["runs"]:
            about = [run[column] for column in _RUN_COLUMNS]
            for row in _rows(name, run):
                writer.writerow(map(_cell, [*about, *(row[column] for column in columns.split())]))
        tables[name] = text.getvalue()
    return tables


def _rows(table: str, run: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if table == "summary.csv":
        yield run["totals"]
    elif table == "flows.csv":
        for flow in run["flows"]:
            delay = flow["delay_ms"] or {}
            yield flow | {f"delay_{part}_ms": delay.get(part) for part in ("mean", "min", "max")}
    elif table == "series.csv":
        for flow in run["flows"]:
            yield from (sample | {"flow": flow["name"]} for sample in flow["series"])
    else:
        yield from run[table.removesuffix(".csv")]


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        value = " > ".join(value)  # With hyphens, a spreadsheet would read 1-3-9 as a date.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
        return f"'{value}"  # Or a spreadsheet would run it as a formula.
    return value
