"""An LSP as its routers know it, for those who report on it."""

from dataclasses import dataclass

from controllers.lsp import Request
from controllers.tables import Entry, Fec
from controllers.topology import Path


@dataclass(frozen=True)
class Tunnel:
    """`number` counts from 1, and stays for the LSP's life. An LSP that is down has no `path`.

    The ingress pushes `labels` on the packets of `fecs`. `transit` has the entries of the routers
    after it, in order. `request` has the bandwidth held now, before any `scale`.
    """

    number: int
    request: Request
    path: Path | None
    labels: tuple[int, ...]
    transit: tuple[Entry, ...]
    fecs: tuple[Fec, ...]
