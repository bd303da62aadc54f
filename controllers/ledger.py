"""Who holds how much bandwidth on each direction of each link."""

from controllers.lsp import Lsp
from controllers.topology import Topology


class Ledger:
    """Bookkeeping in whole bit/s, so that releasing everything leaves exactly zero."""

    def __init__(self, topology: Topology) -> None:
        self.lsps: dict[str, Lsp] = {}
        self.reserved = [0] * len(topology.arcs)
        self.crossing: list[dict[str, Lsp]] = [{} for _ in topology.arcs]
        self.failed_links: frozenset[int] = frozenset()

    def add(self, lsp: Lsp) -> None:
        """Enter an LSP, in place of any that has its name."""
        self.discard(lsp.name)
        self.lsps[lsp.name] = lsp
        for arc in lsp.path:
            self.reserved[arc.index] += lsp.bandwidth_bps
            self.crossing[arc.index][lsp.name] = lsp

    def discard(self, name: str) -> None:
        if lsp := self.lsps.pop(name, None):
            for arc in lsp.path:
                self.reserved[arc.index] -= lsp.bandwidth_bps
                del self.crossing[arc.index][name]
