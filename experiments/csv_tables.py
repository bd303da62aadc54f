"""A result as CSV tables, one row to a flow, link direction, interval or event."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

_FLOW = (
    "name from to class protocol rate_bps reserve_bps start_s stop_s admitted preempted reason "
    "path sent received loss_percent delay_mean_ms delay_min_ms delay_max_ms jitter_ms outage_ms "
    "throughput_bps priority reduced silent hop_by_hop lsps partner skipped"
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
_FAULT_COLUMNS = ["partial", "ended_s"]
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+@-])|(?<= )(?="+=|=(?! ))')
"""Where a spreadsheet would start to run one. It may be set to part cells at a `;` or a space."""
_QUOTED_OR_PARTED = re.compile(r'"[^"]*"|(?<![^,\n])([^,"\r\n;\t]*[;\t][^,\r\n]*)')

_AS_THEY_ARE = frozenset([int, float, type(None)])

TABLE_NAMES = tuple(_COLUMNS)


def render_tables(result: dict[str, Any]) -> dict[str, str]:
    """The text of each table, from the result as JSON."""
    tables = {}
    for name, columns in _COLUMNS.items():
        own, last = columns.split(), _FAULT_COLUMNS + ["fault"] * (name == "summary.csv")
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow([*_RUN_COLUMNS, *own, *last])
        for run in result["runs"]:
            before, after = _cells(run, _RUN_COLUMNS), _cells(_ending(run), last)
            writer.writerows(before + _cells(row, own) + after for row in _rows(name, run))
        tables[name] = _kept_whole(text.getvalue())
    return tables


def _ending(run: dict[str, Any]) -> dict[str, Any]:
    fault = run["fault"] or {}
    return {"partial": run["partial"], "ended_s": fault.get("at_s"), "fault": fault.get("cause")}


def render_table(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows(_cells(row, columns) for row in rows)
    return _kept_whole(text.getvalue())


def _kept_whole(table: str) -> str:
    """Quote the cells with a semicolon or a tab, where Calc by default parts them too."""
    if ";" not in table and "\t" not in table:
        return table
    return _QUOTED_OR_PARTED.sub(lambda cell: f'"{cell[1]}"' if cell[1] else cell[0], table)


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


def _cells(row: Mapping[str, object], columns: Sequence[str]) -> list[object]:
    return [x if type(x := row[column]) in _AS_THEY_ARE else _cell(x) for column in columns]


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        value = " > ".join(map(str, value))  # With hyphens, a spreadsheet reads 1-3-9 as a date.
    return _FORMULA.sub("'", value) if isinstance(value, str) else value
