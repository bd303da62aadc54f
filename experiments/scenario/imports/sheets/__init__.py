"""Link lists and traffic matrices, as people type them and spreadsheets save them."""

from experiments.scenario.imports.draft import Draft
from experiments.scenario.imports.sheets import lists, squares
from experiments.scenario.imports.sheets.cells import Given
from experiments.scenario.imports.sheets.delimiter import heading_delimiter, parted_at
from experiments.scenario.imports.source import Source
from experiments.scenario.reading.table import parse_table
from experiments.scenario.reading.text import decode, read_bytes


def read(source: Source) -> Draft:
    return _read(source, for_demands=False)


def read_traffic(source: Source) -> Draft:
    """Here a column of `bandwidth` holds demands, and not capacities."""
    return _read(source, for_demands=True)


def _read(source: Source, for_demands: bool) -> Draft:
    path, options = source.path, source.options()
    text = decode(read_bytes(path), path)
    table = parse_table(text, path)
    draft = Draft(path, implied_routers=True)
    if not table.rows:
        raise draft.error(None, "the file is empty")
    heading = lists.find_heading(table)
    square = squares.find_square(table, heading, for_demands)
    if not heading and not square and (mark := heading_delimiter(text, path)):
        table = parted_at(mark, text, path)
        heading = lists.find_heading(table)
        square = squares.find_square(table, heading, for_demands)
    unit = (options.demand_unit if square or for_demands else None) or options.unit
    given = Given(unit, options.decimal)
    if square:
        squares.read_square(table, square, draft, given)
    else:
        lists.read_list(table, heading, draft, given, for_demands)
    return draft
