"""Send each switch its part of a change, and read the switches' tables back."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from controllers import addressing
from controllers.dataplanes.base import LinkReports, by_router
from controllers.dataplanes.openflow.app import disconnected, launch
from controllers.dataplanes.openflow.audit import Audit, SwitchDump
from controllers.dataplanes.openflow.rules import Outbox, Rules
from controllers.dataplanes.openflow.switch import Switch
from controllers.errors import DataplaneError
from controllers.tables import Entry, Key, MplsConfig
from controllers.topology import Topology


class OpenFlowDataplane:
    """Each router's switch listens on one of `sockets`."""

    def __init__(self, topology: Topology, sockets: Mapping[str, Path], mpls: MplsConfig) -> None:
        self.links = LinkReports(topology)
        self._topology = topology
        self._sockets = sockets
        self._mpls = mpls
        self._addresses = addressing.Addressing(topology)
        self._ports = {(arc.source, addressing.port(arc)): arc for arc in topology.arcs}
        self._switches = {router: Switch() for router in topology.routers}
        self._app = launch(self._port_changed, self.links.forget)

    def connect(self, base_rules: bool = True) -> None:
        """Connect to the switches, and install the base rules in each one that answers."""
        self._app.connect(self._sockets)
        if not base_rules:
            return
        self._app.send(
            (name, [("its base rules", rule) for rule in rules.base(self._topology)])
            for name, rules in self._connected(self._switches).items()
        )

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        changes = by_router(install, remove)
        connected = self._connected(changes)  # A rollback must still reach the other switches.
        self._app.send(
            (name, self._switches[name].change(rules, *changes[name]))
            for name, rules in connected.items()
        )
        _require(changes, connected)

    def verify(self) -> None:
        tables = self._read()
        _require(self._switches, tables)
        for name, table in tables.items():
            if notes := Audit(name, self._topology, self._switches[name], *table).notes:
                raise DataplaneError(f"a switch's tables have changed: {notes[0]}")

    def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        tables, parts = self._read(), by_router(entries)
        notes: list[str] = []

        def repairs(name: str) -> Outbox:
            self._switches[name].set_entries(parts[name][0])
            audit = Audit(name, self._topology, self._switches[name], *tables[name])
            notes.extend(audit.notes)
            return audit.outbox

        self._app.send((name, repairs(name)) for name in tables)
        _require(self._switches, tables)
        return notes

    def take_restarted(self) -> frozenset[str]:
        return self._app.take_returned()

    def _read(self) -> dict[str, tuple[Rules, SwitchDump]]:
        connected = self._connected(self._switches)
        replies = self._app.send((name, rules.dump()) for name, rules in connected.items())
        return {name: (rules, SwitchDump(replies[name])) for name, rules in connected.items()}

    def _connected(self, routers: Iterable[str]) -> dict[str, Rules]:
        return {
            router: Rules(datapath, router, self._addresses, self._mpls)
            for router in routers
            if (datapath := self._app.datapath(router))
        }

    def _port_changed(self, router: str, port: int, up: bool) -> None:
        if arc := self._ports.get((router, port)):
            self.links.report(arc, up)


def _require(routers: Iterable[str], connected: Mapping[str, object]) -> None:
    for router in routers:
        if router not in connected:
            raise disconnected(router)
