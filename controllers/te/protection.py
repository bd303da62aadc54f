"""How well each hop of an LSP is protected, and why it is less well protected than was asked.

All of it is worked out from the backups that the signalling has installed, so none of it is stored.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from controllers.lsp import Lsp, Request
from controllers.path_constraints import constraints_of
from controllers.routing import cheapest_path
from controllers.signalling.backup_paths import beyond
from controllers.signalling.base import Signalling
from controllers.ted import Scope, UnreservedBandwidth, backup_name
from controllers.topology import Arc, Path
from controllers.units import format_rate

Level = Literal["none", "link", "node"]

_COVERS = {"link": ("link",), "node": ("node", "link"), "path": ("path",)}
"""The kinds of protection that each kind is at least as good as."""
_LESS = "is less well protected than asked"
_PLAIN_IP = ("plain IP has no bypasses",)
AT_EGRESS = "the next router is the egress, so only the link is protected"
_PENDING = "a link has just changed, and the ingress has yet to look for a new backup"


@dataclass(frozen=True)
class HopProtection:
    """`level` says if the LSP survives a failure of the hop's link, or also of the next router.

    `shortfalls` has a reason for each way in which that is less than was asked for. Those that
    hold for the whole LSP, wherever it goes, are in `general` too.
    """

    arc: Arc
    level: Level
    shortfalls: tuple[str, ...] = ()
    general: tuple[str, ...] = ()

    @property
    def is_pending(self) -> bool:
        """Whether the hop has lost its backup, and is about to get another."""
        return _PENDING in self.shortfalls


def assess(signalling: Signalling, lsp: Lsp, asked: Request) -> list[HopProtection]:
    """The protection of each hop of an LSP, against what `asked` wants: it or a request."""
    if not lsp.request.protect:
        return [HopProtection(arc, "none") for arc in lsp.path]
    judge = _Judge(signalling, lsp, asked)
    return [judge.hop(arc) for arc in lsp.path]


def sentences(hops: Sequence[HopProtection], when: str = "") -> list[str]:
    """The shortfalls that deserve a warning, each to follow the name of an LSP or a flow."""
    links: defaultdict[tuple[bool, str], list[str]] = defaultdict(list)
    general: dict[str, None] = {}
    for hop in hops:
        bare = hop.level == "none"
        for reason in hop.shortfalls:
            if reason in hop.general:
                general[f"{'is not protected' if bare else _LESS}: {reason}"] = None
            elif reason not in (AT_EGRESS, _PENDING):
                links[bare, reason].append(f"{hop.arc.source}-{hop.arc.target}")
    return list(general) + [
        f"{'cannot be protected' if bare else _LESS} "
        f"on link{'s' * (len(names) > 1)} {', '.join(names)}{when}: {reason}"
        for (bare, reason), names in links.items()
    ]


def protection_fault(lsp: Request, request: Request) -> str | None:
    """Words for how an LSP asks for less protection than a request does, or None."""
    has, needs = lsp.constraints, request.constraints
    if not needs.protect:
        return None
    if not has.protect:
        return "is not protected"
    if needs.protection not in _COVERS[has.protection]:
        return f"has {has.protection} protection, not {needs.protection} protection"
    if needs.protect_bandwidth and not has.protect_bandwidth:
        return "reserves no bandwidth for its backups"
    return None


class _Judge:
    def __init__(self, signalling: Signalling, lsp: Lsp, asked: Request) -> None:
        self._signalling = signalling
        self._ted = signalling.context.ted
        self._lsp = lsp
        self._asked = asked
        self._bypasses = signalling.bypasses(lsp.name)
        self._standby = signalling.standby(lsp.name)
        self._in_use = signalling.path_in_use(lsp, self._ted.failed_links) or lsp.path

    def hop(self, arc: Arc) -> HopProtection:
        backup = self._standby or self._bypasses.get(arc)
        level: Level = "none"
        if backup and not self._is_down(backup) and all(a.link != arc.link for a in backup):
            level = "link" if arc.target in backup.routers else "node"
        skipped = arc.source not in self._in_use.routers  # A node bypass leads past this hop.
        if skipped or not self._asked.protect:
            return HopProtection(arc, level)
        if not self._signalling.context.policy.labelled:
            return HopProtection(arc, level, _PLAIN_IP, _PLAIN_IP)
        if backup is None or level == "none":
            return HopProtection(arc, level, (self._why_none(backup),))
        general = tuple(self._general())
        return HopProtection(arc, level, (*general, *self._shortfalls(arc, backup)), general)

    def _why_none(self, backup: Path | None) -> str:
        signalling = self._signalling
        if backup:
            return _PENDING if self._is_down(backup) else "the standby path needs this link too"
        if self._lsp.request.constraints.protection != "path" or any(self._bypasses.values()):
            return "there is no way round"
        if "path" not in signalling.protections:
            return f"{self._name} has no standby paths, and there is no bypass"
        if self._ted.failed_links and signalling.has_stale_bypasses(self._lsp):
            return _PENDING
        return "no other path meets the LSP's constraints"

    def _general(self) -> Iterator[str]:
        wanted, can = self._asked.constraints, self._signalling.protections
        if wanted.protection == "path" and not self._standby:
            why = "it goes hop by hop" if "path" in can else f"{self._name} has no standby paths"
            yield f"{why}, so it has a bypass in place of a standby path"
        if wanted.protect_bandwidth and "bandwidth" not in can:
            yield f"{self._name} reserves no bandwidth for backups"

    def _shortfalls(self, arc: Arc, backup: Path) -> Iterator[str]:
        wanted, kind = self._asked.constraints, "standby path" if self._standby else "bypass"
        if wanted.protection != "link" and arc.target in backup.routers:
            yield f"{self._why_only_link(arc)}, so only the link is protected"
        if groups := sorted({group for each in backup for group in each.srlg & arc.srlg}):
            yield f"the {kind} is also in shared-risk group {', '.join(groups)}"
        wrong_color = constraints_of(self._lsp.request).forbidden(self._ted.topology)
        if wrong := [each for each in backup if each.index in wrong_color]:
            yield f"the {kind} crosses {wrong[0].name}, which the LSP's colours rule out"
        reserves = wanted.protect_bandwidth and "bandwidth" in self._signalling.protections
        if (reserves or self._standby) and (lack := self._shortage(backup)):
            yield f"the {kind} {lack}"

    def _why_only_link(self, arc: Arc) -> str:
        if arc.target == self._asked.destination:
            return "the next router is the egress"
        if arc.target == self._lsp.request.destination:
            return f"LSP {self._lsp.name} ends at router {arc.target}"
        if self._standby:
            return f"the standby path passes router {arc.target} too"
        if "node" not in self._signalling.protections:
            return f"{self._name} has no node protection"
        if not self._signalling.keeps_lsps_in_core and self._can_avoid_next_router(arc):
            return f"a segment ends at router {arc.target}"
        return f"no bypass avoids router {arc.target}"

    def _can_avoid_next_router(self, arc: Arc) -> bool:
        topology, costs = self._ted.topology, self._ted.igp_costs()
        for each in topology.arcs_into[arc.target]:
            costs[each.index] = None
        return bool(cheapest_path(topology, arc.source, self._lsp.request.destination, costs))

    def _shortage(self, backup: Path) -> str | None:
        """Words for the bandwidth that a backup lacks, or None if it has all that it needs."""
        lsp, topology = self._lsp, self._ted.topology
        reserves = lsp.request.constraints.protect_bandwidth
        if not lsp.bandwidth_bps or (self._signalling.context.policy.overbook and not reserves):
            return None
        own = self._ted.backups.get(backup_name(lsp.name))
        held = topology.occupied(own.path) if own else ()
        free = UnreservedBandwidth(self._ted, {}, Scope(lsp.request.traffic_class)).free
        arcs = beyond(topology, backup, lsp.path) if self._standby else backup.arcs
        for arc in arcs:
            if arc in held and free[arc.index] < 0:
                return f"crosses {arc.name}, which the policy has overbooked"
            if arc not in held and free[arc.index] < lsp.bandwidth_bps:
                return f"cannot have {format_rate(lsp.bandwidth_bps)} on {arc.name}"
        return "has no bandwidth reserved" if reserves and not set(arcs) <= set(held) else None

    def _is_down(self, path: Path) -> bool:
        return any(arc.link in self._ted.failed_links for arc in path)

    @property
    def _name(self) -> str:
        return f"the signalling `{self._signalling.context.controls.signalling}`"
