"""The pass_persist program with which a router's snmpd answers for the MPLS MIBs.

snmpd starts it at the first request, and answers nobody until it is ready, so it imports little.
"""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from controllers.errors import LabError
from testbed.emulated.routers.label_counters import LabelCounts, label_counts
from testbed.emulated.snmp import mibs
from testbed.emulated.snmp.hops import INGRESS, HopDatabase, HopPart, TunnelHop
from testbed.emulated.snmp.mibs import LspTraffic, MibRow, MibTable, Oid, Value, dotted, unsigned

_Cells = Iterator[tuple[Oid, Callable[[], Value]]]

_FRESH_S = 0.2
_REST_FACTOR = 4
_LABEL_OCTETS = 4


class CountersUnavailableError(Exception):
    """The router's counters cannot be read. Their cells are left out, not shown as 0."""


class LspCounters:
    """Per-LSP counters that only grow, from the counters of table entries that come and go.

    What an entry has counted since the last look is credited to the LSP that uses the entry now.
    """

    def __init__(
        self, read: Callable[[], LabelCounts], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._read = read
        self._clock = clock
        self._stale_at = clock()
        self._counts: LabelCounts = {}
        self._credited: dict[int | str, tuple[int, int]] = {}
        self._totals: dict[int, tuple[int, LspTraffic]] = {}

    def of(self, hop: TunnelHop) -> LspTraffic:
        self._refresh()
        serial, total = self._totals.get(hop.tunnel, (hop.serial, LspTraffic()))
        if serial != hop.serial:
            total = LspTraffic()
        packets = octets = 0
        for key in hop.fecs if hop.role == INGRESS else [hop.in_label]:
            if key is not None and key in self._counts:
                now, before = self._counts[key], self._credited.get(key, (0, 0))
                self._credited[key] = now
                packets += now[0] - before[0]
                octets += now[1] - before[1]
        if hop.route:  # The ingress of an LSP that is down only discards.
            growth = _LABEL_OCTETS * (len(hop.out_labels) - (hop.in_label is not None))
            total = LspTraffic(
                total.packets + packets,
                total.octets_in + octets,
                total.octets_out + octets + growth * packets,
            )
        self._totals[hop.tunnel] = hop.serial, total
        return total

    def _refresh(self) -> None:
        """Cache the counters: a walk asks for one cell at a time, but they are all read at once."""
        began = self._clock()
        if began < self._stale_at:
            return
        self._counts = counts = self._read()
        ended = self._clock()
        self._stale_at = ended + max(_FRESH_S, _REST_FACTOR * (ended - began))
        # An entry that has gone, or whose counters fell because it was made anew, starts from 0.
        self._credited = {
            key: old
            for key, old in self._credited.items()
            if key in counts and counts[key][0] >= old[0] and counts[key][1] >= old[1]
        }


class MibView:
    """One router's MPLS tables, as the ordered cells that SNMP's get and get-next search."""

    def __init__(self, hops: HopDatabase, router: int, counters: LspCounters) -> None:
        self._hops = hops
        self._router = router
        self._counters = counters
        columns: dict[Oid, Callable[[Oid], _Cells]] = {
            (*table.entry, column): partial(self._column, table, column)
            for table in (*mibs.LSR_TABLES, *mibs.TE_TABLES)
            for column in table.columns
        }
        for oid, part in mibs.TOTALS.items():
            columns[oid[:-1]] = partial(self._total, part)
        self._columns = sorted(columns.items())

    def get(self, oid: Oid) -> tuple[Oid, Value] | None:
        found = self._first(oid, inclusive=True)
        return found if found and found[0] == oid else None

    def get_next(self, oid: Oid) -> tuple[Oid, Value] | None:
        return self._first(oid, inclusive=False)

    def _first(self, start: Oid, inclusive: bool) -> tuple[Oid, Value] | None:
        for column, cells in self._columns:
            prefix = start[: len(column)]
            if prefix > column:
                continue
            for index, value in cells(start[len(column) :] if prefix == column else ()):
                oid = column + index
                if oid > start or (inclusive and oid == start):
                    try:
                        return oid, value()
                    except CountersUnavailableError:
                        break
        return None

    def _column(self, table: MibTable, column: int, start: Oid) -> _Cells:
        for hop in self._hops.having(self._router, table.part, table.first_tunnel(start)):
            for position, index in enumerate(table.indexes(hop), start=1):
                row = MibRow(hop, position, partial(self._counters.of, hop))
                yield index, partial(table.columns[column], row)

    def _total(self, part: HopPart, start: Oid) -> _Cells:
        yield (0,), lambda: unsigned(self._hops.count(self._router, part))


def respond(view: MibView, requests: Iterable[str]) -> Iterator[str]:
    """The answers of the pass_persist protocol, which snmpd.conf(5) describes."""
    lines = (line.strip() for line in requests)
    while command := next(lines, ""):
        if command == "PING":
            yield "PONG"
        elif command in ("get", "getnext"):
            oid = tuple(int(part) for part in next(lines, "").split(".") if part)
            found = view.get(oid) if command == "get" else view.get_next(oid)
            yield "\n".join((dotted(found[0]), *found[1])) if found else "NONE"
        else:  # A set, with its OID and its value.
            next(lines, "")
            next(lines, "")
            yield "not-writable"


def main(database: str, dataplane: str, router: str) -> None:
    def read() -> LabelCounts:
        try:
            return label_counts(dataplane, int(router))
        except (LabError, OSError) as error:  # Such as a switch that is restarting.
            print(error, file=sys.stderr)
            raise CountersUnavailableError from error

    view = MibView(HopDatabase(database), int(router), LspCounters(read))
    for answer in respond(view, sys.stdin):
        print(answer, flush=True)
