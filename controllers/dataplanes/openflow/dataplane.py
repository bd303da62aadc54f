"""The dataplane itself: it sends each switch its part of a change, and reads its tables back."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from controllers import addressing
from controllers.dataplanes.base import LinkReports, by_router
from controllers.dataplanes.openflow.app import absence, launch
from controllers.dataplanes.openflow.audit import Listing, Survey
from controllers.dataplanes.openflow.rules import Rules
from controllers.dataplanes.openflow.switch import Switch
from controllers.errors import DataplaneError
from controllers.tables import Entry, Key
from controllers.topology import Topology


class OpenFlowDataplane:
    """Each router's switch listens on one of `sockets`."""

    def __init__(self, topology: Topology, sockets: Mapping[str, Path]) -> None:
        self.links = LinkReports(topology)
        self._topology = topology
        self._sockets = sockets
        self._addresses = addressing.Addressing(topology)
        self._ports = {(arc.source, addressing.port(arc)): arc for arc in topology.arcs}
        self._switches = {router: Switch() for router in topology.routers}
        self._app = launch(self._port_changed, self.links.forget)

    def connect(self) -> None:
        """Call every switch, and give each that answers its base rules."""
        self._app.call(self._sockets)
        routers = self._topology.routers
        self._app.send(
            {
                name: [("its base rules", rule) for rule in rules.base(routers[name].edge)]
                for name, rules in self._present(routers).items()
            }
        )

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        changes = by_router(install, remove)
        present = self._present(changes)  # A rollback must still reach the other switches.
        self._app.send(
            {
                name: self._switches[name].change(rules, *changes[name])
                for name, rules in present.items()
            }
        )
        _require(changes, present)

    def verify(self) -> None:
        surveys = self._survey(self._read())
        _require(self._switches, surveys)
        for survey in surveys.values():
            if survey.sentences:
                raise DataplaneError(f"a switch's tables have changed: {survey.sentences[0]}")

    def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        tables, parts = self._read(), by_router(entries)
        for name in tables:
            self._switches[name].hold(parts[name][0])
        surveys = self._survey(tables)
        self._app.send({name: survey.outbox for name, survey in surveys.items()})
        _require(self._switches, surveys)
        return [sentence for survey in surveys.values() for sentence in survey.sentences]

    def take_restarted(self) -> frozenset[str]:
        return self._app.take_returned()

    def _read(self) -> dict[str, tuple[Rules, Listing]]:
        present = self._present(self._switches)
        replies = self._app.send({name: rules.dump() for name, rules in present.items()})
        return {name: (rules, Listing(replies[name])) for name, rules in present.items()}

    def _survey(self, tables: Mapping[str, tuple[Rules, Listing]]) -> dict[str, Survey]:
        return {
            name: Survey(name, self._topology, self._switches[name], *table)
            for name, table in tables.items()
        }

    def _present(self, routers: Iterable[str]) -> dict[str, Rules]:
        return {
            router: Rules(datapath, router, self._addresses)
            for router in routers
            if (datapath := self._app.datapath(router))
        }

    def _port_changed(self, router: str, port: int, up: bool) -> None:
        if arc := self._ports.get((router, port)):
            self.links.report(arc, up)


def _require(routers: Iterable[str], present: Mapping[str, object]) -> None:
    for router in routers:
        if router not in present:
            raise absence(router)
