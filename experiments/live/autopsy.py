"""The likely cause of a probe's death, from the table of the last router that it reached."""

from dataclasses import dataclass

from controllers.addressing import Addressing
from controllers.dataplanes.readback import Table, Way, backup_of
from controllers.journeys import Crossing, Journey
from controllers.tables import Entry, Fec
from controllers.topology import Arc, Topology
from controllers.units import count


@dataclass(frozen=True)
class Scene:
    """The last router that the probe reached: its `table` as read back, and its right `entry`."""

    topology: Topology
    failed_links: frozenset[int]
    router: str
    labels: tuple[int, ...]
    fec: Fec
    table: Table
    entry: Entry | None

    def cause(self, journey: Journey) -> str:
        if not journey.probes:
            return f"no probe can be put into {self.router}: it has no host or link that is up"
        if circle := _loop(journey.crossings):
            return f"its TTL expired in a loop, {'-'.join(circle)}"
        return "; ".join([self._by_the_table(journey), *self._notes()])

    def _notes(self) -> list[str]:
        return [f"at {self.router}, {note}" for note in self.table.notes]

    def _by_the_table(self, journey: Journey) -> str:
        router, entry = self.router, self.entry
        if not self.table.readable:
            return f"{router} does not answer"
        address = Addressing(self.topology).fec_address(self.fec)
        subject = f"label {self.labels[0]}" if self.labels else address
        held = self.table.look_up(self.labels, address)
        if held is None or held.way.action == "discard":
            # Linux keeps no route over a link that is down.
            if entry and (why := self._cut_off(Way("send", (), entry.arc), backup_of(entry))):
                return why
            return f"{router} {'discards packets' if held else 'has no entry'} for {subject}"
        if why := self._cut_off(held.way, held.backup):
            return why
        way = held.backup if held.backup and self._is_down(held.way) else held.way
        oddities = f" ({'; '.join(held.remarks)})" * bool(held.remarks)
        if way.action == "other":
            return f"{router}'s entry for {subject} sends it over no link{oddities}"
        last = journey.crossings[-1] if journey.crossings else None
        if last and (last.ttls[0] if last.ttls else last.ip_ttl) in (0, 1):
            return f"its TTL expired at {router}"
        if way.arc is None:
            return self._at_the_host(way, journey) + oddities
        lost = f"{router}'s entry for {subject} leads to {way.arc.target}, which it never reached"
        if oddities or self.table.notes:
            return lost + oddities
        suspect = "the policer or a full queue" if entry and entry.policer else "a full queue"
        return f"{lost}; {suspect} may have dropped {count(journey.probes, 'probe')}"

    def _at_the_host(self, way: Way, journey: Journey) -> str:
        router = self.router
        if not self.topology.routers[router].edge:
            return f"{router} sends it to its host, and has none"
        if router != self.fec.egress:
            return f"{router} gave it to h-{router}, and it is for h-{self.fec.egress}"
        if way.labels or self.labels[1:]:
            return f"{router} gave it to h-{router} with a label still on"
        if journey.host:
            return f"h-{router} got it, and did not accept it"
        return f"{router} sends it to h-{router}, which it never reached"

    def _cut_off(self, way: Way, backup: Way | None) -> str | None:
        if way.arc is None or not self._is_down(way) or (backup and not self._is_down(backup)):
            return None
        also = "so is the first link of its bypass" if backup else f"{self.router} has no bypass"
        return f"link {way.arc.source}-{way.arc.target} is down, and {also}"

    def _is_down(self, way: Way) -> bool:
        return way.arc is not None and way.arc.link in self.failed_links


def _loop(crossings: tuple[Crossing, ...]) -> list[str]:
    """The routers round the circle, if the probe crossed an arc twice with the same labels."""
    first: dict[tuple[Arc, tuple[int, ...]], int] = {}
    for index, crossing in enumerate(crossings):
        if (start := first.setdefault((crossing.arc, crossing.labels), index)) < index:
            return [each.arc.source for each in crossings[start : index + 1]]
    return []
