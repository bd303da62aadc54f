"""The FEC-to-LSP mapping (FTN): which LSPs carry each FEC, and the entries that put it on them.

On a chain of LSPs, a packet leaves one LSP unlabelled, and the router there looks at its address.
Parallel LSPs have the same two ends, and share a FEC's traffic in proportion to their weights.
"""

import heapq
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from controllers.lsp import usable_weights
from controllers.memory import Immutable, QuickToCopy, value
from controllers.signalling.installer import Installer
from controllers.tables import Classifier, Entry, Fec, Key, NextHop, Policer

DRAIN_MARGIN_S = 1.0
"""How long replaced entries stay, beyond the longest time that a packet can spend on their path."""

_PARALLEL_POLICERS = 1 << 16
"""An LSP's policer has the LSP's number. For parallel LSPs, this is added to the first one's."""

LspChain = tuple[str, ...]
"""The names of the LSPs that carry a FEC, one after the other, or in parallel."""


class Matched(NamedTuple):
    """The FEC of the packets that fit an LSP's `match` at its ingress."""

    ingress: str
    classifier: Classifier


AnyFec = Fec | Matched

FecMapping = tuple[AnyFec, LspChain, tuple[Entry, ...]]
"""A FEC, its LSPs, and the entries that match it, from the ingress on."""


@value
class IngressAction(Immutable):
    """What a router does with an unlabelled packet that is to enter an LSP there.

    An LSP that is down has no `next_hop`. `weight` is the LSP's, from `lsp.weight_of`.
    """

    router: str
    next_hop: NextHop | None
    policer: Policer | None = None
    weight: int = 0

    def entry(self, fec: AnyFec) -> Entry:
        match = fec.classifier if isinstance(fec, Matched) else fec
        return Entry(self.router, match, (self.next_hop,) if self.next_hop else (), self.policer)


def policer_number(lsp: int) -> int:
    """Only a simulation has LSPs whose numbers could be mistaken for those of parallel LSPs."""
    return lsp if lsp < _PARALLEL_POLICERS else 2 * _PARALLEL_POLICERS * lsp


def mappings(
    chains: Mapping[AnyFec, LspChain], actions_of: Callable[[str], Sequence[IngressAction]]
) -> list[FecMapping]:
    """Each FEC's entries. If any LSP of its chain is down, the ingress discards its packets."""
    found: list[FecMapping] = []
    for fec, chain in chains.items():
        actions = [action for name in chain for action in actions_of(name)]
        if len(chain) > 1 and actions[0].router == actions[1].router:
            found.append((fec, chain, (_over_parallel_lsps(fec, actions),)))
            continue
        if not all(action.next_hop for action in actions):
            actions = [IngressAction(actions[0].router, None)]
        found.append((fec, chain, tuple(action.entry(fec) for action in actions)))
    return found


def _over_parallel_lsps(fec: AnyFec, actions: Sequence[IngressAction]) -> Entry:
    """The LSPs that are up share the traffic. If each is policed, their sum is."""
    up = [action for action in actions if action.next_hop]
    weights = usable_weights([action.weight for action in up])
    hops = [
        replace(action.next_hop, weight=weight)
        for action, weight in zip(up, weights, strict=True)
        if weight and action.next_hop
    ]
    policer, own = None, [action.policer for action in up if action.policer]
    if own and len(own) == len(up):
        policer = Policer(_PARALLEL_POLICERS + own[0].number, sum(each.rate_bps for each in own))
    return replace(actions[0].entry(fec), next_hops=tuple(hops), policer=policer)


class FtnTable(QuickToCopy):
    """`drain_s` gives the longest time that a packet can spend on the LSP of a given name."""

    def __init__(self, installer: Installer, drain_s: Callable[[str], float]) -> None:
        self.chains: dict[AnyFec, LspChain] = {}
        self.entries: dict[AnyFec, tuple[Entry, ...]] = {}
        self._installer = installer
        self._drain_s = drain_s
        self._fecs_on: dict[str, dict[AnyFec, None]] = {}
        self._retired: dict[Key, int] = {}
        self._draining: list[tuple[float, int, tuple[Key, ...]]] = []
        self._serial = 0

    def fecs_on(self, lsp: str) -> list[AnyFec]:
        return list(self._fecs_on.get(lsp, ()))

    def groups(
        self,
        changed: Sequence[str],
        chains: Mapping[AnyFec, LspChain],
        actions_of: Callable[[str], Sequence[IngressAction]],
    ) -> list[list[FecMapping]]:
        """For `install`: the FECs that follow each of the `changed` LSPs, and then `chains`."""
        following = (
            {fec: self.chains[fec] for fec in self.fecs_on(name) if fec not in chains}
            for name in changed
        )
        return [mappings(group, actions_of) for group in (*following, chains)]

    def install(
        self, transit: Sequence[Entry], groups: Sequence[Sequence[FecMapping]], now: float
    ) -> None:
        """Install `transit`, and then switch the FECs over group by group, or change nothing.

        No packet is lost or sent in a loop: the entries that no packet can reach yet go in first,
        and the others change from the egress back to the ingress.
        """
        installed, unreached = self._installer.entries, [*transit]
        stages = [unreached]
        for group in groups:
            first_stage = len(stages)
            for _, _, entries in group:
                in_use = [entries[0]]
                for entry in entries[1:]:
                    (in_use if entry.key in installed else unreached).append(entry)
                stage = first_stage
                while in_use:
                    if stage == len(stages):
                        stages.append([])
                    stages[stage].append(in_use.pop())
                    stage += 1
        self._installer.install(stages)
        for group in groups:
            for fec, chain, entries in group:
                self.record(fec, chain, entries, now)

    def record(self, fec: AnyFec, chain: LspChain, entries: tuple[Entry, ...], now: float) -> None:
        """Note what the routers have for a FEC. Its other entries go once they have drained."""
        if fec in self.chains:
            self.remove(fec, now, kept=entries)
        if self._retired:
            for entry in entries:
                self._retired.pop(entry.key, None)
        self.chains[fec], self.entries[fec] = chain, entries
        for name in chain:
            self._fecs_on.setdefault(name, {})[fec] = None

    def remove(self, fec: AnyFec, now: float, kept: Sequence[Entry] = ()) -> None:
        """Forget a FEC. Its entries go when its last packet has had time to arrive."""
        chain, keys = self.chains.pop(fec, ()), {entry.key for entry in kept}
        if old := tuple(e.key for e in self.entries.pop(fec, ()) if e.key not in keys):
            due = now + sum(map(self._drain_s, chain)) + DRAIN_MARGIN_S
            self._serial += 1
            self._retired.update(dict.fromkeys(old, self._serial))
            heapq.heappush(self._draining, (due, self._serial, old))
        for name in chain:
            del self._fecs_on[name][fec]
            if not self._fecs_on[name]:
                del self._fecs_on[name]

    @property
    def next_sweep(self) -> float | None:
        return self._draining[0][0] if self._draining else None

    def sweep(self, now: float) -> None:
        """Remove the entries that have drained, unless they have been installed again."""
        while self._draining and self._draining[0][0] <= now:
            _, serial, keys = self._draining[0]
            unused = [key for key in keys if self._retired.get(key) == serial]
            self._installer.apply(dict.fromkeys(unused))
            heapq.heappop(self._draining)
            for key in unused:
                del self._retired[key]
