"""Which LSPs are to carry a new one-way request.

A request uses configured LSPs if they have the bandwidth free: the parallel ones that have a
`load_share`, or else a chain. Otherwise it gets an LSP of its own or, under a rule for LSP set-up,
goes to `trunks.py`. `pairing.py` has two-way requests.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from controllers.errors import InputError, unknown
from controllers.lsp import Lsp, Request
from controllers.path_constraints import unmet_by
from controllers.policy import Learner, Reject
from controllers.signalling.ftn import LspChain
from controllers.tables import HASH_BUCKETS, DiffServ, Fec
from controllers.te.engine import Engine
from controllers.te.pairing import pair_fault
from controllers.te.protection import protection_fault
from controllers.te.requests import (
    CarriedRequest,
    RequestTable,
    are_parallel,
    shortest_chain,
    suits,
)
from controllers.te.trunks import Trunks
from controllers.topology import Path
from controllers.units import format_rate


class LspSelection:
    """`configured` has the names of the configured LSPs, and is kept up to date by its owner."""

    def __init__(
        self,
        engine: Engine,
        requests: RequestTable,
        configured: Collection[str],
        trunks: Trunks | None,
    ) -> None:
        self._engine = engine
        self._requests = requests
        self._configured = configured
        self._trunks = trunks

    def carry(self, request: Request, fecs: Sequence[Fec], via: LspChain) -> Reject | None:
        """Put a request on LSPs and into the table, or change nothing."""
        (fec,) = fecs
        if via and (shortage := self._shortage(request, via)):
            return Reject(shortage)
        engine, learner = self._engine, self._engine.policy
        if chain := via or self._find_chain(request):
            engine.map_fec(fec, chain)
            self._requests.enter(CarriedRequest(request, fec, chain))
            return None
        if isinstance(learner, Learner):
            learner.arrived(request, engine.ted, self._holdings, engine.network.random)
        if self._trunks:
            refusal = self._trunks.carry(request, fec)
        else:
            refusal = self._requests.place_alone(request, fecs, "own")
            engine.counters.routed += 1
            engine.counters.signalling += engine.policy.labelled and refusal is None
        if refusal and isinstance(learner, Learner):
            learner.refused(request.name)
        return refusal

    def check(self, request: Request, chain: Sequence[str]) -> None:
        """Raise `InputError` unless these LSPs lead from the request's ingress to its egress."""
        for name in chain:
            if name not in self._configured:
                raise InputError(unknown("configured LSP", name, self._configured))
        lsps = [self._engine.admitted[name].request for name in chain]
        context = self._engine.signalling.context
        if fault := chain_fault(request, lsps, context.php, context.mpls.diffserv):
            raise InputError(fault)

    def _find_chain(self, request: Request) -> LspChain | None:
        """The suitable chain with the fewest LSPs, and then hops, that has the bandwidth free."""
        particular = request.explicit_path or request.police or not request.bandwidth_bps
        if particular or request.constraints.auto_bandwidth or not self._configured:
            return None
        leaving: defaultdict[str, list[Request]] = defaultdict(list)
        for record in map(self._engine.admitted.__getitem__, self._configured):
            leaving[record.request.source].append(record.request)
        parallel = tuple(
            lsp.name
            for lsp in leaving[request.source]
            if lsp.constraints.load_share
            and lsp.destination == request.destination
            and lsp.name in self._engine.ted.lsps
            and suits(lsp, request)
        )[:HASH_BUCKETS]
        if parallel and not self._shortage(request, parallel):
            return parallel

        def usable(router: str) -> Iterator[Lsp]:
            for lsp in leaving[router]:
                if suits(lsp, request) and not self._shortage(request, (lsp.name,)):
                    yield self._engine.ted.lsps[lsp.name]

        return shortest_chain(request, usable, self._engine.signalling.php)

    def _shortage(self, request: Request, chain: LspChain) -> str | None:
        """Why these LSPs cannot take the request now, or None if they can."""
        for name, needed in zip(chain, self._requests.needs(request, chain), strict=True):
            if (lsp := self._engine.ted.lsps.get(name)) is None:
                return f"LSP {name} is down"
            free = max(0, lsp.bandwidth_bps - self._requests.used_bps(name))
            if (missing := needed - free) > 0:
                return (
                    f"LSP {name} has {format_rate(free)} free, and "
                    f"{format_rate(needed)} is needed: "
                    f"{format_rate(missing)} is missing"
                )
        return None

    def _holdings(self) -> Iterator[tuple[Request, Path]]:
        """What is reserved, as if every request that the policy has placed had its own LSP."""
        for name, lsp in self._engine.ted.lsps.items():
            if name in self._configured:
                yield replace(lsp.request, name=f"\0{name}"), lsp.path  # No request's name.
            elif lsp.request.is_reduced:
                yield lsp.request, lsp.path
            else:
                for request in self._requests.on_lsp(name):
                    lsps = self._requests[request.name].lsps
                    if len(lsps) == 1:
                        yield request, lsp.path
                    elif self._requests.is_parallel(lsps):
                        yield replace(request, name=name), lsp.path
                    elif name == lsps[0] and (path := self._requests.path(request.name)):
                        yield request, path


def parallel_fault(lsps: Sequence[Request]) -> str | None:
    """Why these LSPs could not share traffic, or None if they could."""
    first, names = lsps[0], [lsp.name for lsp in lsps]
    if len(lsps) > HASH_BUCKETS:
        return f"a router divides traffic over at most {HASH_BUCKETS} LSPs"
    for lsp in lsps[1:]:
        both = f"LSPs {first.name} and {lsp.name}"
        if names.count(lsp.name) > 1:
            return f"LSP {lsp.name} is named twice"
        if (lsp.source, lsp.destination) != (first.source, first.destination):
            return f"{both} cannot share traffic, since they do not have the same two ends"
        if bool(lsp.constraints.load_share) != bool(first.constraints.load_share):
            return f"{both} share traffic, so give `load_share` to both or to neither"
    return None


def chain_fault(
    request: Request, lsps: Sequence[Request], php: bool, diffserv: DiffServ
) -> str | None:
    """Why a request could never use these LSPs, as a chain or in parallel, or None if it could."""
    if fault := pair_fault(request, lsps):
        return fault
    if are_parallel(lsps):
        faults = (chain_fault(request, [lsp], php, diffserv) for lsp in lsps)
        return parallel_fault(lsps) or next(filter(None, faults), None)
    junctions = [request.source]
    for lsp in lsps:
        if lsp.source != junctions[-1]:
            return f"LSP {lsp.name} starts at {lsp.source}, not at {junctions[-1]}"
        if lsp.destination in junctions:
            return f"LSP {lsp.name} leads back to {lsp.destination}"
        if lsp.traffic_class is not request.traffic_class and diffserv == "l-lsp":
            theirs, ours = lsp.traffic_class.value, request.traffic_class.value
            return (
                f"LSP {lsp.name} is of class {theirs}, and {request.name} of class {ours}; "
                "only under `diffserv: e-lsp` does an LSP carry several classes"
            )
        if lsp.holding > request.holding:
            return f"LSP {lsp.name} holds priority {lsp.holding}, below that of {request.name}"
        if fault := protection_fault(lsp, request):
            return f"LSP {lsp.name} {fault}, so {request.name} would not be protected as it asks"
        if request.police:
            return f"what rides LSP {lsp.name} is policed only as a whole; put `police` on the LSP"
        if request.constraints.auto_bandwidth:
            return f"LSP {lsp.name} is resized only as a whole; put `auto_bandwidth` on the LSP"
        junctions.append(lsp.destination)
    if junctions[-1] != request.destination:
        return f"LSP {lsps[-1].name} ends at {junctions[-1]}, not at {request.destination}"
    if unmet := unmet_by(lsps, request):
        names = " and ".join(f"LSP {lsp.name}" for lsp in lsps)
        return f"{request.name} needs a path that {unmet}; give that constraint to {names} too"
    if len(lsps) > 1 and not php:
        return "a chain of LSPs needs penultimate-hop popping"
    return None
