"""A series of matrices in a scenario itself: a script's array, or the form that a result keeps."""

from typing import Any

from controllers.topology import DemandSeries, Topology
from controllers.units import parse_rate
from experiments.scenario.imports.series import Step, matrix_of, with_steps
from experiments.scenario.lsps import check_ends
from experiments.scenario.reading.fields import (
    FieldError,
    FromText,
    Name,
    Number,
    Section,
    errors_under,
    validated,
)
from experiments.scenario.reading.limits import series_fault


class SeriesSection(Section):
    pairs: list[list[Name]]
    rates: list[str]
    times: list[str] | None = None


def written_series(series: DemandSeries) -> dict[str, Any]:
    rates = [" ".join(map(str, row)) for row in series.rates_bps]
    times = {"times": list(series.times)} if series.times else {}
    return {"pairs": list(map(list, series.pairs)), "rates": rates, **times}


def with_written_series(topology: Topology, value: object) -> Topology:
    """Raises `FieldError`."""
    if isinstance(value, list):
        return with_steps(topology, _of_arrays(value, topology), "`series`", [])
    section = validated(SeriesSection, value)
    for index, pair in enumerate(section.pairs):
        with errors_under("pairs", index):
            if len(pair) != 2:
                raise FieldError("a pair is two routers, as in [A, B]")
            check_ends(topology, pair[0], pair[1])
    if len(pairs := list(dict.fromkeys((a, b) for a, b in section.pairs))) < len(section.pairs):
        raise FieldError("a pair is repeated", "pairs")
    if fault := series_fault(len(section.rates), len(pairs)):
        raise FieldError(fault, "rates")
    if section.times and len(section.times) != len(section.rates):
        raise FieldError("`times` needs one time for each line of `rates`", "times")
    steps = []
    for index, line in enumerate(section.rates):
        words = line.split()
        if len(words) != len(pairs) or not all(x.isdecimal() and len(x) < 19 for x in words):
            raise FieldError(f"expected {len(pairs):,} whole numbers of bit/s", "rates", index)
        rates = dict(zip(pairs, map(int, words), strict=True))
        time = section.times[index] if section.times else None
        steps.append(Step(f"step {index + 1}", rates if any(rates.values()) else {}, time))
    return with_steps(topology, steps, "`series`", [])


def _of_arrays(matrices: list[Any], topology: Topology) -> list[Step]:
    steps, rate = [], FromText(parse_rate)
    for index, matrix in enumerate(matrices):
        try:
            if not isinstance(matrix, list):
                raise ValueError("each step is a matrix: a list of rates, or of rows of rates")
            if nested := [row for row in matrix if isinstance(row, list)]:
                if {len(row) for row in nested} != {len(matrix)}:
                    raise ValueError(f"each of its {len(matrix)} rows needs {len(matrix)} rates")
                matrix = [cell for row in nested for cell in row]
            numbers: list[Any] = [_number(cell) or rate(cell) for cell in matrix]
            steps.append(Step(f"step {index + 1}", matrix_of(numbers, 1, topology)))
        except ValueError as error:
            raise FieldError(str(error), index) from None
    return steps


def _number(cell: object) -> float:
    """A script's number, which unlike a written rate may be below 1 bit/s."""
    return float(cell) if isinstance(cell, Number) else 0
