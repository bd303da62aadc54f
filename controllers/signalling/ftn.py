"""Which LSPs each FEC rides, and the entries that put its packets on them.

On a chain, the packet leaves one LSP unlabelled, and the next router looks at its address again.
"""

import heapq
import itertools
from collections.abc import Mapping, Sequence

from controllers.signalling.installer import Change, Installer, installing
from controllers.tables import Entry, Fec, Key

LspChain = tuple[str, ...]
"""The names of the LSPs that a FEC rides, one after the other."""


class FtnTable:
    def __init__(self, installer: Installer) -> None:
        self.chains: dict[Fec, LspChain] = {}
        self.entries: dict[Fec, tuple[Entry, ...]] = {}
        self._installer = installer
        self._riders: dict[str, dict[Fec, None]] = {}
        self._retired: dict[Key, int] = {}
        self._draining: list[tuple[float, int, tuple[Key, ...]]] = []
        self._serial = 0

    def fecs_on(self, name: str) -> list[Fec]:
        return list(self._riders.get(name, ()))

    def stages(self, groups: Sequence[Mapping[Fec, Sequence[Entry]]]) -> list[Change]:
        """How to install these entries, group by group, with no packet lost or sent in a loop.

        Those that no packet can reach yet go first. The others change from the egress back.
        """
        unreached: list[Entry] = []
        stages: list[Change] = []
        for group in groups:
            in_use = []
            for ingress, *later in group.values():
                unreached += [e for e in later if e.key not in self._installer.entries]
                replacing = [e for e in later if e.key in self._installer.entries]
                in_use.append([*reversed(replacing), ingress])
            stages += [installing(filter(None, step)) for step in itertools.zip_longest(*in_use)]
        return [installing(unreached), *stages]

    def begin(self, fec: Fec, lsp: str, entries: tuple[Entry, ...]) -> None:
        """Note what has been installed for a new FEC on a new LSP."""
        self.chains[fec], self.entries[fec], self._riders[lsp] = (lsp,), entries, {fec: None}

    def adopt(self, fec: Fec, legs: LspChain, entries: Sequence[Entry], due: float) -> None:
        """Note what has been installed. What the FEC had before, and has no more, goes at `due`."""
        kept = {entry.key for entry in entries}
        if old := tuple(e.key for e in self.entries.pop(fec, ()) if e.key not in kept):
            self._serial += 1
            self._retired.update(dict.fromkeys(old, self._serial))
            heapq.heappush(self._draining, (due, self._serial, old))
        for key in kept:
            self._retired.pop(key, None)
        for name in self.chains.pop(fec, ()):
            del self._riders[name][fec]
            if not self._riders[name]:
                del self._riders[name]
        if legs:
            self.chains[fec], self.entries[fec] = legs, tuple(entries)
        for name in legs:
            self._riders.setdefault(name, {})[fec] = None

    @property
    def next_sweep(self) -> float | None:
        return self._draining[0][0] if self._draining else None

    def sweep(self, now: float) -> None:
        while self._draining and self._draining[0][0] <= now:
            _, serial, keys = self._draining[0]
            unused = [key for key in keys if self._retired.get(key) == serial]
            self._installer.apply(dict.fromkeys(unused))
            heapq.heappop(self._draining)
            for key in unused:
                del self._retired[key]
