"""A result as CSV tables, one row to a flow, path, link direction, interval, event or message."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, pairwise
from operator import itemgetter
from typing import Any

from experiments.run.optimum_gap import STEP_COLUMNS

_DELAY = "mean min max p50 p95 p99 propagation transmission queueing"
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
    "link-series.csv": "link from to start_s stop_s load_bps queue_mean dropped",
    "events.csv": "at_s what flow path why",
    "paths.csv": "flow path links labels share_percent",
    "messages.csv": "at_s lsp lsp_id kind from to detail setup_ms",
    "setups.csv": "lsp at_s setup_ms",
    "steps.csv": " ".join(STEP_COLUMNS),
}
_LAST_COLUMNS = {
    "summary.csv": "fault",
    "flows.csv": (
        "pattern size_bytes completion_s delay_p50_ms delay_p95_ms delay_p99_ms "
        "delay_propagation_ms delay_transmission_ms delay_queueing_ms "
        "streams reordered path_count mean_hops"
    ),
    "links.csv": "queue_mean queue_max",
}
"""These come after `_FAULT_COLUMNS`. Add a new column at the end, so that no other column moves."""
_RUN_COLUMNS = ["policy", "dataplane", "simulated", "trusted", "scale"]
_FAULT_COLUMNS = ["partial", "ended_s"]
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+@-])|(?<= )(?="+=|=(?! ))')
"""Where a spreadsheet would see a formula start. It may be set to split cells at `;` or a space."""
_QUOTED_OR_SEPARATED = re.compile(r'"[^"]*"|(?<![^,\n])([^,"\r\n;\t]*[;\t][^,\r\n]*)')

_PLAIN_TYPES = frozenset([int, float, type(None)])

TABLE_NAMES = tuple(_COLUMNS)


def render_tables(result: dict[str, Any]) -> dict[str, str]:
    """The text of each table, from the result as JSON."""
    has_steps = any(run.get("steps") for run in result["runs"])
    names = (name for name in _COLUMNS if has_steps or name != "steps.csv")
    return {name: render_table(_columns(name), _all_rows(result, name)) for name in names}


def table_rows(result: dict[str, Any], name: str) -> list[dict[str, Any]]:
    """The rows of one table, with the values as the JSON has them."""
    columns = _columns(name)
    return [{column: row[column] for column in columns} for row in _all_rows(result, name)]


def _columns(table: str) -> list[str]:
    own, last = _COLUMNS[table].split(), _LAST_COLUMNS.get(table, "").split()
    return [*_RUN_COLUMNS, *own, *_FAULT_COLUMNS, *last]


def _all_rows(result: dict[str, Any], table: str) -> Iterator[dict[str, Any]]:
    for run in result["runs"]:
        fault = run["fault"] or {}
        shared = {column: run[column] for column in [*_RUN_COLUMNS, "partial"]}
        shared |= {"ended_s": fault.get("at_s"), "fault": fault.get("cause")}
        yield from (row | shared for row in _rows(table, run))


def render_table(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    # Column by column, since most hold only numbers, and the others few different texts.
    values = zip(*map(itemgetter(*columns, columns[0]), rows), strict=True)
    writer.writerows(zip(*map(_cells, islice(values, len(columns))), strict=True))
    return _quote_separators(text.getvalue())


def _quote_separators(table: str) -> str:
    """Quote cells with a semicolon or a tab: by default, LibreOffice Calc splits at those too."""
    if ";" not in table and "\t" not in table:
        return table
    return _QUOTED_OR_SEPARATED.sub(lambda cell: f'"{cell[1]}"' if cell[1] else cell[0], table)


def _rows(table: str, run: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if table == "summary.csv":
        yield run["totals"]
    elif table == "flows.csv":
        for flow in run["flows"]:
            delay = flow["delay_ms"] or {}
            yield flow | {f"delay_{part}_ms": delay.get(part) for part in _DELAY.split()}
    elif table == "series.csv":
        for flow in run["flows"]:
            yield from (sample | {"flow": flow["name"]} for sample in flow["series"])
    elif table == "paths.csv":
        for flow in run["flows"]:
            yield from (path | {"flow": flow["name"]} for path in flow["paths"])
    elif table == "link-series.csv":
        yield from _link_samples(run)
    elif table in ("messages.csv", "setups.csv"):
        yield from (run.get("signalling") or {}).get(table.removesuffix(".csv"), ())
    else:
        yield from run.get(table.removesuffix(".csv"), ())


def _link_samples(run: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Links that were idle throughout are left out."""
    intervals = list(pairwise(run["intervals_s"]))
    for link in run["links"]:
        if link["packets"] or link["dropped"]:
            series = link["series"], link["queue_series"], link["drop_series"]
            for (start, stop), load, queue, dropped in zip(intervals, *series, strict=False):
                times = {"start_s": start, "stop_s": stop}
                yield link | times | {"load_bps": load, "queue_mean": queue, "dropped": dropped}


def _cells(column: Sequence[object]) -> Iterable[object]:
    if (kinds := set(map(type, column))) <= _PLAIN_TYPES:
        return column
    if kinds in ({str}, {bool}):
        return map({value: _cell(value) for value in set(column)}.get, column)
    return map(_cell, column)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        value = " > ".join(map(str, value))  # With hyphens, a spreadsheet reads 1-3-9 as a date.
    return _FORMULA.sub("'", value) if isinstance(value, str) else value
