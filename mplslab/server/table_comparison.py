"""Compare the tables that are read back from the routers with the controller's tables."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from controllers.addressing import Addressing
from controllers.dataplanes.readback import (
    Fault,
    InstalledEntry,
    RouterTable,
    Target,
    precedence,
    table_for,
    target_of,
)
from controllers.signalling.ftn import AnyFec
from controllers.tables import Classifier, Entry, Key, Label, Prefix
from controllers.te.admission import AdmissionControl
from controllers.topology import Path
from mplslab.server.controller import Controller

Purpose = Literal[
    "lsp",
    "bypass",
    "ip",
    "written",
    "standby",
    "node sid",
    "adjacency sid",
    "binding sid",
    "ospf",
    "ldp",
    "application",
]

_MOST_READINGS = 3


@dataclass(frozen=True)
class EntryOwner:
    """What an entry is for. `lsp` is the first of `lsps`, which are several if they are parallel.

    For a bypass, `protects` names its two ends. A SID takes packets to the router `leads_to`.
    """

    purpose: Purpose
    lsps: tuple[str, ...] = ()
    request: str | None = None
    protects: str | None = None
    leads_to: str | None = None

    @property
    def lsp(self) -> str | None:
        return self.lsps[0] if self.lsps else None


@dataclass(frozen=True)
class ExpectedTables:
    """A snapshot of the entries that the controller expects the routers to hold."""

    entries: dict[Key, Entry]
    owners: dict[Key, EntryOwner]
    failed_links: frozenset[int]


@dataclass(frozen=True)
class ComparedEntry:
    """`held` is the router's entry. `wanted` is the controller's `entry`, in the same form."""

    target: Target
    held: InstalledEntry | None
    wanted: InstalledEntry | None
    entry: Entry | None
    owner: EntryOwner | None

    @property
    def fault(self) -> Fault | None:
        if self.held == self.wanted:
            return None
        return "missing" if not self.held else "altered" if self.wanted else "unexpected"


def _expected_tables(controller: Controller) -> ExpectedTables:
    with controller.locked():
        controller.catch_up()
        admission = controller.admission
        entries = dict(admission.engine.installer.entries)
        return ExpectedTables(entries, _owners(admission), controller.failed_links)


def read(
    controller: Controller, routers: Sequence[str]
) -> tuple[ExpectedTables, list[RouterTable]]:
    """The expected and the actual tables, at the same moment.

    Reading is slow, so the first try is without the lock. If the controller's tables changed
    meanwhile, the routers are read again with the lock held. RSVP-TE speakers change their tables
    even then, so there are a few tries.
    """
    snapshot = _expected_tables(controller)
    tables = controller.backend.tables(routers)
    with controller.locked():
        for _ in range(_MOST_READINGS):
            if (now := _expected_tables(controller)) == snapshot:
                break
            snapshot, tables = now, controller.backend.tables(routers)
    return snapshot, tables


def compare(
    controller: Controller, snapshot: ExpectedTables, router: str, table: RouterTable
) -> list[ComparedEntry]:
    if not table.readable:
        return []
    if controller.settings.controller:  # In the order in which the switch tries them.
        users = EntryOwner("application")
        return [ComparedEntry(held.target, held, held, None, users) for held in table.entries]
    if controller.settings.frr:
        return [_as_held(held) for held in sorted(table.entries, key=lambda e: _order(e.target))]
    topology = controller.settings.topology
    addresses = Addressing(topology)
    entries = {
        target_of(entry.match, addresses): entry
        for entry in snapshot.entries.values()
        if entry.router == router
    }
    # Without fast failover, a local process has rewritten the routes over failed links.
    repaired = None if controller.settings.dataplane_kind.fast_failover else snapshot.failed_links
    expected = table_for(router, entries.values(), topology, repaired)
    wanted = {held.target: held for held in expected.entries}
    found: defaultdict[Target, list[InstalledEntry]] = defaultdict(list)
    for held in table.entries:
        found[held.target].append(held)
    rows = []
    for target in sorted({*wanted, *found}, key=_order):
        expected_entry, entry = wanted.get(target), entries.get(target)
        owner = snapshot.owners.get(entry.key) if entry else None
        if expected_entry and entry and controller.hand_written:
            owner = EntryOwner("written")
        elif expected_entry and not owner and (not entry or isinstance(entry.match, Prefix)):
            owner = EntryOwner("ip")
        if expected_entry and not found[target]:
            rows.append(ComparedEntry(target, None, expected_entry, entry, owner))
        for held in found[target]:
            if expected_entry and (held == expected_entry or expected_entry not in found[target]):
                rows.append(ComparedEntry(target, held, expected_entry, entry, owner))
            else:
                rows.append(ComparedEntry(target, held, None, None, None))
    return rows


def _as_held(held: InstalledEntry) -> ComparedEntry:
    """Under FRRouting the controller expects nothing, so no entry can differ."""
    purpose: Purpose | None = held.protocol or ("ip" if isinstance(held.target, str) else None)
    return ComparedEntry(held.target, held, held, None, EntryOwner(purpose) if purpose else None)


def _order(target: Target) -> tuple[int, list[int], str]:
    """Sort key: an entry comes before those that it overrides, and equals are by number."""
    text = target.network if isinstance(target, Classifier) else str(target)
    numbers = [int(part) for part in text.partition("/")[0].split(".")]
    return -precedence(target), numbers, str(target)


def _owners(admission: AdmissionControl) -> dict[Key, EntryOwner]:
    engine = admission.engine
    signalling, ftn = engine.signalling, engine.signalling.ftn
    owners: dict[Key, EntryOwner] = {}
    for name in engine.admitted:
        owners |= {entry.key: EntryOwner("lsp", (name,)) for entry in signalling.transit(name)}
        labelling = signalling.labelling(name)
        for arc, way in zip(signalling.bypasses(name), labelling.bypasses, strict=False):
            if way:
                protects = str(arc) if arc.target in way[0].routers else f"router {arc.target}"
                owners |= dict.fromkeys(_keys(*way), EntryOwner("bypass", protects=protects))
        if labelling.standby:
            owners |= dict.fromkeys(_keys(*labelling.standby), EntryOwner("standby", (name,)))
    for key, shared in signalling.shared_entries().items():  # A repair may use these too.
        owners[key] = EntryOwner(shared.purpose, leads_to=shared.leads_to)
    requests: dict[AnyFec, str] = {each.fec: each.request.name for each in admission.requests}
    for fec, lsps in ftn.chains.items():
        signalled = [
            r.request for r in map(engine.admitted.__getitem__, lsps) if engine.is_signalled(r)
        ]
        for entry in ftn.entries[fec]:
            own = tuple(lsp.name for lsp in signalled if lsp.source == entry.router)
            owners[entry.key] = EntryOwner("lsp" if own else "ip", own, requests.get(fec))
    return owners


def _keys(path: Path, labels: Sequence[int]) -> list[Key]:
    """The entries that read these labels, one after each link of the path."""
    return list(zip(path.routers[1:], map(Label, labels), strict=False))
