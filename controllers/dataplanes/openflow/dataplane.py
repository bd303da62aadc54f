"""The dataplane itself: it turns changes into messages and tracks the fast-failover groups."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from controllers import addressing
from controllers.dataplanes.links import LinkReports
from controllers.dataplanes.openflow.app import launch
from controllers.dataplanes.openflow.rules import Message, Rules
from controllers.errors import DataplaneError
from controllers.tables import Bypass, Entry, Key
from controllers.topology import Arc, Topology

_Facility = tuple[Arc, Bypass]
_Outbox = defaultdict[str, list[tuple[str, Message]]]


class OpenFlowDataplane:
    """Listens on `address` from the start. A switch's datapath id is its router's number."""

    def __init__(self, topology: Topology, address: Path) -> None:
        self.links = LinkReports(topology)
        self._topology = topology
        self._addresses = addressing.Addressing(topology)
        self._ports = {(arc.source, addressing.port(arc)): arc for arc in topology.arcs}
        self._groups: dict[_Facility, int] = {}  # All entries with one arc and bypass share one.
        self._group_users: Counter[_Facility] = Counter()
        self._facility_of: dict[Key, _Facility] = {}
        self._group_ids = itertools.count(1)
        routers = {number: name for name, number in topology.numbers.items()}
        self._app = launch(address, routers, self._port_changed)

    def connect(self) -> None:
        """Wait for every switch, and give each its base rules."""
        self._app.wait_for_switches()
        self._app.send(
            {
                name: [("its base rules", rule) for rule in self._rules(name).base(router.edge)]
                for name, router in self._topology.routers.items()
            }
        )

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        outbox: _Outbox = defaultdict(list)
        left: list[_Facility] = []
        absent = None
        for key, entry in [*((key, None) for key in remove), *((e.key, e) for e in install)]:
            router, match = key
            try:
                rules = self._rules(router)
            except DataplaneError as error:  # A rollback must still reach the other switches.
                absent = error
                continue
            if facility := self._facility_of.pop(key, None):
                self._group_users[facility] -= 1
                left.append(facility)
            if entry is None:
                outbox[router] += [(f"removal of {match}", rule) for rule in rules.remove(match)]
            else:
                group = self._join_group(entry, rules, outbox)
                outbox[router] += [(str(entry), rule) for rule in rules.install(entry, group)]
        for facility in dict.fromkeys(left):
            if not self._group_users[facility]:
                del self._group_users[facility]
                router, group = facility[0].source, self._groups.pop(facility)
                outbox[router].append(
                    ("a group's removal", self._rules(router).delete_group(group))
                )
        self._app.send(outbox)
        if absent:
            raise absent

    def verify(self) -> None:
        """A switch keeps its rules for as long as it lives, so an answer from each is enough."""
        self._app.send({router: [] for router in self._topology.routers})

    def _join_group(self, entry: Entry, rules: Rules, outbox: _Outbox) -> int | None:
        if entry.arc is None or entry.bypass is None:
            return None
        facility = self._facility_of[entry.key] = entry.arc, entry.bypass
        self._group_users[facility] += 1
        if facility not in self._groups:
            self._groups[facility] = next(self._group_ids)
            message = rules.add_group(self._groups[facility], *facility)
            outbox[entry.router].append((f"the bypass of {entry.arc}", message))
        return self._groups[facility]

    def _rules(self, router: str) -> Rules:
        return Rules(self._app.datapath(router), router, self._addresses)

    def _port_changed(self, router: str, port: int, up: bool) -> None:
        if arc := self._ports.get((router, port)):
            self.links.report(arc, up)
