"""The `sim` dataplane: tables in memory, and a walk that follows a packet through them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

from controllers.dataplanes.base import by_router
from controllers.dataplanes.policing import Policers, policer_of
from controllers.dataplanes.readback import compare, repair_notes
from controllers.memory import QuickToCopy, value
from controllers.tables import (
    EXPLICIT_NULL,
    Classifier,
    Entry,
    Fec,
    Key,
    Label,
    MplsConfig,
    NextHop,
    Packet,
    Policer,
    Prefix,
    classifiers_for,
    precedence_of,
)
from controllers.topology import Arc

LABEL_TTL = 255
HOST_TTL = 64
EXPIRED = "found the TTL expired"
WRONG_HOST = "gave its host a packet that is not for it"

Destination = Fec | Prefix
"""The address of a FEC, or the ordinary address of the host behind an egress."""


@value
class WalkHop:
    """A packet on an arc, with its label stack, top first."""

    arc: Arc
    labels: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Policing:
    """A policer that a packet passed after `hops` hops, with its present rate."""

    router: str
    policer: Policer
    hops: int


@value
class Walk:
    """The hops that a packet made, and either its IP TTL on delivery or why it was dropped.

    `share` is the part of the traffic that goes this way.
    """

    hops: tuple[WalkHop, ...]
    ttl: int | None = None
    dropped: str | None = None
    policers: tuple[Policing, ...] = ()
    share: float = 1.0


Outcome = WalkHop | str | None
"""A router sends a packet on, or says why it drops it, or (None) gives it to its host."""

Outcomes = Sequence[tuple[float, Outcome]]
Step = tuple[Outcomes, Policer | None, bool]
"""What a router does with packets that are alike: the outcomes with their shares, largest first,
the policer that they pass, and whether their IP TTL falls."""


class SimDataplane(QuickToCopy):
    def __init__(self, mpls: MplsConfig | None = None) -> None:
        self.mpls = mpls or MplsConfig()
        self.entries: dict[Key, Entry] = {}
        self._policers: defaultdict[str, Policers] = defaultdict(Policers)
        self._classifiers: dict[str, set[Classifier]] = {}
        self._is_indexed = True

    @classmethod
    def reading(cls, entries: dict[Key, Entry], mpls: MplsConfig) -> "SimDataplane":
        """For walks through another's entries. They are not copied, so it must change none."""
        tables = cls(mpls)
        tables.entries, tables._is_indexed = entries, False
        return tables

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        for key in remove:
            self.entries.pop(key, None)
            if key[0] in self._classifiers:
                self._classifiers[key[0]].discard(key[1])
        self._add(install)
        if self._policers or any(map(attrgetter("policer"), install)):
            for router, change in by_router(install, remove).items():
                self._policers[router].change(*change)

    def reconcile(self, entries: Sequence[Entry]) -> list[str]:
        """Hold exactly `entries`, and list the repairs."""
        wanted, found = by_router(entries), by_router(self.entries.values())
        notes = []
        for router in dict.fromkeys([*wanted, *found]):
            tables = ({e.match: e for e in part[router][0]} for part in (wanted, found))
            differences = [(str(match), fault) for match, fault in compare(*tables).items()]
            notes += repair_notes(router, differences, bare=not found[router][0])
            self._policers[router] = Policers(wanted[router][0])
        self.entries, self._classifiers = {}, {}
        self._add(entries)
        return notes

    def walk(
        self,
        router: str,
        to: Destination,
        failed_links: Collection[int] = (),
        ttl: int = HOST_TTL,
        packet: Packet | None = None,
    ) -> Walk:
        """Follow a packet from the host behind `router`, always by the heaviest next hop.

        Classifiers match only if `packet` gives its header.
        """
        return next(self.walks(router, to, failed_links, ttl, packet))

    def walks(
        self,
        router: str,
        to: Destination,
        failed_links: Collection[int] = (),
        ttl: int = HOST_TTL,
        packet: Packet | None = None,
        hashed: float | None = None,
    ) -> Iterator[Walk]:
        """Every way that the packet can go. A grid has very many, so take only what you need.

        With `hashed`, a number from 0 to 1, there is only the one way that this number picks.
        """
        hops: list[WalkHop] = []
        stack: tuple[int, ...] = ()
        policers: tuple[Policing, ...] = ()
        share = 1.0
        others = []
        while True:
            outcomes, policer, lowers_ttl = self.step(router, stack, to, failed_links, packet)
            if policer:
                policers += (Policing(router, policer, len(hops)),)
            ttl -= lowers_ttl
            if ttl <= 0 or len(hops) == LABEL_TTL:
                outcomes = ((1.0, EXPIRED),)
            if hashed is not None:
                outcomes, hashed = _picked(outcomes, hashed)
            if len(outcomes) > 1:
                for part, outcome in outcomes[:0:-1]:
                    others.append((outcome, share * part, router, len(hops), ttl, policers))
            part, outcome = outcomes[0]
            share *= part
            while not isinstance(outcome, WalkHop):
                left, why = (None, f"{router} {outcome}") if outcome else (ttl, None)
                yield Walk(tuple(hops), left, why, policers, share)
                if not others:
                    return
                outcome, share, router, made, ttl, policers = others.pop()
                del hops[made:]
            hops.append(outcome)
            router, stack = outcome.arc.target, outcome.labels

    def step(
        self,
        router: str,
        stack: tuple[int, ...],
        to: Destination,
        failed_links: Collection[int] = (),
        packet: Packet | None = None,
    ) -> Step:
        """What one router does with a packet that has these labels.

        The IP TTL follows RFC 3443. Under the uniform model it falls at every router. Under the
        short pipe it falls only where the packet is routed by its IP header, or is delivered.
        """
        while True:
            if stack and stack[0] == EXPLICIT_NULL:
                stack = stack[1:]
                continue
            if stack:
                entry = self.entries.get((router, Label(stack[0])))
            else:
                entry = self.look_up_ip(router, to, packet)
            if entry is None:
                return ((1.0, f"has no entry for {Label(stack[0]) if stack else to}"),), None, False
            if not entry.next_hops:
                return ((1.0, f"discards {to}"),), None, False
            if not (stack and entry.next_hops[0].look_again):
                break
            stack = stack[1:]

        policer = None
        if entry.policer and (number := policer_of(entry)) is not None:
            rate = self._policers[router].rates.get(number, entry.policer.rate_bps)
            policer = Policer(number, rate)
        lowers_ttl = not stack or self.mpls.ttl == "uniform"
        first, under = entry.next_hops[0], stack[1:]
        if first.arc is None:
            wrong = under or router != to.egress
            outcome = WRONG_HOST if wrong else None
            return ((1.0, outcome),), policer, lowers_ttl or not under
        hops = entry.usable(failed_links) if failed_links else entry.next_hops
        if len(hops) == 1:
            return ((1.0, self._send(hops[0], under)),), policer, lowers_ttl
        if not hops:
            target = ((first.backup or first).arc or first.arc).target
            reason = f"sent the packet to {target} over a link that is down"
            return ((1.0, reason),), policer, lowers_ttl
        total = sum(hop.weight for hop in hops)
        hops = sorted(hops, key=attrgetter("weight"), reverse=True)
        return [(hop.weight / total, self._send(hop, under)) for hop in hops], policer, lowers_ttl

    def _send(self, hop: NextHop, under: tuple[int, ...]) -> Outcome:
        assert hop.arc
        if len(stack := hop.labels + under) > self.mpls.max_stack:
            return f"pushed more than {self.mpls.max_stack} labels"
        return WalkHop(hop.arc, stack)

    def _add(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self.entries[entry.key] = entry
            if type(entry.match) is Classifier:
                self._classifiers.setdefault(entry.router, set()).add(entry.match)

    def look_up_ip(self, router: str, to: Destination, packet: Packet | None) -> Entry | None:
        entry: Entry | None
        if router == to.egress:
            entry = Entry.single(router, Prefix(router), (), None)
        else:
            entry = self.entries.get((router, to)) or self.entries.get((router, Prefix(to.egress)))
        if packet and (router in self._classifiers or not self._is_indexed):
            if self._is_indexed:
                matching = (each for each in self._classifiers[router] if each.matches(packet))
            else:
                matching = (x for x in classifiers_for(packet) if (router, x) in self.entries)
            best = max(matching, key=attrgetter("precedence"), default=None)
            to_beat = precedence_of(32 if isinstance(entry.match, Fec) else 16) if entry else 0
            if best and best.precedence > to_beat:
                return self.entries[router, best]
        return entry


def _picked(outcomes: Outcomes, hashed: float) -> tuple[Outcomes, float]:
    """The outcome in whose share the number lies, and where in that share it lies."""
    for share, outcome in outcomes[:-1]:
        if hashed < share:
            return ((1.0, outcome),), hashed / share
        hashed -= share
    return ((1.0, outcomes[-1][1]),), hashed / outcomes[-1][0]
