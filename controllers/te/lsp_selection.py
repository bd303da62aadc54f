"""JOINED: Routes for requests over the LSPs that the user has configured.

Which LSPs a new request is to ride.

A request rides configured LSPs if a chain of them has room. Otherwise it gets an LSP of its own or,
under a rule for LSP set-up, goes hop by hop or shares an LSP with others between the same routers.
A two-way request is two requests, one for each direction, on the two LSPs of a pair.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from controllers.errors import InputError, unknown
from controllers.lsp import Request
from controllers.policy import Learner, Reject
from controllers.signalling.ftn import LspChain
from controllers.tables import Fec
from controllers.te.engine import Engine
from controllers.te.pairing import Pairing
from controllers.te.requests import CarriedRequest, RequestTable, suits
from controllers.te.trunks import Trunks
from controllers.topology import Path
from controllers.units import format_rate


class Chains:
    """`configured` has the names of those LSPs, and is kept up to date by its owner."""

    def __init__(self, engine: Engine, requests: RequestTable, configured: Collection[str]) -> None:
        self._engine = engine
        self._requests = requests
        self._configured = configured

    def find(self, request: Request) -> LspChain | None:
        """The fewest LSPs, and then hops, that have room and treat the request well enough."""
        particular = request.explicit_path or request.police or not request.bandwidth_bps
        if particular or not self._configured:
            return None
        leaving: defaultdict[str, list[Request]] = defaultdict(list)
        for record in map(self._engine.admitted.__getitem__, self._configured):
            leaving[record.request.source].append(record.request)
        frontier: list[tuple[int, int, LspChain, tuple[str, ...]]] = [(0, 0, (), (request.source,))]
        settled: set[str] = set()
        fewest = len(self._configured)  # Of the chains found so far: no longer one is of use.
        while frontier:
            count, hops, legs, routers = heapq.heappop(frontier)
            if routers[-1] == request.destination:
                return legs
            if routers[-1] in settled or (legs and not self._engine.signalling.php):
                continue
            settled.add(routers[-1])
            for lsp in leaving[routers[-1]] if count < fewest else ():
                if not suits(lsp, request) or self.shortage(request, [lsp.name]):
                    continue
                path = self._engine.ted.lsps[lsp.name].path
                if not set(routers).intersection(path.routers[1:]):
                    chain, onward = (*legs, lsp.name), routers + path.routers[1:]
                    heapq.heappush(frontier, (count + 1, hops + path.hops, chain, onward))
                    if lsp.destination == request.destination:
                        fewest = count + 1
        return None

    def check(self, request: Request, legs: Sequence[str]) -> None:
        """Raise `InputError` unless these LSPs lead from the request's ingress to its egress."""
        for name in legs:
            if name not in self._configured:
                raise InputError(unknown("configured LSP", name, self._configured))
        lsps = [self._engine.admitted[name].request for name in legs]
        if fault := chain_fault(request, lsps, self._engine.signalling.php):
            raise InputError(fault)

    def shortage(self, request: Request, legs: Sequence[str]) -> str | None:
        """Why these LSPs cannot take the request now, or None if they can."""
        for name in legs:
            if (lsp := self._engine.ted.lsps.get(name)) is None:
                return f"LSP {name} is down"
            free = max(0, lsp.bandwidth_bps - self._requests.used_bps(name))
            if (missing := request.bandwidth_bps - free) > 0:
                return (
                    f"LSP {name} has {format_rate(free)} free, and "
                    f"{format_rate(request.bandwidth_bps)} is needed: "
                    f"{format_rate(missing)} is missing"
                )
        return None


def chain_fault(request: Request, lsps: Sequence[Request], php: bool) -> str | None:
    """What keeps a request from ever riding these LSPs, one after the other, if anything."""
    if request.two_way and len(lsps) > 1:
        return "a two-way request rides one LSP pair, and not a chain"
    if request.two_way and not lsps[0].two_way:
        return f"LSP {lsps[0].name} is one-way, and a two-way request needs an LSP pair"
    junctions = [request.source]
    for lsp in lsps:
        if lsp.source != junctions[-1]:
            return f"LSP {lsp.name} starts at {lsp.source}, not at {junctions[-1]}"
        if lsp.destination in junctions:
            return f"LSP {lsp.name} leads back to {lsp.destination}"
        if lsp.traffic_class is not request.traffic_class:
            theirs, ours = lsp.traffic_class.value, request.traffic_class.value
            return f"LSP {lsp.name} is of class {theirs}, and {request.name} of class {ours}"
        if lsp.holding > request.holding:
            return f"LSP {lsp.name} holds priority {lsp.holding}, below that of {request.name}"
        if request.protect and not lsp.protect:
            return f"LSP {lsp.name} is not protected, so {request.name} would not be"
        if request.police:
            return f"what rides LSP {lsp.name} is policed only as a whole; put `police` on the LSP"
        junctions.append(lsp.destination)
    if junctions[-1] != request.destination:
        return f"LSP {lsps[-1].name} ends at {junctions[-1]}, not at {request.destination}"
    if len(lsps) > 1 and not php:
        return "a chain of LSPs needs penultimate-hop popping"
    return None


class LspSelection:
    """`configured` has the names of the configured LSPs, and is kept up to date by its owner."""

    def __init__(
        self,
        engine: Engine,
        requests: RequestTable,
        configured: Collection[str],
        trunks: Trunks | None,
    ) -> None:
        self.chains = Chains(engine, requests, configured)
        self._pairing = Pairing(engine, requests, configured)
        self._engine = engine
        self._requests = requests
        self._configured = configured
        self._trunks = trunks

    def carry(self, request: Request, fecs: Sequence[Fec], via: tuple[str, ...]) -> Reject | None:
        """Put a request on LSPs and into the table, or change nothing."""
        if request.two_way:
            return self._carry_both_ways(request, fecs, via)
        (fec,) = fecs
        if via and (shortage := self.chains.shortage(request, via)):
            return Reject(shortage)
        engine, learner = self._engine, self._engine.policy
        if legs := via or self.chains.find(request):
            engine.map_fec(fec, legs)
            self._requests.enter(CarriedRequest(request, fec, legs))
            return None
        if isinstance(learner, Learner):
            learner.arrived(request, engine.ted, self._holdings, engine.network.random)
        refusal = (self._trunks.carry if self._trunks else self._carry_alone)(request, fec)
        if refusal and isinstance(learner, Learner):
            learner.refused(request.name)
        return refusal

    def _carry_alone(self, request: Request, fec: Fec) -> Reject | None:
        refusal = self._requests.place_alone(request, fec, "own")
        self._engine.counters.routed += 1
        self._engine.counters.signalling += self._engine.policy.labelled and refusal is None
        return refusal

    def _carry_both_ways(
        self, request: Request, fecs: Sequence[Fec], via: Sequence[str]
    ) -> Reject | None:
        engine = self._engine
        if pair := self._pairing.find(request, via):
            steer = {fec: (lsp,) for fec, lsp in zip(fecs, pair.names, strict=True)}
            engine.signalling.signal([], steer, engine.now)
            self._requests.enter_both(request, fecs, pair)
            return None
        if self._pairing.is_binding(request, via):
            return self._pairing.refusal(request, via)
        pays = not self._trunks or any(map(self._trunks.pays_alone, request.ways))
        refusal = self._requests.place_pair(request, fecs, "own" if pays else "hop_by_hop")
        engine.counters.routed += 1
        engine.counters.signalling += pays and engine.policy.labelled and refusal is None
        return refusal and self._pairing.refusal(request, via, own=refusal)

    def _holdings(self) -> Iterator[tuple[Request, Path]]:
        """What is reserved, as if every request that the policy has placed had its own LSP."""
        for name, lsp in self._engine.ted.lsps.items():
            if name in self._configured:
                yield replace(lsp.request, name=f"\0{name}"), lsp.path  # No request's name.
            elif lsp.request.is_reduced:
                yield lsp.request, lsp.path
            else:
                for rider in self._requests.on_lsp(name):
                    yield rider, lsp.path
