"""Reads a series of traffic matrices: several files, a CSV file with times, or bare numbers."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timezone
from itertools import groupby, pairwise
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

from controllers.errors import InputError, unknown
from controllers.topology import DemandSeries, Topology
from controllers.units import count, format_time, parse_time
from experiments.scenario.imports import spreadsheets
from experiments.scenario.imports.cells import (
    TITLE_ROWS,
    CellReader,
    check_width,
    data_rows,
    filled,
    is_quantity,
    take_units,
    title_unit,
)
from experiments.scenario.imports.convert import demands_for
from experiments.scenario.imports.draft import Draft, DraftDemand, file_error, first_few
from experiments.scenario.imports.formats import format_of
from experiments.scenario.imports.source import Source, SourceOptions
from experiments.scenario.imports.values import Heading, is_number
from experiments.scenario.reading.files import decode, read_bytes
from experiments.scenario.reading.limits import MAX_RATES, series_fault
from experiments.scenario.reading.table import CellRow, CellTable, plain

Pair = tuple[str, str]

_NUMPY = (".npy", ".npz")
_TIME_WORDS = ("time", "timestamp", "datetime", "date", "t", "step", "interval", "hour", "slot")
_BETWEEN = re.compile(r"\s*(?:-+>|=>|[\N{RIGHTWARDS ARROW}>_:/-]|\sto\s)\s*|\s+")
_WITH_UNIT = re.compile(r"(.*)[(\[\uff08](.*)[)\]\uff09]")
_CLOCKS = ("%H:%M", "%H:%M:%S")
_DATES = ("%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d %b %Y")
_TIME_FORMS = (
    "%Y%m%d-%H%M",
    *_CLOCKS,
    *_DATES,
    *(f"{date} {clock}" for date in _DATES for clock in _CLOCKS),
)
_UNIX_TIME_FROM = 10**8


class Step(NamedTuple):
    """`place` is for messages, as in `day.csv:12`."""

    place: str
    rates_bps: dict[Pair, int]
    time: str | None = None


def is_series(source: Source) -> bool:
    """Whether a source of demands needs `read_series`. A list with only one time does not."""
    if not source.exists:
        return bool(source.files)
    if source.path.suffix.lower() in _NUMPY:
        return True
    if not _is_table(source):
        return False
    if _lines_of_numbers(source):
        return True
    if not (found := _time_column(table := spreadsheets.read_table(source.path))):
        return False
    heading, columns = found[0], _with_date(*found)
    rows = (row for row in table.rows if row.line > heading.line)
    times = {"".join(map(row.cell, columns)) for row in rows} - {""}
    return len(times) > 1 or not spreadsheets.find_heading(table)


def read_series(
    source: Source, topology: Topology, read_one: Callable[[Source], Draft]
) -> Topology:
    """The network with the source's series. `read_one` reads a file that has one matrix."""
    notes: list[str] = []
    files = [replace(source, location=str(file), folder=Path()) for file in source.files]
    if fault := series_fault(len(files), 0):
        raise file_error(source.path, None, fault)
    steps = [x for file in files or [source] for x in _steps(file, topology, read_one, notes)]
    return with_steps(topology, steps, str(source.path), notes)


def with_steps(topology: Topology, steps: Sequence[Step], name: str, notes: list[str]) -> Topology:
    """Check the steps' order and number, and leave out the empty ones."""
    spacing_s = _spacing_s(steps, notes)
    if empty := [step.place for step in steps if not step.rates_bps]:
        notes.append(f"Skipped {count(len(empty), 'step')} with no traffic ({first_few(empty)}).")
    if not (steps := [step for step in steps if step.rates_bps]):
        raise InputError(f"{name}: there are no demands in any step")
    pairs = tuple(dict.fromkeys(pair for step in steps for pair in step.rates_bps))
    if fault := series_fault(len(steps), len(pairs)):
        raise InputError(f"{name}: {fault}")
    rates = tuple(tuple([step.rates_bps.get(pair, 0) for pair in pairs]) for step in steps)
    times = tuple(step.time or "" for step in steps) if any(step.time for step in steps) else ()
    series = DemandSeries(pairs, rates, times, spacing_s)
    return topology.but(demands=series, notes=dict.fromkeys([*topology.notes, *notes]))


def matrix_of(numbers: Sequence[float], unit_bps: float, topology: Topology) -> dict[Pair, int]:
    """A matrix by rows, with or without its diagonal. Raises `ValueError`."""
    for names in (list(topology.routers), topology.edge_routers):
        if len(numbers) in (len(names) ** 2, len(names) * (len(names) - 1)):
            break
    else:
        size = len(topology.edge_routers)
        raise ValueError(
            f"it has {count(len(numbers), 'number')}, and a matrix for {count(size, 'router')} "
            f"has {size * size:,}, or {size * (size - 1):,} without its diagonal"
        )
    has_diagonal, rates = len(numbers) == len(names) ** 2, {}
    pairs = ((a, b) for a in names for b in names if has_diagonal or a != b)
    for (a, b), number in zip(pairs, numbers, strict=True):
        if not 0 <= (bps := number * unit_bps) <= 1e18:
            raise ValueError(f"the rate from {a} to {b} must be from 0 to 1e+18 b/s, not {bps:g}")
        if a != b and round(bps):
            if core := [name for name in (a, b) if not topology.routers[name].edge]:
                raise ValueError(f"{core[0]} is a core router, with no host to send or receive")
            rates[a, b] = round(bps)
    return rates


def _is_table(source: Source) -> bool:
    found = format_of(source.path)
    return found.name == "CSV" if found else bool(_lines_of_numbers(source))


def _steps(
    source: Source, topology: Topology, read_one: Callable[[Source], Draft], notes: list[str]
) -> Iterable[Step]:
    """The steps of one file."""
    options, path = source.options(), source.path
    if source.exists and path.suffix.lower() in _NUMPY:
        return _of_numbers(_arrays(path), options, topology, notes)
    if source.exists and _is_table(source):
        if not read_bytes(path).strip():
            return [Step(str(path), {})]
        if lines := _lines_of_numbers(source):
            return _of_numbers(_rows(path, lines, len(topology.routers)), options, topology, notes)
        if found := _time_column(table := spreadsheets.read_table(path)):
            return _of_table(table, *found, options, topology, notes)
    draft = read_one(source)
    return [Step(str(path), _rates(draft, options, topology, notes), draft.time)]


def _rates(
    draft: Draft, options: SourceOptions, topology: Topology, notes: list[str]
) -> dict[Pair, int]:
    rates: Counter[Pair] = Counter()
    for demand in demands_for(topology.routers, draft, options) if draft.demands else ():
        rates[demand.source, demand.destination] += demand.rate_bps
    notes += (note for note in draft.notes if note not in notes)
    return rates


def _lines_of_numbers(source: Source) -> list[tuple[int, list[str]]]:
    """The lines of a file that starts with four or more numbers in a row. Otherwise none."""
    text = decode(read_bytes(source.path), source.path)
    mark = source.options().decimal
    lines: list[tuple[int, list[str]]] = []
    for number, line in enumerate(text.splitlines(), start=1):
        line = line.partition("#")[0].replace('"', "")
        has_decimal_commas = mark == "," or (not mark and (";" in line or "\t" in line))
        if words := re.findall(r"[^\s,;]+", line.replace(",", ".") if has_decimal_commas else line):
            if not lines and not (len(words) > 3 and all(map(is_number, words))):
                break
            lines.append((number, words))
    return lines


def _rows(
    path: Path, lines: list[tuple[int, list[str]]], routers: int
) -> Iterator[tuple[str, list[float]]]:
    """Each line is a matrix, unless the lines are as long as a matrix's rows."""
    height = routers if all(len(words) == routers for _, words in lines) else 1
    for start in range(0, len(lines), height):
        numbers: list[float] = []
        for line, words in lines[start : start + height]:
            try:
                numbers += map(float, words)
            except ValueError:
                wrong = next(word for word in words if not is_number(word))
                raise file_error(path, line, f"{wrong!r} is not a number") from None
        if height > 1 and len(numbers) < height * height:
            raise file_error(path, line, f"the last matrix has fewer than {height} rows")
        yield f"{path}:{lines[start][0]}", numbers


def _arrays(path: Path) -> Iterator[tuple[str, list[float]]]:
    """The matrices of a NumPy file. One square array is a single matrix."""
    import zipfile

    import numpy

    read_bytes(path)  # For its errors, and its limit on the size.
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if len(members := archive.infolist()) != 1:
                    raise ValueError(f"it has {count(len(members), 'array')}, and needs just one")
                if members[0].file_size > 16 * MAX_RATES:
                    raise ValueError(series_fault(1, members[0].file_size))
                with archive.open(members[0]) as file:
                    array = numpy.lib.format.read_array(file, allow_pickle=False)
        else:
            array = numpy.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile) as error:
        reason = "it is not an array of numbers" if "pickle" in str(error) else error
        raise file_error(path, None, f"cannot read it as a NumPy array: {reason}") from None
    if array.ndim == 2 and array.shape[0] == array.shape[1] and not array.diagonal().any():
        array = array[None]
    is_square = array.ndim == 3 and array.shape[1] == array.shape[2]
    if array.dtype.kind not in "iuf" or not (is_square or array.ndim == 2):
        expected = "numbers in the shape (steps, routers, routers) or (steps, pairs)"
        raise file_error(path, None, f"expected {expected}, not {array.dtype} in {array.shape}")
    if fault := series_fault(len(array), array[:1].size):
        raise file_error(path, None, fault)
    for index, matrix in enumerate(array):
        yield f"{path}[{index}]", matrix.ravel().tolist()


def _of_numbers(
    matrices: Iterable[tuple[str, list[float]]],
    options: SourceOptions,
    topology: Topology,
    notes: list[str],
) -> Iterator[Step]:
    if not (unit_bps := options.demand_unit or options.unit):
        notes.append("Rates have no unit: read as Mb/s (or write SOURCE,unit=kbps).")
    order = first_few(topology.routers)
    notes.append(f"A matrix's rows are read as the sources, in the topology's order ({order}).")
    for number, (place, numbers) in enumerate(matrices, start=1):
        try:
            if fault := series_fault(number, len(numbers)):
                raise ValueError(fault)
            yield Step(place, matrix_of(numbers, unit_bps or 1e6, topology))
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None


def _time_column(table: CellTable) -> tuple[CellRow, int] | None:
    """The heading and its column of times. pandas leaves that column without a name."""
    heading = spreadsheets.find_heading(table)
    names = {row.cell(0) for row in table.rows}
    for row in [heading] if heading else table.rows[:TITLE_ROWS]:
        words = [Heading.of(cell).word for cell in row.cells]
        column = next((words.index(word) for word in _TIME_WORDS if word in words), None)
        if heading:
            return None if column is None else (row, column)
        if any(map(is_quantity, row.cells)):
            continue
        pairs = [x for x in row.cells if _BETWEEN.search(x)]
        if pairs and names.isdisjoint(row.cells[1:]):  # A matrix has its routers down the side too.
            if column is not None:
                return row, column
            if not row.cell(0) and _seconds([x.cell(0) for x in table.rows if x.line > row.line]):
                return row, 0
    return None


def _with_date(heading: CellRow, time: int) -> list[int]:
    """The column of times, after that of the dates if there is one."""
    dates = (n for n, cell in enumerate(heading.cells) if Heading.of(cell).word == "date")
    return list(dict.fromkeys([*dates, time]))


def _of_table(
    table: CellTable,
    heading: CellRow,
    column: int,
    options: SourceOptions,
    topology: Topology,
    notes: list[str],
) -> Iterator[Step]:
    """A row for each demand at each time, or a row for each time with a column for each pair."""
    rows = {row.line: row for row in data_rows(table, heading, [column], [])}
    columns, unit = _with_date(heading, column), Heading.of(heading.cells[column]).unit
    is_list = spreadsheets.find_heading(table) is not None
    if is_list:
        whole = spreadsheets.read_timed_list(table, heading, columns, options)
    else:
        whole = _read_columns(table, heading, column, options, topology)

    def time_of(demand: DraftDemand) -> str:
        row = rows[demand.line or 0]
        if not (cell := row.cell(column)):
            raise table.error(row, "the time is missing")
        return " ".join(map(row.cell, columns)) + (unit if unit and is_number(cell) else "")

    for (time, _), group in groupby(whole.demands, key=lambda x: (time_of(x), is_list or x.line)):
        step = replace(whole, demands=list(group))
        yield Step(
            f"{table.path}:{step.demands[0].line}", _rates(step, options, topology, notes), time
        )


def _read_columns(
    table: CellTable, heading: CellRow, time: int, options: SourceOptions, topology: Topology
) -> Draft:
    draft = Draft(table.path, implied_routers=True)
    rows = data_rows(table, heading, [time], draft.notes)
    units = take_units(rows, [time])
    usual = options.demand_unit or options.unit or title_unit(table, heading.line)
    columns = {}
    for index in filled(heading):
        text = heading.cells[index]
        if index in _with_date(heading, time):
            continue
        if not (_BETWEEN.search(text) or any(is_quantity(row.cell(index)) for row in rows)):
            draft.notes.append(f"Ignored the column {text}.")
        else:
            name, unit = found.groups() if (found := _WITH_UNIT.fullmatch(text)) else (text, "")
            try:
                columns[index] = (
                    *_ends(name.strip(), topology),
                    plain(unit).strip() or units.get(index) or usual,
                )
            except ValueError as error:
                raise table.error(heading, f"the column {name.strip()!r}: {error}") from None
    cells = CellReader(table, (row.cell(i) for row in rows for i in columns), options.decimal)
    empty = 0
    for row in rows:
        check_width(table, row, filled(heading)[-1] + 1)
        for index, (a, b, own_unit) in columns.items():
            rate = cells.quantity(row, index, "rate", own_unit)
            empty += rate is None and a != b
            draft.demands.append(DraftDemand(a, b, rate or 0, line=row.line))
    if empty:
        draft.notes.append(f"Read {count(empty, 'empty cell')} as no traffic.")
    return draft


def _ends(heading: str, topology: Topology) -> Pair:
    """The routers of a heading such as `A-B`, whose names may have a hyphen themselves."""
    known = {name.casefold() for name in topology.routers}
    splits = [(heading[: x.start()], heading[x.end() :]) for x in _BETWEEN.finditer(heading)]
    splits.sort(key=lambda pair: -sum(name.casefold() in known for name in pair))
    if not splits:
        raise ValueError("expected two routers, as in `A-B` or `A>B`")
    for name in splits[0]:
        if name.casefold() not in known:
            raise ValueError(unknown("router", name, topology.routers))
    if splits[1:] and all(name.casefold() in known for name in splits[1]):
        raise ValueError("it may mean two different pairs; put > between the routers")
    return splits[0]


def _spacing_s(steps: Sequence[Step], notes: list[str]) -> float | None:
    """The usual time between steps. Raises `InputError` unless they are in order."""
    timed = [step for step in steps if step.time]
    times = [step.time or "" for step in timed]
    if len(timed) < 2:
        return None
    if not (seconds := _seconds(times)):
        odd = next((x for x in timed if not _seconds([times[0], x.time or ""])), timed[0])
        example = "a number, `5min`, `14:05` or `2004-03-01 14:05`, all in one form"
        raise InputError(f"{odd.place}: cannot read the time {odd.time!r}; write {example}")
    gaps = [round(b - a, 6) for a, b in pairwise(seconds)]
    for (before, step), gap in zip(pairwise(timed), gaps, strict=True):
        if gap <= 0:
            raise InputError(
                f"{step.place}: the steps are out of order: {step.time} follows {before.time} "
                f"({before.place})"
            )
    if is_number(times[0]) and seconds[0] < _UNIX_TIME_FROM:  # These may only count the steps.
        return None
    usual = median_low(gaps)
    if set(gaps) != {usual}:
        notes.append(
            f"Not all steps are {format_time(usual)} apart: each is played for the same time."
        )
    return usual


def _seconds(times: Sequence[str]) -> list[float] | None:
    """The times in the first form that all of them have. One that puts them in order is best."""

    def on_clock(moment: datetime) -> float:
        return (moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp()

    def in_form(form: str) -> Callable[[str], float]:
        return lambda text: on_clock(datetime.strptime(text, form))

    readers: list[Callable[[str], float]] = [
        float,
        parse_time,
        *map(in_form, _TIME_FORMS),
        lambda text: on_clock(datetime.fromisoformat(text.replace("Z", "+00:00"))),
    ]
    found = []
    for read in readers if times else ():
        with suppress(ValueError, OverflowError):
            found.append([read(text) for text in times])
    ordered = (each for each in found if each == sorted(each))
    return min(ordered, key=lambda each: each[-1] - each[0], default=found[0] if found else None)
