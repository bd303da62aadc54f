"""The engine: it asks the policy, keeps the ledger, and has the tables follow.

It does no I/O of its own and reads no clock: the caller tells it the time with `advance`.
"""

import random
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from controllers.dataplanes.base import Dataplane
from controllers.decisions import checked, decide
from controllers.errors import InputError, unknown
from controllers.igp import Igp
from controllers.installer import Installer
from controllers.ledger import Ledger
from controllers.lsp import Lsp, Request
from controllers.network import Network
from controllers.policies.base import Policy, Reject
from controllers.signalling import Signalling
from controllers.tables import Fec
from controllers.topology import Path, Topology

HOLD_S = 1.0
"""How long after a link changes the head ends of working LSPs look for better paths."""

Happening = Literal["placed", "rejected", "moved", "relabelled", "bypassed", "down", "released"]


@dataclass(frozen=True)
class Notice:
    """Something that happened to a request, with the path that it has afterwards."""

    what: Happening
    name: str
    path: Path | None = None
    why: str = ""


class Engine:
    """`scale` says how many times slower than their capacity the real links run."""

    def __init__(
        self,
        topology: Topology,
        policy: Policy,
        dataplane: Dataplane,
        *,
        seed: int = 1,
        php: bool = True,
        scale: float = 1.0,
        notify: Callable[[Notice], None] = lambda notice: None,
    ) -> None:
        self.topology = topology
        self.now = 0.0
        self.ledger = Ledger(topology)
        self.network = Network(topology, self.ledger, random.Random(seed))
        self.installer = Installer(dataplane)
        self.signalling = Signalling(topology, self.ledger, self.installer, php, scale)
        self.igp = Igp(topology, self.ledger, self.installer)
        self._policy = policy
        self._notify = notify
        self._admitted: dict[str, tuple[Request, Fec]] = {}
        self._fecs: set[Fec] = set()
        self._displaced: set[str] = set()  # Took their paths while some link was down.
        self._reoptimize_at: float | None = None

    def admit(self, request: Request, fec: Fec) -> Lsp | Reject:
        """Place a request whose packets are addressed to `fec`, or change nothing."""
        if request.name in self._admitted:
            raise InputError(f"there is already an LSP named {request.name!r}")
        if fec in self._fecs or fec.egress != request.destination:
            raise InputError(f"{fec} is in use, or not behind {request.destination}")
        lsps = decide(self._policy, self.topology, self.network, request)
        if isinstance(lsps, Reject):
            self._notify(Notice("rejected", request.name, why=lsps.reason))
            return lsps
        self._commit(lsps, fec, "placed", "")
        self._admitted[request.name] = request, fec
        self._fecs.add(fec)
        if len(lsps) > 1:
            self._revive("other LSPs moved")
        return lsps[-1]

    def reroute(self, name: str, path: Path | Sequence[str]) -> Lsp:
        """Move an LSP to a path of the caller's choosing, without losing a packet."""
        request, fec = self._find(name)
        if not self._policy.labelled:
            raise InputError("IP forwarding cannot follow an explicit path")
        lsp = checked(self.topology, self.network, request, path, self._policy.overbook)
        self._commit([lsp], fec, "moved", "on request")
        self._displaced.discard(name)  # It stays where it was put, for as long as that works.
        self._revive(f"{name} moved")
        return lsp

    def release(self, name: str) -> None:
        self._fecs.remove(self._find(name)[1])
        del self._admitted[name]
        self._displaced.discard(name)
        self.ledger.discard(name)
        self.signalling.withdraw(name, self.now)
        self._notify(Notice("released", name))
        self._revive(f"{name} was released")

    def set_failed_links(self, links: Collection[int]) -> None:
        """Learn which links are down, and mend what cannot wait."""
        before, self.ledger.failed_links = self.ledger.failed_links, frozenset(links)
        self._reoptimize_at = self.now + HOLD_S
        self.igp.converge()
        broken = []
        for lsp in self._by_priority():
            down = [arc for arc in lsp.path if not self.network.is_up(arc)]
            bypasses = self.signalling.bypasses(lsp.name)
            detours = [bypasses.get(arc) for arc in down]
            if any(path is None or self.network.obstacle(path) for path in detours):
                broken.append((lsp, f"link {down[0]} failed"))
                continue
            for arc, detour in zip(down, detours, strict=True):
                if arc.link not in before:
                    why = f"link {arc} failed; its bypass is {detour}"
                    self._notify(Notice("bypassed", lsp.name, lsp.path, why))
        for lsp, _ in broken:  # All at once, so that none holds bandwidth that another needs.
            self.ledger.discard(lsp.name)
        for lsp, why in broken:
            if refusal := self._place_again(lsp.name, why):
                if self._policy.labelled:
                    self.signalling.block(lsp, self._admitted[lsp.name][1], self.now)
                self._notify(Notice("down", lsp.name, why=f"{why}, and {refusal.reason}"))
        self._revive("a path is free again")
        if not self._policy.labelled:  # IP routes have no head end that could wait.
            self._reoptimize()

    @property
    def next_timer(self) -> float | None:
        """When `advance` next has work to do."""
        timers = (self._reoptimize_at, self.signalling.next_sweep)
        return min((timer for timer in timers if timer is not None), default=None)

    def advance(self, now: float) -> None:
        self.now = now
        if self._reoptimize_at is not None and self._reoptimize_at <= now:
            self._reoptimize()
        self.signalling.sweep(now)

    def _reoptimize(self) -> None:
        """Move LSPs off their bypasses, let displaced ones return, and renew stale bypasses."""
        self._reoptimize_at = None
        for name in [lsp.name for lsp in self._by_priority()]:
            if name in self._displaced or self.network.obstacle(self.ledger.lsps[name].path):
                self._place_again(name, "the head end found a better path")
            lsp = self.ledger.lsps[name]
            stale = self.signalling.bypasses(name) != self.signalling.best_bypasses(lsp)
            if stale and self._policy.labelled:
                self.signalling.signal([(lsp, self._admitted[name][1])], self.now)
                self._notify(Notice("relabelled", name, lsp.path, "its bypasses changed"))
        self._revive("other LSPs moved")

    def _revive(self, why: str) -> None:
        """Try again for the LSPs that a failure took down, highest priority first."""
        if len(self._admitted) > len(self.ledger.lsps):
            down = (name for name in self._admitted if name not in self.ledger.lsps)
            for name in sorted(down, key=lambda name: self._admitted[name][0].priority):
                self._place_again(name, why)

    def _place_again(self, name: str, why: str) -> Reject | None:
        request, fec = self._admitted[name]
        lsps = decide(self._policy, self.topology, self.network.without(name), request)
        if isinstance(lsps, Reject):
            return lsps
        if lsps != [self.ledger.lsps.get(name)]:
            self._commit(lsps, fec, "moved", why)
        elif not self.ledger.failed_links:
            self._displaced.discard(name)
        return None

    def _commit(self, lsps: Sequence[Lsp], fec: Fec, what: Happening, why: str) -> None:
        """Install checked LSPs, of which the last is the subject, and only then enter them."""
        *moved, subject = lsps
        if self._policy.labelled:
            moves = [(lsp, self._admitted[lsp.name][1]) for lsp in moved]
            self.signalling.signal([*moves, (subject, fec)], self.now)
        else:
            self.igp.route_to(fec.egress)
        for lsp in lsps:
            self.ledger.add(lsp)
            if self.ledger.failed_links:
                self._displaced.add(lsp.name)
            else:
                self._displaced.discard(lsp.name)
        for lsp in moved:
            self._notify(Notice("moved", lsp.name, lsp.path, f"to make room for {subject.name}"))
        self._notify(Notice(what, subject.name, subject.path, why))

    def _by_priority(self) -> list[Lsp]:
        return sorted(self.ledger.lsps.values(), key=lambda lsp: lsp.request.priority)

    def _find(self, name: str) -> tuple[Request, Fec]:
        if name not in self._admitted:
            raise InputError(unknown("LSP", name, self._admitted))
        return self._admitted[name]
