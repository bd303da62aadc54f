"""Reads a pyNTM model: tables of interfaces, nodes, demands and LSPs, with fixed column order."""

import csv
import re
from collections.abc import Iterator

from controllers.units import count
from experiments.scenario.imports.draft import Draft, DraftDemand, DraftLink, DraftLsp, DraftRouter
from experiments.scenario.imports.source import Source
from experiments.scenario.imports.values import amount, number
from experiments.scenario.reading.files import read_text

_COLUMNS = {
    "INTERFACES_TABLE": ("node_object_name", "remote_node_object_name", "name", "cost", "capacity"),
    "NODES_TABLE": ("name",),
    "DEMANDS_TABLE": ("source", "dest", "traffic"),
    "RSVP_LSP_TABLE": ("source", "dest", "name"),
}
_WIDEST = 8


def read(source: Source) -> Draft:
    draft = Draft(source.path, implied_routers=True)
    limited = 0
    for table, line, heading, cells in _rows(draft, read_text(source.path)):
        with draft.reading(line, f"this line of {table}"):
            if table == "INTERFACES_TABLE":
                a, b, _, cost, capacity, *more = cells
                circuit = more.pop(0) if "circuit_id" in heading else None
                limited += more[0].lower() in ("false", "f") or number(more[1] or 100) != 100
                settings = amount(capacity), None, number(cost)
                draft.links.append(
                    DraftLink(a, b, *settings, one_way=True, circuit=circuit, line=line)
                )
            elif table == "NODES_TABLE":
                name, lon, lat = cells[:3]
                position = (number(lon), number(lat)) if lon and lat else None
                draft.routers.append(DraftRouter(name, position=position, line=line))
            elif table == "DEMANDS_TABLE":
                a, b, rate, name = cells[:4]
                draft.demands.append(DraftDemand(a, b, amount(rate), name.strip("'"), line))
            else:
                a, b, name, fixed = cells[:4]
                automatic = fixed.lower() in ("", "none", "auto")
                draft.lsps.append(DraftLsp(a, b, name, None if automatic else amount(fixed), line))
    if limited:
        draft.notes.append(
            f"RSVP is off or limited on {count(limited, 'interface')}: "
            "here all capacity can be reserved."
        )
    return draft


def _rows(draft: Draft, text: str) -> Iterator[tuple[str, int, list[str], list[str]]]:
    """Each row with its table, its line and its table's heading, padded with empty cells."""
    table = None
    heading: list[str] = []
    for line, cells in _lines(draft, text):
        if not any(cells) or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if cells[0].upper() in _COLUMNS:
            table, heading = cells[0].upper(), []
        elif cells[0].upper().endswith("_TABLE") and not any(cells[1:]):
            raise draft.error(line, f"{cells[0]} is none of {', '.join(_COLUMNS)}")
        elif table and not heading:
            heading = [cell.lower() for cell in cells]
            if not all(map(str.startswith, heading, _COLUMNS[table])):
                wanted = ", ".join(_COLUMNS[table])
                raise draft.error(line, f"{table} starts with a line of headings: {wanted}")
        elif table:
            cells += [""] * _WIDEST
            for column, cell in zip(_COLUMNS[table], cells, strict=False):
                if not cell and (column != "name" or table == "NODES_TABLE"):
                    raise draft.error(line, f"this line of {table} has no `{column}`")
            yield table, line, heading, cells
    if table is None:
        raise draft.error(None, "no line holds INTERFACES_TABLE alone; are the separators mixed?")


def _lines(draft: Draft, text: str) -> Iterator[tuple[int, list[str]]]:
    # pyNTM wants tabs, but the files end in .csv, so spreadsheets save them with other separators.
    found = re.search(r'(?i)node_object_name"? *([\t,;|])', text)
    for line, whole in enumerate(text.splitlines(), start=1):
        if whole.count('"') % 2:
            raise draft.error(line, "a quotation mark is not closed, or a cell has a line break")
        try:
            cells = next(csv.reader([whole], delimiter=found[1])) if found else whole.split()
        except csv.Error as error:
            raise draft.error(line, str(error)) from None
        yield line, [cell.strip() for cell in cells]
