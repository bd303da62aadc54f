"""JOINED:
One router's MPLS tables, as the ordered cells that SNMP's get and get-next look through.

The program that an snmpd starts when first asked for an MPLS table, and talks to in lines.

The agent answers nobody while it waits for this, so it imports little.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from controllers.errors import LabError
from testbed.emulated.routers.label_counters import label_counts
from testbed.emulated.snmp import lsr_mib, te_mib
from testbed.emulated.snmp.hops import Hops, Part
from testbed.emulated.snmp.table import Counts, Oid, Row, Table, Tally, Value, dotted, unsigned

_Cells = Iterator[tuple[Oid, Callable[[], Value]]]


class Uncounted(Exception):  # noqa: N818
    """The router's counters cannot be read. Their cells are then left out, and never shown as 0."""


class View:
    def __init__(self, hops: Hops, router: int, tally: Tally) -> None:
        self._hops = hops
        self._router = router
        self._tally = tally
        columns: dict[Oid, Callable[[Oid], _Cells]] = {
            (*table.entry, column): partial(self._column, table, column)
            for table in (*lsr_mib.TABLES, *te_mib.TABLES)
            for column in table.columns
        }
        for oid, part in te_mib.TOTALS.items():
            columns[oid[:-1]] = partial(self._total, part)
        self._columns = sorted(columns.items())

    def get(self, oid: Oid) -> tuple[Oid, Value] | None:
        found = self._first(oid, inclusive=True)
        return found if found and found[0] == oid else None

    def following(self, oid: Oid) -> tuple[Oid, Value] | None:
        return self._first(oid, inclusive=False)

    def _first(self, start: Oid, inclusive: bool) -> tuple[Oid, Value] | None:
        for column, cells in self._columns:
            head = start[: len(column)]
            if head > column:
                continue
            for index, value in cells(start[len(column) :] if head == column else ()):
                oid = column + index
                if oid > start or (inclusive and oid == start):
                    try:
                        return oid, value()
                    except Uncounted:
                        break
        return None

    def _column(self, table: Table, column: int, start: Oid) -> _Cells:
        for hop in self._hops.having(self._router, table.part, table.first_tunnel(start)):
            for position, index in enumerate(table.indexes(hop), start=1):
                row = Row(hop, position, partial(self._tally.of, hop))
                yield index, partial(table.columns[column], row)

    def _total(self, part: Part, start: Oid) -> _Cells:
        yield (0,), lambda: unsigned(self._hops.count(self._router, part))


def respond(view: View, requests: Iterable[str]) -> Iterator[str]:
    """The answers of the pass_persist protocol, which snmpd.conf(5) describes."""
    lines = (line.strip() for line in requests)
    while command := next(lines, ""):
        if command == "PING":
            yield "PONG"
        elif command in ("get", "getnext"):
            oid = tuple(int(part) for part in next(lines, "").split(".") if part)
            found = view.get(oid) if command == "get" else view.following(oid)
            yield "\n".join((dotted(found[0]), *found[1])) if found else "NONE"
        else:  # A set, with its OID and its value.
            next(lines, "")
            next(lines, "")
            yield "not-writable"


def main(database: str, dataplane: str, router: str) -> None:
    def read() -> Counts:
        try:
            return label_counts(dataplane, int(router))
        except (LabError, OSError) as error:  # Such as a switch that is restarting.
            print(error, file=sys.stderr)
            raise Uncounted from error

    for answer in respond(View(Hops(database), int(router), Tally(read)), sys.stdin):
        print(answer, flush=True)
