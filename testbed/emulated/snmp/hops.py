"""Each router's part in each LSP, in a database that the lab writes and the SNMP agents read.

A change then costs a few rows, and a query a few look-ups, however many LSPs there are.
"""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, NamedTuple

INGRESS, TRANSIT, EGRESS = 1, 2, 3

HopPart = Literal["tunnel", "incoming", "outgoing", "stack", "connected", "counted", "routed"]
"""What a hop may have. Each MIB table has rows only for the hops with one of these parts."""
_PARTS: tuple[HopPart, ...] = ("incoming", "outgoing", "stack", "connected", "counted", "routed")


class TunnelHop(NamedTuple):
    """One LSP at one router. `route` has the routers' addresses, or is empty if the LSP is down."""

    tunnel: int
    """The LSP's index in the tables. A later LSP may reuse the index, but not the `serial`."""
    serial: int
    name: str
    description: str
    role: int
    ingress: str
    egress: str
    priority: int
    holding: int
    protect: bool
    rate_bps: float
    route: Sequence[str] = ()
    fecs: Sequence[str] = ()
    in_label: int | None = None
    out_labels: Sequence[int] = ()
    out_interface: int | None = None
    next_hop: str = ""

    def has(self, part: HopPart) -> bool:
        return self.parts()[part]

    def parts(self) -> dict[HopPart, bool]:
        """With penultimate hop popping, the egress has only `tunnel` and `routed`."""
        incoming, outgoing = self.in_label is not None, self.out_interface is not None
        return {
            "tunnel": True,
            "incoming": incoming,
            "outgoing": outgoing,
            "stack": len(self.out_labels) > 1,
            "connected": incoming or outgoing,
            "counted": incoming or self.role == INGRESS,
            "routed": bool(self.route),
        }


class HopDatabase:
    """Routers are given by number. The caller must not use it from two threads at once."""

    def __init__(self, path: str) -> None:
        self._database = sqlite3.connect(path, check_same_thread=False)

    def create(self) -> None:
        self._database.executescript(
            f"""
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = OFF;
            CREATE TABLE hops (router, tunnel, hop, {", ".join(_PARTS)});
            CREATE UNIQUE INDEX by_router ON hops (router, tunnel);
            CREATE INDEX by_tunnel ON hops (tunnel);
            """
        )

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Readers see all of the block's changes at once."""
        with self._database:
            yield

    def remove(self, tunnel: int) -> None:
        self._database.execute("DELETE FROM hops WHERE tunnel = ?", (tunnel,))

    def add(self, router: int, hop: TunnelHop) -> None:
        row = (router, hop.tunnel, json.dumps(hop), *map(hop.parts().get, _PARTS))
        self._database.execute(f"INSERT INTO hops VALUES ({', '.join('?' * len(row))})", row)

    def having(self, router: int, part: HopPart, first: int = 0) -> Iterator[TunnelHop]:
        """The router's hops that have this part, in order, from tunnel `first` on."""
        query = (
            f"SELECT hop FROM hops WHERE router = ? AND tunnel >= ? AND {part} "
            "ORDER BY tunnel LIMIT 1"
        )
        while rows := self._database.execute(query, (router, first)).fetchall():
            hop = TunnelHop(*json.loads(rows[0][0]))
            yield hop
            first = hop.tunnel + 1

    def count(self, router: int, part: HopPart) -> int:
        query = f"SELECT count(*) FROM hops WHERE router = ? AND {part}"
        return int(self._database.execute(query, (router,)).fetchall()[0][0])
