"""Compare what a switch holds with what it should, and make the messages that mend it."""

from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

from controllers.dataplanes.differences import Difference, compare, sentences
from controllers.dataplanes.openflow import listing
from controllers.dataplanes.openflow.listing import Listing
from controllers.dataplanes.openflow.rules import Message, Outbox, Rules
from controllers.dataplanes.openflow.switch import Switch, facility_of
from controllers.dataplanes.policing import policer_of
from controllers.tables import Entry
from controllers.topology import Topology

T = TypeVar("T")


class Survey:
    """Making one also teaches `switch` the numbers that its groups and meters really have."""

    def __init__(
        self, router: str, topology: Topology, switch: Switch, rules: Rules, found: Listing
    ) -> None:
        self.outbox: Outbox = []
        self._topology = topology
        self._switch = switch
        self._rules = rules
        self._found = found
        self._differences: list[Difference] = []
        self._base = rules.base(topology.routers[router].edge)
        self._check_groups()
        self._check_meters()
        self._check_rules()
        self._check_leftovers()
        base = {listing.place(rule) for rule in self._base}
        bare = found.rules.keys() <= base and not (found.groups or found.meters)
        self.sentences = sentences(router, self._differences, bare)

    def _mend(self, difference: Difference, message: Message) -> None:
        self._differences.append(difference)
        self.outbox.append((f"the repair of {difference[0]}", message))

    def _uses(
        self, thing_of: Callable[[Entry], T | None], number_of: Callable[[Any], int | None]
    ) -> Counter[tuple[T, int]]:
        return Counter(
            (thing, number)
            for entry in self._switch.entries.values()
            if (thing := thing_of(entry)) is not None
            for named in self._rules.remove(entry.match)
            if (rule := self._found.rules.get(listing.place(named))) is not None
            if (number := number_of(rule)) is not None
        )

    def _check_groups(self) -> None:
        groups, found = self._switch.groups, self._found.groups
        wanted = {
            facility: listing.group_contents(self._rules.group(0, *facility, new=True))
            for facility in dict.fromkeys(map(facility_of, self._switch.entries.values()))
            if facility
        }
        groups.learn(wanted, found, self._uses(facility_of, listing.group_of))
        held = {facility: found[id_] for facility, id_ in groups.ids.items() if id_ in found}
        for facility, fault in compare(wanted, held).items():
            message = self._rules.group(groups.ids[facility], *facility, new=fault == "missing")
            self._mend((f"the bypass of {facility[0]}", fault), message)

    def _check_meters(self) -> None:
        meters, found = self._switch.meters, self._found.meters
        buckets = self._switch.policers.buckets()
        wanted = {
            number: listing.meter_contents(self._rules.meter(0, bucket, new=True))
            for number, bucket in buckets.items()
        }
        meters.learn(wanted, found, self._uses(policer_of, listing.meter_of))
        held = {number: found[id_] for number, id_ in meters.ids.items() if id_ in found}
        for number, fault in compare(wanted, held).items():
            message = self._rules.meter(meters.ids[number], buckets[number], fault == "missing")
            self._mend((f"policer {number}", fault), message)

    def _check_rules(self) -> None:
        others = dict(self._found.rules)
        wanted = [("a base rule", [rule]) for rule in self._base]
        for entry in self._switch.entries.values():
            wanted.append((str(entry.match), self._switch.rules_for(entry, self._rules)))
        for thing, messages in wanted:
            held = [others.pop(listing.place(message), None) for message in messages]
            for message, rule in zip(messages, held, strict=True):
                if rule is None or listing.rule_contents(rule) != listing.rule_contents(message):
                    self._mend((thing, "altered" if any(held) else "missing"), message)
        known = {thing for thing, _ in wanted}
        for rule in others.values():
            thing = listing.describe(rule, self._topology)
            thing = f"another rule for {thing}" if thing in known else thing
            self._mend((thing, "unexpected"), self._rules.delete_rule(rule))

    def _check_leftovers(self) -> None:
        """Last, because a switch removes with a group or a meter the rules that still use it."""
        for group in sorted(self._found.groups.keys() - self._switch.groups.ids.values()):
            self._mend((f"group {group}", "unexpected"), self._rules.delete_group(group))
        for meter in sorted(self._found.meters.keys() - self._switch.meters.ids.values()):
            self._mend((f"meter {meter}", "unexpected"), self._rules.delete_meter(meter))
