"""The program that an snmpd starts when first asked for an MPLS table, and talks to in lines.

The agent answers nobody while it waits for this, so it imports little.
"""

import sys
from collections.abc import Iterable, Iterator

from controllers.errors import LabError
from testbed.label_counters import label_counts
from testbed.snmp.hops import Hops
from testbed.snmp.tally import Counts, Tally
from testbed.snmp.values import dotted
from testbed.snmp.view import Uncounted, View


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
