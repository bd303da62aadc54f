"""Move LSPs until the fullest link is nearly as empty as any routing could leave it.

A linear program gives the lowest possible peak utilisation, if LSPs could be divided freely. A
local search tries to reach that bound with whole LSPs and few moves. If it fails, or there are too
many LSPs for it, the program's own paths are used, and a request is divided where one cannot do.

A request takes the shortest path with enough free bandwidth. If there is none, other LSPs move to
make one, or it is divided. LSPs that are down are served before the peak is lowered.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from controllers.lsp import WHOLE_WEIGHT, Request, divided, may_divide
from controllers.network import Network
from controllers.path_constraints import is_constrained
from controllers.policies.base import (
    Accept,
    Action,
    Decision,
    Move,
    Multipath,
    Reject,
    Reviewer,
    Signal,
)
from controllers.te.optimum.bounds import bound
from controllers.te.optimum.replanning import (
    after,
    is_hopeless,
    moves_to_admit,
    moves_under,
    room_for,
)
from controllers.te.optimum.rerouting import Rerouting, Shares, Subject, fits, in_turn, subjects_of
from controllers.te.optimum.search import peak
from controllers.topology import Path
from controllers.units import option, parse_time

MOST_LSPS_TO_SEARCH = 1000
"""With more, the local search is too slow, and only the linear program is used."""
MOST_PARTS = 8
GAVE_UP = "The search for paths gave up at least once, further from the bound than its `tolerance`."


@dataclass
class Optimal(Reviewer):
    tolerance: float = 0.01  # How far above the bound the peak may stay, as a share of the bound.
    delay: str = "1s"
    divide: Literal["auto", "always", "never"] = "auto"

    def __post_init__(self) -> None:
        self.delay_s = option("delay", parse_time, self.delay)
        if not 0.001 <= self.tolerance <= 1:
            raise ValueError("`tolerance` is a share of the bound, from 0.001 to 1, such as 0.02")
        if self.delay_s < 0.01:
            raise ValueError("`delay` must be at least 10 ms")
        self._planned: dict[str, Shares] = {}

    def expect(self, network: Network, requests: Sequence[Request]) -> None:
        """Plan a large matrix before it arrives, which saves moving much of it afterwards."""
        free = [x for x in requests if not (x.pinned or x.max_delay_s or is_constrained(x))]
        if len(free) > MOST_LSPS_TO_SEARCH:
            subjects = [
                Subject(x, (), self._divides(x)) for x in free if x.bandwidth_bps and may_divide(x)
            ]
            plan = Rerouting(network, subjects).plan(self.tolerance)
            self._planned = {subject.request.name: shares for subject, shares in plan}

    def place(self, network: Network, request: Request) -> Decision:
        if (shares := self._planned.pop(request.name, None)) and fits(network, request, shares):
            return Accept(shares[0][0]) if len(shares) == 1 else Multipath(shares)
        path = network.shortest_path(request.source, request.destination, request.bandwidth_bps)
        if path:
            return Accept(path)
        if _is_searchable(network) and (lsps := room_for(network, request)):
            *moved, own = lsps
            return Accept(own.path, {lsp.name: lsp.path for lsp in moved})
        if shares := self._over_widest_paths(network, request):
            return Multipath(shares, "no one path has room for all of it")
        gave_up = _is_searchable(network) and not is_hopeless(network, request)
        return Reject(network.why_no_path(request) + "; the search for moves gave up" * gave_up)

    def turn(self, request: Request) -> float:
        """Serve large LSPs first, since small ones can fill the gaps that large ones leave."""
        return -request.bandwidth_bps

    def review(self, network: Network, down: Sequence[Request] = ()) -> Sequence[Action]:
        admitting = [
            Move(lsp.name, lsp.path, f"to make room for {request.name}")
            for lsp, request in moves_to_admit(network, down if _is_searchable(network) else ())
        ]
        return admitting or self._serve_all(network, down) or self._lower_peak(network)

    def _divides(self, request: Request) -> bool:
        """Whether to divide a request that fits on one path, only to lower the peak."""
        return self.divide == "always" or (self.divide == "auto" and request.constraints.aggregate)

    def _over_widest_paths(self, network: Network, request: Request) -> Shares | None:
        if self.divide == "never" or not may_divide(request) or request.constraints.load_share:
            return None
        widths: dict[Path, int] = {}
        rest, missing = network, request.bandwidth_bps
        while missing > 0 and len(widths) < MOST_PARTS:
            path = rest.widest_path(request.source, request.destination)
            if not path or request.too_slow(path) or (width := min(map(rest.available, path))) <= 0:
                return None
            widths[path], missing = width, missing - width
            part = replace(request, name=f"{request.name}\0{len(widths)}", bandwidth_bps=width)
            rest = rest.with_lsp(part, path)
        weights = divided(WHOLE_WEIGHT, list(widths.values()))
        shares = [(path, weight) for path, weight in zip(widths, weights, strict=True) if weight]
        return shares if fits(network, request, shares) else None

    def _serve_all(self, network: Network, down: Sequence[Request]) -> list[Action]:
        """If some requests lack bandwidth and all would fit, the moves that give it to them."""
        if not down and not any(lsp.request.is_reduced for lsp in network.lsps()):
            return []
        rerouting = Rerouting(
            network, subjects_of(network, lambda _: self.divide != "never", in_full=True)
        )
        if rerouting.least > 1:
            return []
        plan = list(rerouting.plan(self.tolerance))
        moves, _ = in_turn(network, plan)
        if not moves and any(not subject.has_its_bandwidth for subject, _ in plan):
            return [
                _giving_up(network, "with requests unserved, though all would fit"),
                *self._lower_peak(network),
            ]
        return [replace(move, why="to make room for all the requests") for move in moves]

    def _lower_peak(self, network: Network) -> list[Action]:
        least, before = bound(network), peak(network)
        aim = least * (1 + self.tolerance)
        if before <= aim:
            return []
        moves, reached = self._search(network, aim)
        subjects = subjects_of(network, self._divides, in_full=False) if reached > aim else []
        if not _is_searchable(network) or any(subject.divisible for subject in subjects):
            found, then = in_turn(network, Rerouting(network, subjects).plan(self.tolerance))
            if peak(then) * (1 + self.tolerance / 10) < reached:
                moves, reached = found, peak(then)
        missed = aim
        # Bisect for the best that whole LSPs can do.
        while reached > missed * (1 + self.tolerance):
            other, lower = self._search(network, middle := (missed + reached) / 2)
            moves, reached, missed = (other, lower, missed) if other else (moves, reached, middle)
        why = f"to bring the peak from {before:.1%} to {reached:.1%}; the bound is {least:.1%}"
        actions: list[Action] = [replace(move, why=why) for move in moves]
        if reached > aim * (1 + 1e-6):
            actions.append(
                _giving_up(network, f"at a peak of {reached:.1%}; the bound is {least:.1%}")
            )
        return actions

    def _search(self, network: Network, aim: float) -> tuple[list[Move], float]:
        """Moves of whole LSPs that bring the peak down to the aim, if any, and the peak then."""
        lsps = (_is_searchable(network) and moves_under(network, aim)) or []
        return [Move(lsp.name, lsp.path) for lsp in lsps], peak(after(network, lsps))


def _giving_up(network: Network, where: str) -> Signal:
    fullest = max(network.arcs, key=network.utilization)
    return Signal(fullest, f"the search gave up {where}", GAVE_UP)


def _is_searchable(network: Network) -> bool:
    return len(network._ted.lsps) <= MOST_LSPS_TO_SEARCH
