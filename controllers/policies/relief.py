"""Choose LSPs to move, and their new paths, by the links' measured loads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from controllers.lsp import Lsp
from controllers.measurement.attribution import FULL, NOISE, Rate, attribute
from controllers.network import Network
from controllers.policies.watching import Move
from controllers.topology import Arc, Path

Routes = Callable[[Network, str, str], Sequence[Path]]

_REAL_FALL = 0.1
"""The share of a link's capacity by which traffic must fall, before an LSP may go back there."""


@dataclass
class Departures:
    """The congested arcs that each LSP has left, and may not go back to yet.

    An arc looks roomy because the LSP has left it. So the bar holds until the arc's load and the
    LSP's own, together, have fallen from what they were after the last move of any LSP.
    """

    _sums: dict[str, dict[Arc, float | None]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self._sums)

    def add(self, name: str, arc: Arc) -> None:
        self._sums.setdefault(name, {})[arc] = None

    def moved(self) -> None:
        for sums in self._sums.values():
            sums.update(dict.fromkeys(sums))

    def barred(self, name: str) -> set[Arc]:
        return set(self._sums.get(name, ()))

    def review(
        self,
        lsps: Sequence[Lsp],
        rates: Mapping[str, Rate],
        loads: Mapping[Arc, float],
        threshold: float,
    ) -> None:
        """With all links under the threshold, a bar also ends if going back cannot do harm."""
        calm = all(load <= threshold * arc.capacity_bps for arc, load in loads.items())
        before, self._sums = self._sums, {}
        for lsp in lsps:
            for arc, first in before.get(lsp.name, {}).items():
                total, fall = loads[arc] + rates[lsp.name].most, _REAL_FALL * arc.capacity_bps
                first = total if first is None else first
                # However wrong its estimate, an LSP sends no more than its emptiest link carries.
                at_most = loads[arc] + min(loads[each] for each in lsp.path)
                safe = calm and at_most < threshold * arc.capacity_bps - fall
                if total > first - fall and not safe:
                    self._sums.setdefault(lsp.name, {})[arc] = first


class _Loads(dict[Arc, float]):
    """An arc that was not measured is taken to carry what is reserved on it."""

    def __init__(self, network: Network, measured: Mapping[Arc, float]) -> None:
        super().__init__(measured)
        self._network = network

    def __missing__(self, arc: Arc) -> float:
        return self._network.reserved(arc)


class Relief:
    """One round of moves. Each is planned on the loads that those before it are to leave."""

    def __init__(
        self,
        network: Network,
        loads_bps: Mapping[Arc, float],
        threshold: float,
        departures: Departures,
    ) -> None:
        self._network = network
        self._threshold = threshold
        self._departures = departures
        self._measured = loads_bps
        self._loads = _Loads(network, loads_bps)
        lsps = network.lsps()
        self._loads.update({arc: self._loads[arc] for lsp in lsps for arc in lsp.path})
        self._rates = attribute(lsps, self._loads)
        self._moved: set[str] = set()
        departures.review(lsps, self._rates, self._loads, threshold)

    def touched(self, arc: Arc) -> bool:
        return self._loads[arc] < self._measured[arc]

    def relieve(self, arc: Arc, routes: Routes, why: str) -> list[Move]:
        """Move LSPs until the arc should be back at its threshold, or none has a path.

        A path must stay under the threshold with the most that the LSP may be sending. If the
        arc drops packets and no LSP has such a path, one that has room for a reservation will do.
        """
        moves = []
        for lsp in self._candidates(arc):
            if self._loads[arc] <= self._threshold * arc.capacity_bps:
                break
            rate = self._rates[lsp.name].most
            if path := self._path(lsp, rate, self._threshold, arc, routes):
                moves.append(self._move(lsp, path, rate, why))
        dropping = self._measured[arc] >= FULL * arc.capacity_bps
        unreserved = self._measured[arc] - self._network.reserved(arc) > NOISE * arc.capacity_bps
        for lsp in self._candidates(arc) if dropping and unreserved and not moves else ():
            rate = self._rates[lsp.name].booked
            if rate and (path := self._path(lsp, rate, 1, arc, routes)):
                moves.append(self._move(lsp, path, rate, why))
                break
        for move in moves:
            self._departures.add(move.name, arc)
        return moves

    def shorten(self, ceiling: float) -> list[Move]:
        """Give LSPs shorter paths, where those then stay under `ceiling` of their capacity."""
        moves = []
        for lsp in sorted(self._movable(), key=lambda lsp: lsp.request.priority):
            if any(self._loads[arc] >= FULL * arc.capacity_bps for arc in lsp.path):
                continue  # It may be sending far more than gets through.
            rate = self._rates[lsp.name].most
            path = self._path(lsp, rate, ceiling)
            if path and (path.metric, path.hops) < (lsp.path.metric, lsp.path.hops):
                moves.append(self._move(lsp, path, rate, "the load on a shorter path has fallen"))
        return moves

    def _movable(self, arc: Arc | None = None) -> list[Lsp]:
        lsps = self._network.lsps(arc)
        return [lsp for lsp in lsps if not lsp.request.pinned and lsp.name not in self._moved]

    def _candidates(self, arc: Arc) -> list[Lsp]:
        """Those whose rate is known come first, since a surge may be larger than a full link shows.

        Then the smallest that is enough by itself, and then the largest. On a full link there is
        no telling what is enough.
        """
        over = self._loads[arc] - self._threshold * arc.capacity_bps
        if self._loads[arc] >= FULL * arc.capacity_bps:
            over = arc.capacity_bps

        def rank(lsp: Lsp) -> tuple[bool, bool, float]:
            rate = self._rates[lsp.name]
            return rate.extra > 0, rate.most < over, abs(rate.most - over)

        return sorted((lsp for lsp in self._movable(arc) if self._rates[lsp.name].most), key=rank)

    def _path(
        self,
        lsp: Lsp,
        rate_bps: float,
        ceiling: float,
        leaving: Arc | None = None,
        routes: Routes = lambda network, source, destination: (),
    ) -> Path | None:
        ends = lsp.request.source, lsp.request.destination
        view = self._network.without(lsp.name).for_class(lsp.request.traffic_class)
        avoid = self._departures.barred(lsp.name) | ({leaving} if leaving else set())
        avoid.update(
            arc
            for arc in view.arcs
            if self._loads[arc] + rate_bps > ceiling * arc.capacity_bps and arc not in lsp.path.arcs
        )
        for path in routes(self._network, *ends):
            if avoid.isdisjoint(path) and not view.obstacle(path, lsp.bandwidth_bps):
                return path
        return view.shortest_path(*ends, lsp.bandwidth_bps, avoid)

    def _move(self, lsp: Lsp, path: Path, rate_bps: float, why: str) -> Move:
        for sign, arcs in ((-1, lsp.path), (1, path)):
            for arc in arcs:
                self._loads[arc] += sign * rate_bps
        self._network = self._network.with_lsp(lsp.request, path)
        self._moved.add(lsp.name)
        self._departures.moved()
        return Move(lsp.name, path, why)
