"""What each LSP sends, as far as the links' loads can tell. They count all LSPs together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controllers.lsp import Lsp
from controllers.topology import Arc

FULL = 0.98
"""A link with this share of its capacity in use is taken to be dropping packets."""

NOISE = 0.02
"""The share of a link's capacity that a measured load may be off by."""


@dataclass(frozen=True)
class Rate:
    """`booked` is what the LSP sends of its reservation, and `extra` the most that it may add."""

    booked: float
    extra: float

    @property
    def most(self) -> float:
        return self.booked + self.extra


def attribute(lsps: Sequence[Lsp], loads_bps: Mapping[Arc, float]) -> dict[str, Rate]:
    """An LSP can have caused only the excess over reservations that shows all along its path.

    Those that reserve nothing are blamed first, and the others for what is then left.
    """
    visible = {lsp.name: _visible(lsp, loads_bps) for lsp in lsps}
    booked = {}
    excess = dict(loads_bps)
    for lsp in lsps:
        idle = any(loads_bps[arc] == 0 for arc in lsp.path)
        offered = [loads_bps[arc] for arc in visible[lsp.name]]
        booked[lsp.name] = 0 if idle else min(lsp.bandwidth_bps, lsp.request.needed_bps, *offered)
        for arc in lsp.path:
            excess[arc] -= booked[lsp.name]

    def extra(lsp: Lsp) -> float:
        if any(loads_bps[arc] == 0 for arc in lsp.path):
            return 0.0
        tightest = min(visible[lsp.name] or lsp.path.arcs[:1], key=excess.__getitem__)
        return excess[tightest] if excess[tightest] > NOISE * tightest.capacity_bps else 0.0

    unbooked = [lsp for lsp in lsps if not lsp.bandwidth_bps]
    extras = {lsp.name: extra(lsp) for lsp in unbooked}
    for lsp in unbooked:
        for arc in lsp.path:
            excess[arc] -= extras[lsp.name]
    extras |= {lsp.name: extra(lsp) for lsp in lsps if lsp.bandwidth_bps}
    return {name: Rate(booked[name], extras[name]) for name in booked}


def _visible(lsp: Lsp, loads_bps: Mapping[Arc, float]) -> list[Arc]:
    """The arcs before the first full one, from which on the counters miss what was dropped."""
    arcs = []
    for arc in lsp.path:
        if loads_bps[arc] >= FULL * arc.capacity_bps:
            break
        arcs.append(arc)
    return arcs
