"""One switch's entries, groups and meters, and the messages that change them."""

from collections.abc import Sequence

from controllers.dataplanes.openflow.numbering import Numbering
from controllers.dataplanes.openflow.rules import Message, Outbox, Rules
from controllers.dataplanes.policing import Bucket, Policers, policer_of
from controllers.dataplanes.sharing import Sharing
from controllers.tables import Bypass, Entry, Match
from controllers.topology import Arc

Facility = tuple[Arc, Bypass]
"""All entries with one arc and bypass share a fast-failover group."""


def facility_of(entry: Entry) -> Facility | None:
    return (entry.arc, entry.bypass) if entry.arc and entry.bypass else None


class Switch:
    def __init__(self) -> None:
        self.groups: Numbering[Facility] = Numbering()
        self.meters: Numbering[int] = Numbering()
        self.hold(())

    def hold(self, entries: Sequence[Entry]) -> None:
        """Take these as the entries that the switch is meant to have."""
        self.entries: dict[Match, Entry] = {}
        self.policers = Policers()
        self._facilities: Sharing[Facility] = Sharing()
        self._note(entries, ())

    def change(self, rules: Rules, install: Sequence[Entry], remove: Sequence[Match]) -> Outbox:
        """Groups and meters come before their rules and go after them, or would take them along."""
        before = dict(self.policers.rates)
        self._note(install, remove)
        outbox: Outbox = []
        for facility in filter(None, map(facility_of, install)):
            if facility not in self.groups.ids:
                self.groups.add([facility])
                group = rules.group(self.groups.ids[facility], *facility, new=True)
                outbox.append((f"the bypass of {facility[0]}", group))
        for number, rate in self.policers.rates.items():
            if (new := number not in self.meters.ids) or rate != before.get(number):
                self.meters.add([number])
                meter = rules.meter(self.meters.ids[number], Bucket.for_rate(rate), new)
                outbox.append((f"policer {number}", meter))
        for match in remove:
            outbox += [(f"removal of {match}", rule) for rule in rules.remove(match)]
        for entry in install:
            if self.entries[entry.match] is entry:
                outbox += [(str(entry), rule) for rule in self.rules_for(entry, rules)]
        for facility in self._facilities.take_unused():
            if group := self.groups.ids.pop(facility, None):
                outbox.append(("a group's removal", rules.delete_group(group)))
        for number in self.meters.ids.keys() - self.policers.rates.keys():
            outbox.append(("a meter's removal", rules.delete_meter(self.meters.ids.pop(number))))
        return outbox

    def rules_for(self, entry: Entry, rules: Rules) -> list[Message]:
        facility, policer = facility_of(entry), policer_of(entry)
        group = None if facility is None else self.groups.ids[facility]
        return rules.install(entry, group, None if policer is None else self.meters.ids[policer])

    def _note(self, install: Sequence[Entry], remove: Sequence[Match]) -> None:
        self.policers.change(install, remove)
        for match in remove:
            self.entries.pop(match, None)
            self._facilities.use(match, None)
        for entry in install:
            self.entries[entry.match] = entry
            self._facilities.use(entry.match, facility_of(entry))
