"""A packet trace: a table with the time of each packet, and perhaps the size of its frame."""

import os
import re
from decimal import Decimal
from pathlib import Path

from controllers.errors import InputError
from controllers.units import parse_time
from experiments.scenario.reading.fields import FieldError
from experiments.scenario.reading.files import read_text
from experiments.scenario.reading.table import (
    DIGITS,
    MARKS,
    CellRow,
    CellTable,
    doubtful_mark,
    evident_mark,
    is_summary,
    number_value,
    parse_table,
    plain,
)
from testbed.patterns import Packets

HEADERS = 14 + 20 + 8
"""Ethernet, IP and UDP. A size in a trace is the size of the frame, as Wireshark shows it."""
SMALLEST, LARGEST = HEADERS + 12, 1514
"""The smallest frame has room for a sequence number and a time stamp."""

_USUAL_PAYLOAD = 1000
_DAY_S = 86_400
_NUMBER = re.compile(DIGITS + r" ?(?P<unit>[mμun]?s|B|bytes?)?")
_TIME = re.compile(r"(?i)(?<![a-z])(t|time|timestamp|at|seconds?)(?![a-z])")
_SIZE = re.compile(r"(?i)(?<![a-z])(size|len|length|bytes)(?![a-z])")
_GAPS = re.compile(r"(?i)delta|gap|inter.?arrival")
_TIME_UNIT = re.compile(r"(?i)(?<![a-z])([mμun]s|min)(?![a-z])")
_BITS = re.compile(r"(?i)(?<![a-z])(bits?|k[bi]\w*)(?![a-z])")


def read_trace(source: object, folder: Path | None, payload: int | None) -> Packets:
    """`source` names a file, or lists its lines. Each packet has its time and its payload."""
    if isinstance(source, list) and all(isinstance(line, str | list) for line in source):
        lines = (line if isinstance(line, str) else " ".join(map(str, line)) for line in source)
        try:
            return _packets(parse_table("\n".join(lines), Path("trace")), payload)
        except InputError as error:
            raise FieldError(re.sub(r"^trace:(\d+)", r"line \1 of the trace", str(error))) from None
    if not isinstance(source, str) or folder is None:
        raise FieldError(f"`trace` must be {'a file, or ' * bool(folder)}a list of its lines")
    if not os.path.exists(path := folder / source):  # noqa: PTH110 - Path's raises for a long name.
        raise FieldError(f"there is no trace file {path}")
    if path.suffix.lower() in (".pcap", ".pcapng", ".cap"):
        fields = "-T fields -e frame.time_relative -e frame.len"
        raise FieldError(f"{path} is a capture; `tshark -r FILE {fields}` makes a trace of it")
    return _packets(parse_table(read_text(path, fallback="cp1252"), path), payload)


def trace_lines(packets: Packets, sizes: bool = True) -> list[str]:
    """The packets as lines of a trace, for a scenario that must work without the file."""
    return [f"{at_s:.9f}" + f" {payload + HEADERS}" * sizes for at_s, payload in packets]


def _packets(table: CellTable, payload: int | None) -> Packets:
    rows = [CellRow(row.line, [plain(cell).strip() for cell in row.cells]) for row in table.rows]
    first = next((i for i, row in enumerate(rows) if any(map(_NUMBER.fullmatch, row.cells))), None)
    if first is None:
        raise InputError(f"{table.path}: no packets; a line has a time and a size, as in 0.25 1042")
    notes = [row for row in table.comments if row.line < rows[first].line and _is_heading(row)]
    heading = rows[first - 1] if first else next(reversed(notes), CellRow(0, []))
    rows = [row for row in rows[first:] if row.cells != heading.cells]
    while len(rows) > 1 and any(map(is_summary, rows[-1].cells)):
        rows.pop()
    time, size = _columns(table, heading, rows)
    times = _times(table, rows, time, heading.cell(time))
    if size is None:
        return tuple((at_s, payload or _USUAL_PAYLOAD) for at_s in times)
    if payload:
        raise FieldError("this trace gives each packet's size, so the flow takes no `payload`")
    return tuple(zip(times, (_size(table, row, size) - HEADERS for row in rows), strict=True))


def _is_heading(row: CellRow) -> bool:
    """Whether a comment is a heading, as in `# time size`."""
    return len(row.cells) == 2 and any(map(_TIME.search, row.cells))


def _columns(table: CellTable, heading: CellRow, rows: list[CellRow]) -> tuple[int, int | None]:
    def named(pattern: re.Pattern[str]) -> int | None:
        return next((i for i, cell in enumerate(heading.cells) if pattern.search(cell)), None)

    time, size = named(_TIME), named(_SIZE)
    if _GAPS.search(heading.cell(time or 0)):
        raise table.error(heading, "a trace has times from its start, not gaps between packets")
    if size is not None and _BITS.search(heading.cell(size)):
        raise table.error(heading, "sizes must be in bytes")
    if time is not None and size is not None:
        return time, size
    used = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
    if len(used) > 2:
        raise table.error(
            next(row for row in rows if row.cell(used[2])),
            "with more than two columns, a trace needs the headings `time` and `size`",
        )
    if time is None:
        time = next((index for index in used if index != size), used[0])
    return time, next((index for index in used if index != time), None)


def _times(table: CellTable, rows: list[CellRow], column: int, heading: str) -> list[float]:
    """Times that start at a day or more are clock times, and are counted from the first packet."""
    numbers = [_number(table, row, column, "time") for row in rows]
    evident = evident_mark(numbers)
    usual = found[1].lower() if (found := _TIME_UNIT.search(heading)) else "s"
    times: list[Decimal] = []
    for row, number in zip(rows, numbers, strict=True):
        amount, unit = number_value(number, evident or "."), number["unit"] or usual
        if amount is None or amount < 0 or unit[0] in "Bb":
            raise table.error(row, f"{number[0]!r} is not a time such as 0.25")
        if not evident and doubtful_mark(number) == ",":
            raise table.error(row, f"{number[0]!r} can be read in two ways; use a decimal point")
        times.append(amount * Decimal("1e-9" if unit == "ns" else str(parse_time(f"1{unit}"))))
        if times[-1] < times[max(0, len(times) - 2)]:
            raise table.error(row, "this packet is earlier than the one before it")
    origin = times[0] if times[0] >= _DAY_S else 0
    return [round(float(at_s - origin), 9) for at_s in times]


def _size(table: CellTable, row: CellRow, column: int) -> int:
    number = _number(table, row, column, "size")
    in_bytes = (number["unit"] or "B")[0] in "Bb"
    for mark in MARKS:  # At most one reading is in the range.
        size = number_value(number, mark)
        if in_bytes and size is not None and SMALLEST <= size <= LARGEST and size == int(size):
            return int(size)
    raise table.error(
        row, f"{number[0]!r} is not a frame's size, which is {SMALLEST} to {LARGEST} bytes"
    )


def _number(table: CellTable, row: CellRow, column: int, what: str) -> re.Match[str]:
    if not (number := _NUMBER.fullmatch(cell := row.cell(column))):
        raise table.error(row, f"{cell!r} is not a {what}" if cell else f"the {what} is missing")
    return number
