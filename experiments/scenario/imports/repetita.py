"""REPETITA's .graph and .demands files. Rates are in kb/s, and delays in microseconds."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from controllers.units import count
from experiments.scenario.imports.draft import (
    Draft,
    DraftDemand,
    DraftLink,
    DraftRouter,
    UnitlessRate,
)
from experiments.scenario.imports.source import Source
from experiments.scenario.imports.values import number, shown
from experiments.scenario.reading.files import read_text

_COLUMNS = {
    "NODES": "label x y",
    "EDGES": "label src dest weight bw delay",
    "DEMANDS": "label src dest bw",
}


@dataclass
class _RepetitaTable:
    line: int
    declared_rows: int | None
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


def read(source: Source) -> Draft:
    """Net.graph and Net.demands are read together, whichever of the two is named."""
    draft = read_one_file(source)
    if draft.routers:
        beside = Source(f"{source.path.stem}.demands", source.path.parent)
        if beside.exists and not (draft.demands or source.options().demands):
            draft.notes.append(f"The demands are those of {beside.location}.")
            draft.demand_file = beside.path
        return draft
    if not (graph := _graph_beside(source.path)):
        return draft
    network = read_one_file(Source(graph.name, graph.parent))
    network.notes.append(f"The network is that of {graph.name}.")
    network.demand_file = source.path
    return network


def read_one_file(source: Source) -> Draft:
    draft = Draft(source.path, unit_bps=1000, numbered=True, geographic=False)
    tables = _tables(draft, read_text(source.path))
    rows = {name: tables[name].rows if name in tables else [] for name in _COLUMNS}
    for place, (line, (label, x, y)) in enumerate(rows["NODES"]):
        with draft.reading(line, label):
            at = number(x), number(y)
        draft.routers.append(DraftRouter(str(place), label, at if any(at) else None, line=line))
    for line, (label, a, b, weight, rate, delay) in rows["EDGES"]:
        with draft.reading(line, label):
            settings = UnitlessRate(number(rate)), number(delay) / 1e6, number(weight)
        draft.links.append(DraftLink(a, b, *settings, one_way=True, line=line))
    for line, (label, a, b, rate) in rows["DEMANDS"]:
        with draft.reading(line, label):
            draft.demands.append(DraftDemand(a, b, UnitlessRate(number(rate)), line=line))
    if draft.routers and "EDGES" not in tables:
        raise draft.error(None, "the table EDGES is missing")
    return draft


def _tables(draft: Draft, text: str) -> dict[str, _RepetitaTable]:
    tables: dict[str, _RepetitaTable] = {}
    name = None
    for line, whole in enumerate(text.splitlines(), start=1):
        content = whole.strip()
        if not content or content.startswith("#"):
            continue
        if match := re.fullmatch(r"(?ai)(NODES|EDGES|DEMANDS)(?:\s+(\d{1,9}))?", content):
            if (name := match[1].upper()) in tables:
                raise draft.error(line, f"the table {name} is repeated")
            tables[name] = _RepetitaTable(line, int(match[2]) if match[2] else None)
        elif name is None:
            raise draft.error(line, f"expected NODES or DEMANDS, not {shown(content)}")
        elif content.lower().split() != (columns := _COLUMNS[name].split()):
            # Only a router's label may hold spaces: elsewhere that would hide a stray column.
            cells = content.rsplit(maxsplit=2) if name == "NODES" else content.split()
            if len(cells) != len(columns):
                raise draft.error(line, f"a line of {name} reads `{_COLUMNS[name]}`")
            tables[name].rows.append((line, cells))
    for name, table in tables.items():
        if table.declared_rows not in (None, len(table.rows)):
            found = count(len(table.rows), "line")
            raise draft.error(
                table.line, f"{name} promises {table.declared_rows:,}, and has {found}"
            )
    return tables


def _graph_beside(path: Path) -> Path | None:
    """The .graph file for a .demands file, which may have a number, as in Net.0000.demands."""
    for stem in (path.stem, Path(path.stem).stem):
        if (graph := Source(f"{stem}.graph", path.parent)).exists and graph.path != path:
            return graph.path
    return None
