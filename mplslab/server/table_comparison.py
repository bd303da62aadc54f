"""The routers' tables, read back and set beside the controller's."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from controllers.addressing import Addressing
from controllers.dataplanes.readback import Fault, Held, Table, Target, table_for, target_of
from controllers.tables import Entry, Fec, Key, Label
from controllers.te.admission import AdmissionControl
from mplslab.server.controller import Controller

Purpose = Literal["lsp", "bypass", "ip", "written"]


@dataclass(frozen=True)
class EntryOwner:
    """What an entry is for. A bypass `protects` an arc."""

    purpose: Purpose
    lsp: str | None = None
    request: str | None = None
    protects: str | None = None


@dataclass(frozen=True)
class ExpectedTables:
    """What the controller wants of the routers at one moment."""

    entries: dict[Key, Entry]
    owners: dict[Key, EntryOwner]
    failed_links: frozenset[int]


@dataclass(frozen=True)
class ComparedEntry:
    """`wanted` is the controller's `entry` as this kind of router would hold it just now."""

    target: Target
    held: Held | None
    wanted: Held | None
    entry: Entry | None
    owner: EntryOwner | None

    @property
    def fault(self) -> Fault | None:
        if self.held == self.wanted:
            return None
        return "missing" if not self.held else "altered" if self.wanted else "unexpected"


def expected_tables(controller: Controller) -> ExpectedTables:
    with controller.locked() as admission:
        entries = dict(admission.engine.installer.entries)
        return ExpectedTables(entries, _owners(admission), controller.failed_links)


def read(controller: Controller, routers: Sequence[str]) -> tuple[ExpectedTables, list[Table]]:
    """The two at one moment. The controller is held still only if it has just been busy."""
    expected_now = expected_tables(controller)
    tables = controller.backend.tables(routers)
    with controller.locked():
        if (now := expected_tables(controller)) != expected_now:
            return now, controller.backend.tables(routers)
    return expected_now, tables


def compare(
    controller: Controller, expected_now: ExpectedTables, router: str, table: Table
) -> list[ComparedEntry]:
    if not table.readable:
        return []
    topology = controller.settings.topology
    addresses = Addressing(topology)
    entries = {
        target_of(entry.match, addresses): entry
        for entry in expected_now.entries.values()
        if entry.router == router
    }
    repaired = expected_now.failed_links if controller.settings.dataplane == "kernel" else None
    expected = table_for(router, entries.values(), topology, repaired)
    wanted = {held.target: held for held in expected.entries}
    found: defaultdict[Target, list[Held]] = defaultdict(list)
    for held in table.entries:
        found[held.target].append(held)
    rows = []
    for target in sorted({*wanted, *found}, key=_order):
        right, entry = wanted.get(target), entries.get(target)
        owner = expected_now.owners.get(entry.key) if entry else None
        if right and entry and controller.hand_written:
            owner = EntryOwner("written")
        elif right and not owner and not (entry and isinstance(entry.match, Label | Fec)):
            owner = EntryOwner("ip")
        if right and not found[target]:
            rows.append(ComparedEntry(target, None, right, entry, owner))
        for held in found[target]:
            if right and (held == right or right not in found[target]):
                rows.append(ComparedEntry(target, held, right, entry, owner))
            else:
                rows.append(ComparedEntry(target, held, None, None, None))
    return rows


def _order(target: Target) -> tuple[bool, list[int]]:
    """FECs before the routes that they take precedence over, and each kind by number."""
    text = str(target)
    return not text.endswith("/32"), [int(part) for part in text.partition("/")[0].split(".")]


def _owners(admission: AdmissionControl) -> dict[Key, EntryOwner]:
    engine = admission.engine
    signalling, ftn = engine.signalling, engine.signalling.ftn
    owners: dict[Key, EntryOwner] = {}
    for name in engine.admitted:
        owners |= {entry.key: EntryOwner("lsp", name) for entry in signalling.transit(name)}
        for way, labels in filter(None, signalling.labelling(name).bypasses):
            owner = EntryOwner("bypass", protects=f"{way.routers[0]}->{way.routers[-1]}")
            for router, label in zip(way.routers[1:], labels, strict=False):
                owners[router, Label(label)] = owner
    requests = {booking.fec: booking.request.name for booking in admission.requests}
    for fec, legs in ftn.chains.items():
        records = (engine.admitted[leg] for leg in legs)
        heads = {r.request.source: r.request.name for r in records if engine.is_signalled(r)}
        for entry in ftn.entries[fec]:
            lsp = heads.get(entry.router)
            owners[entry.key] = EntryOwner("lsp" if lsp else "ip", lsp, requests.get(fec))
    return owners
