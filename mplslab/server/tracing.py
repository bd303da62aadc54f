"""Send a probe through a live lab, and compare its path with the controller's tables.

If the probe is lost, the table of the last router that it reached gives the likely cause.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from controllers.addressing import Addressing
from controllers.dataplanes.readback import (
    EntryAction,
    RouterTable,
    action_of,
)
from controllers.dataplanes.sim import SimDataplane, Walk, WalkHop
from controllers.lsp import TrafficClass
from controllers.signalling.base import SharedEntry, Signalling
from controllers.tables import (
    EXPLICIT_NULL,
    Entry,
    Fec,
    Label,
    NextHop,
    Packet,
)
from controllers.topology import Arc, Topology
from controllers.units import count
from mplslab.server.controller import Controller
from testbed.backend import Crossing, ProbeResult

MOST_BRANCHES = 16

_Step = tuple[Arc, tuple[int, ...]]
"""An arc that a packet crosses, and the packet's label stack there."""


@dataclass(frozen=True)
class TraceResult:
    """`cause` says why the probe was lost, if it was.

    For each link crossed, `bypassed` has a flag, and `sids` the SID that took the probe there.
    `branches` are the ways that the controller's tables have for such packets, and one more than
    `MOST_BRANCHES` at most.
    """

    probe: ProbeResult
    bypassed: tuple[bool, ...]
    sids: tuple[SharedEntry | None, ...]
    branches: tuple[Walk, ...]
    as_planned: bool
    cause: str | None


def trace(
    controller: Controller,
    ingress: str,
    fec: Fec,
    kind: TrafficClass,
    packet: Packet | None = None,
) -> TraceResult:
    """The probe is UDP with the DSCP of `kind`, unless `packet` gives its header."""
    topology = controller.settings.topology
    packet = packet or Packet(Addressing(topology).fec_address(fec), "udp", None, kind.dscp)
    header = packet.dscp, packet.protocol or "udp", packet.port
    if controller.settings.controller:
        return _trace_unplanned(controller, ingress, fec, packet)
    with controller.locked():  # The tables may change while the probe is on its way.
        controller.catch_up()
        before = _Plan(controller, ingress, fec, packet).branches()

    def as_planned(probe: ProbeResult) -> bool:
        if any([(hop.arc, hop.labels) for hop in walk.hops] == _steps(probe) for walk in before):
            return True
        with controller.locked():
            controller.catch_up()
            return _Plan(controller, ingress, fec, packet).allows(probe)

    probe = controller.backend.probe(ingress, fec, *header)
    if probe.arrived and not as_planned(probe):  # A cache may have held the previous tables.
        probe = controller.backend.probe(ingress, fec, *header, settled=True)
    seen = _steps(probe)
    arrivals = [(ingress, ()), *((arc.target, labels) for arc, labels in seen)]
    with controller.locked() as admission:
        plan, signalling = _Plan(controller, ingress, fec, packet), admission.signalling
        entries = [plan.entry_for(router, labels) for router, labels in arrivals]
        crossed = list(zip(entries, seen, strict=False))
        bypassed = tuple(_is_bypass(signalling, entry, *step) for entry, step in crossed)
        shared, branches = signalling.shared_entries(), plan.branches()
    cause = None
    if not probe.arrived:
        router, labels = arrivals[-1]
        (table,) = controller.backend.tables([router])
        last = LastHop(topology, plan.failed_links, router, labels, fec, table, entries[-1], packet)
        cause = None if last.is_the_end() else last.cause(probe)
    sids = tuple(shared.get(entry.key) if entry else None for entry, _ in crossed)
    return TraceResult(probe, bypassed, sids, branches, as_planned(probe), cause)


def _trace_unplanned(controller: Controller, ingress: str, fec: Fec, packet: Packet) -> TraceResult:
    """Under a user's application, the lab has no tables with which to compare the probe's path."""
    header = packet.dscp, packet.protocol or "udp", packet.port
    probe = controller.backend.probe(ingress, fec, *header, settled=True)
    seen, cause = _steps(probe), None
    if not probe.arrived:
        router, labels = (seen[-1][0].target, seen[-1][1]) if seen else (ingress, ())
        (table,) = controller.backend.tables([router])
        topology, failed = controller.settings.topology, controller.failed_links
        last = LastHop(topology, failed, router, labels, fec, table, None, packet, ours=False)
        cause = None if last.is_the_end() else last.cause(probe)
    return TraceResult(probe, (False,) * len(seen), (None,) * len(seen), (), True, cause)


def _steps(probe: ProbeResult) -> list[_Step]:
    return [(crossing.arc, crossing.labels) for crossing in probe.crossings]


class _Plan:
    """What the controller's tables do with one kind of packet. Use it only under the lock."""

    def __init__(self, controller: Controller, ingress: str, fec: Fec, packet: Packet) -> None:
        self.failed_links = controller.failed_links
        self._ingress, self._fec, self._packet = ingress, fec, packet
        entries = controller.admission.signalling.tables
        self._model = SimDataplane.reading(entries, controller.settings.mpls)

    def branches(self) -> tuple[Walk, ...]:
        walks = self._model.walks(self._ingress, self._fec, self.failed_links, packet=self._packet)
        return tuple(islice(walks, MOST_BRANCHES + 1))

    def allows(self, probe: ProbeResult) -> bool:
        """Whether the probe went by one of the next hops at each router, and ended where it may."""
        router, stack = self._ingress, tuple[int, ...]()
        for step in (*_steps(probe), None):
            shares, _, _ = self._model.step(
                router, stack, self._fec, self.failed_links, self._packet
            )
            outcomes = [outcome for _, outcome in shares]
            if step is None:
                ends = not all(isinstance(outcome, WalkHop) for outcome in outcomes)
                return ends or bool(_loop(probe.crossings))
            if WalkHop(*step) not in outcomes:
                break
            router, stack = step[0].target, step[1]
        return False

    def entry_for(self, router: str, labels: tuple[int, ...]) -> Entry | None:
        """The entry that sends the packet on, after any labels that the router only pops."""
        entries = self._model.entries
        for label in (each for each in labels if each != EXPLICIT_NULL):
            entry = entries.get((router, Label(label)))
            if not (entry and entry.next_hops and entry.next_hops[0].look_again):
                return entry
        return self._model.look_up_ip(router, self._fec, self._packet)


def _is_bypass(
    signalling: Signalling, entry: Entry | None, arc: Arc, labels: tuple[int, ...]
) -> bool:
    def taken(hop: NextHop | None) -> bool:
        return hop is not None and (arc, labels[: len(hop.labels)]) == (hop.arc, hop.labels)

    if entry is None:
        return False
    if any(map(taken, entry.next_hops)):
        return signalling.is_on_bypass(entry)
    return any(taken(hop.backup) for hop in entry.next_hops)


@dataclass(frozen=True)
class LastHop:
    """The last router that a lost probe reached: its actual `table`, and the expected `entry`."""

    topology: Topology
    failed_links: frozenset[int]
    router: str
    labels: tuple[int, ...]
    fec: Fec
    table: RouterTable
    entry: Entry | None
    packet: Packet | None = None
    ours: bool = True
    """Whether the lab wrote the table. If not, a label 0 is like any other."""

    def is_the_end(self) -> bool:
        """Whether the probe has arrived. A core router has no host, so it ends at the last pop."""
        if self.router != self.fec.egress or self.topology.routers[self.router].edge:
            return False
        if not (labels := self._labels_read()):
            return bool(self.labels)
        held = self.table.look_up(labels, "")
        return len(labels) == 1 and held is not None and held.actions == (EntryAction("deliver"),)

    def cause(self, probe: ProbeResult) -> str:
        if not probe.probes:
            return f"no probe can be put into {self.router}: it has no host or link that is up"
        if loop := _loop(probe.crossings):
            return f"{'its TTL expired' if self.ours else 'it went'} in a loop, {'-'.join(loop)}"
        notes = [f"at {self.router}, {note}" for note in self.table.notes]
        if others := self.table.other_rules:
            rules = count(len(others), "other rule")
            notes.append(f"`tables {self.router}` lists {rules} that may have taken it")
        return "; ".join([self._cause_in_table(probe), *notes])

    def _cause_in_table(self, probe: ProbeResult) -> str:
        router, entry = self.router, self.entry
        if not self.table.readable:
            return f"{router} does not answer"
        address = Addressing(self.topology).fec_address(self.fec)
        labels = self._labels_read()
        subject = f"label {labels[0]}" if labels else address
        held = self.table.look_up(labels, self.packet or address)
        if held is None or held.actions[0].action == "discard":
            # Linux keeps no route over a link that is down.
            planned = [action_of(hop) for hop in entry.next_hops] if entry else []
            absent = f"{router} {'discards packets' if held else 'has no entry'} for {subject}"
            return self._cause_of_failed_links(planned) or absent
        if why := self._cause_of_failed_links(held.actions):
            return why
        usable = self._usable(held.actions)
        used = usable[0]
        remarks = f" ({'; '.join(held.remarks)})" * bool(held.remarks)
        if used.action == "other":
            return f"{router}'s entry for {subject} sends it over no link{remarks}"
        last = probe.crossings[-1] if probe.crossings else None
        if last and (last.ttls[0] if last.ttls else last.ip_ttl) in (0, 1):
            return f"its TTL expired at {router}"
        if used.arc is None:
            return self._cause_at_host(used, probe) + remarks
        targets = " or ".join(dict.fromkeys(each.arc.target for each in usable if each.arc))
        lost = f"{router}'s entry for {subject} leads to {targets}, which it never reached"
        if remarks or self.table.notes:
            return lost + remarks
        suspect = "the policer or a full queue" if entry and entry.policer else "a full queue"
        return f"{lost}; {suspect} may have dropped {count(probe.probes, 'probe')}"

    def _cause_at_host(self, used: EntryAction, probe: ProbeResult) -> str:
        router = self.router
        if not self.topology.routers[router].edge:
            return f"{router} sends it to its host, and has none"
        if router != self.fec.egress:
            return f"{router} gave it to h-{router}, and it is for h-{self.fec.egress}"
        if used.labels or self._labels_read()[1:]:
            return f"{router} gave it to h-{router} with a label still on"
        if probe.host:
            return f"h-{router} got it, and did not accept it"
        return f"{router} sends it to h-{router}, which it never reached"

    def _cause_of_failed_links(self, actions: Sequence[EntryAction]) -> str | None:
        if not actions or self._usable(actions):
            return None
        links = dict.fromkeys(f"{a.arc.source}-{a.arc.target}" for a in actions if a.arc)
        if len(links) > 1:
            return f"links {', '.join(links)} are down, and {self.router} has no bypass that works"
        has_bypass = any(action.backup for action in actions)
        also = (
            "so is the first link of its bypass" if has_bypass else f"{self.router} has no bypass"
        )
        return f"link {next(iter(links))} is down, and {also}"

    def _usable(self, actions: Sequence[EntryAction]) -> list[EntryAction]:
        ways = (each.backup if self._is_down(each.arc) else each for each in actions)
        return [way for way in ways if way and not self._is_down(way.arc)]

    def _labels_read(self) -> tuple[int, ...]:
        """The probe's labels, but for those after which the router pops and looks again."""
        labels = self.labels
        while labels and self.ours:
            held = self.table.look_up(labels, "")
            if labels[0] != EXPLICIT_NULL and not (held and held.actions[0].action == "look again"):
                break
            labels = labels[1:]
        return labels

    def _is_down(self, arc: Arc | None) -> bool:
        return arc is not None and arc.link in self.failed_links


def _loop(crossings: tuple[Crossing, ...]) -> list[str]:
    """The routers of the loop, if the probe crossed an arc twice with the same labels."""
    first: dict[_Step, int] = {}
    for index, crossing in enumerate(crossings):
        if (start := first.setdefault((crossing.arc, crossing.labels), index)) < index:
            return [each.arc.source for each in crossings[start : index + 1]]
    return []
