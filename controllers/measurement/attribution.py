"""Estimate each LSP's rate from the link loads, which count all LSPs together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controllers.lsp import Lsp
from controllers.topology import Arc

FULL = 0.98
"""A link with this share of its capacity in use is taken to be dropping packets."""

NOISE = 0.02
"""The error to expect in a measured load, as a share of the link's capacity."""


@dataclass(frozen=True)
class Rate:
    """`reserved` is what an LSP sends within its reservation, and `extra` the most beyond it."""

    reserved: float
    extra: float

    @property
    def most(self) -> float:
        return self.reserved + self.extra


def attribute(lsps: Sequence[Lsp], loads_bps: Mapping[Arc, float]) -> dict[str, Rate]:
    """Estimate each LSP's rate, by the LSP's name.

    An LSP can have caused an excess over the reservations only if the excess shows along its whole
    path. The excess is attributed first to LSPs that reserve nothing, and the rest to the others.
    """
    visible = {lsp.name: _visible(lsp, loads_bps) for lsp in lsps}
    reserved = {}
    excess = dict(loads_bps)
    for lsp in lsps:
        idle = any(loads_bps[arc] == 0 for arc in lsp.path)
        offered = [loads_bps[arc] for arc in visible[lsp.name]]
        reserved[lsp.name] = 0 if idle else min(lsp.bandwidth_bps, lsp.request.needed_bps, *offered)
        for arc in lsp.path:
            excess[arc] -= reserved[lsp.name]

    def extra(lsp: Lsp) -> float:
        if any(loads_bps[arc] == 0 for arc in lsp.path):
            return 0.0
        tightest = min(visible[lsp.name] or lsp.path.arcs[:1], key=excess.__getitem__)
        return excess[tightest] if excess[tightest] > NOISE * tightest.capacity_bps else 0.0

    unreserved_lsps = [lsp for lsp in lsps if not lsp.bandwidth_bps]
    extras = {lsp.name: extra(lsp) for lsp in unreserved_lsps}
    for lsp in unreserved_lsps:
        for arc in lsp.path:
            excess[arc] -= extras[lsp.name]
    extras |= {lsp.name: extra(lsp) for lsp in lsps if lsp.bandwidth_bps}
    return {name: Rate(reserved[name], extras[name]) for name in reserved}


def _visible(lsp: Lsp, loads_bps: Mapping[Arc, float]) -> list[Arc]:
    """The arcs before the first full arc. From there on, the counters miss what was dropped."""
    arcs = []
    for arc in lsp.path:
        if loads_bps[arc] >= FULL * arc.capacity_bps:
            break
        arcs.append(arc)
    return arcs
