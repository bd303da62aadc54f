"""The broker of a policy whose agents decide. It passes orders on, and follows their reports.

It tells an agent nothing of the ledger. One that has started afresh gets back its own last reports.
"""

import re
from collections import Counter, deque
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from controllers.errors import InputError, LabError, Refused, unknown
from controllers.loading.spec import PolicySpec
from controllers.lsp import Lsp, Request
from controllers.measurement.counters import Reading
from controllers.policy import Reject
from controllers.signalling.agents import orders
from controllers.signalling.agents.orders import Answered, LspState, Question, Report
from controllers.signalling.agents.policy import agent_config
from controllers.signalling.agents.transport import AgentTransport, SimulatedTransport
from controllers.tables import Fec
from controllers.te.admission import AdmissionControl
from controllers.te.mirror import Mirror
from controllers.te.notifications import Notification
from controllers.te.requests import CarriedRequest, Listener
from controllers.topology import Path
from controllers.units import earliest

Then = Callable[[Reject | None], None]
"""Is told the outcome, which may be before or after the call that asked for it returns."""


@dataclass(frozen=True)
class _Pending:
    router: str
    fec: Fec | None
    then: Then


class Delegator(AdmissionControl):
    """Set `transport` before the first order, or the agents are simulated.

    `submit` and its like return at once. The methods of its base wait for the agents' answer.
    """

    engine: Mirror
    _engine_class = Mirror

    def _begin(self, policy: PolicySpec, php: bool, scale: float) -> None:
        self.outcomes: Counter[tuple[str, bool]] = Counter()
        """The requests at each ingress, by whether they were admitted."""
        self.conflicts: deque[str] = deque(maxlen=100)
        """What agents agreed and the engine refused, though its links were up."""
        self._config = agent_config(self.engine.topology, policy, php, scale)
        self._agreed: dict[str, LspState] = {}
        self._held_back: dict[str, None] = {}
        self._pending: dict[Question, _Pending] = {}

    @cached_property
    def transport(self) -> AgentTransport:
        assert self._config
        return SimulatedTransport(self._config)

    @property
    def waiting(self) -> bool:
        return bool(self._pending)

    def submit(self, request: Request, fec: Fec, via: Sequence[str], then: Then) -> None:
        if request.name in self.requests:
            raise InputError(f"there is already a request named {request.name!r}")
        if why := _beyond_agents(request, via):
            then(self.refuse(request, Reject(why)))
        else:
            self._ask(orders.Admit(request, via[0] if via else None), request.source, fec, then)

    def submit_lsp(self, request: Request, fec: Fec, then: Then) -> None:
        name = request.name
        if name in self.engine.admitted or self._configuring(name):
            raise InputError(f"there is already an LSP named {name!r}")
        _check_name(name)
        if why := _beyond_agents(request):
            then(Reject(why))
        else:
            self._ask(orders.Configure(request), request.source, fec, then)

    def submit_move(self, name: str, path: Path | Sequence[str], then: Then) -> None:
        lsp = self.engine.find(name).request
        routers = path.routers if isinstance(path, Path) else tuple(path)
        if fault := self.engine.topology.route_fault(routers, lsp.source, lsp.destination):
            raise InputError(fault)
        self._ask(orders.Reroute(name, routers), lsp.source, None, then)

    def submit_removal(self, name: str, then: Then) -> None:
        """Of any LSP, the agents' own too."""
        if early := self._configuring(name):
            source = early.router
        else:
            source = self.engine.find(name).request.source
        self.requests.require_empty(name)
        self._ask(orders.Remove(name), source, None, then)

    def head_of(self, name: str) -> str | None:
        """Where an LSP starts, if it is configured or about to be."""
        if name in self.configured:
            return self.engine.admitted[name].request.source
        return early.router if (early := self._configuring(name)) else None

    def await_answers(self) -> None:
        while self._pending:
            if not (reports := self.transport.await_reports()):
                routers = sorted({pending.router for pending in self._pending.values()})
                raise LabError(f"the agent of {', '.join(routers)} does not answer")
            self._follow(reports)

    def request(
        self, request: Request, fec: Fec, via: Sequence[str] = (), back: Fec | None = None
    ) -> CarriedRequest | Reject:
        _check_name(request.name)
        if via:
            self._selection.chains.check(request, via)
        refusal = self._await(lambda then: self.submit(request, fec, via, then))
        return refusal or self.requests[request.name]

    def refuse(self, request: Request, refusal: Reject) -> Reject:
        self.outcomes[request.source, False] += 1
        return super().refuse(request, refusal)

    def release(self, name: str) -> None:
        router = self.requests[name].request.source
        super().release(name)
        self.transport.order(router, orders.Release(name))

    def add_lsp(self, request: Request, fec: Fec, back: Fec | None = None) -> Lsp | Reject:
        refusal = self._await(lambda then: self.submit_lsp(request, fec, then))
        return refusal or self._placed(request.name)

    def resize_lsp(self, name: str, bandwidth_bps: int) -> Reject | None:
        source = self.engine.find(name).request.source
        self.requests.require_fit(name, bandwidth_bps)
        order = orders.Resize(name, bandwidth_bps)
        return self._await(lambda then: self._ask(order, source, None, then))

    def reroute_lsp(self, name: str, path: Path | Sequence[str]) -> Lsp | Reject:
        return self._await(lambda then: self.submit_move(name, path, then)) or self._placed(name)

    def remove_lsp(self, name: str) -> None:
        if name not in self.engine.admitted:
            raise InputError(unknown("LSP", name, self.engine.admitted))
        if refusal := self._await(lambda then: self.submit_removal(name, then)):
            raise Refused(refusal.reason)

    def set_failed_links(self, links: Collection[int]) -> None:
        super().set_failed_links(links)
        # An agent may miss a short failure, and then what it has agreed still stands.
        down = (name for name in self._agreed if name not in self.engine.ted.lsps)
        self._held_back |= dict.fromkeys(down)
        self.transport.sense(links)
        self._follow(self.transport.reports(self.engine.now))

    def measured(self, readings: Sequence[Reading], now: float | None = None) -> None:
        super().measured(readings, now)
        for reading in readings:
            self.transport.sense(self.engine.ted.failed_links, reading)

    @property
    def next_timer(self) -> float | None:
        theirs = self.transport.next_timer(self.engine.now, self.waiting)
        return earliest((theirs, self.engine.next_timer))

    def advance(self, now: float) -> None:
        super().advance(now)
        if reports := self.transport.reports(now):
            self._follow(reports)

    def recall(self, configured: dict[str, Fec], requests: Sequence[CarriedRequest]) -> None:
        super().recall(configured, requests)
        engine = self.engine
        for name, record in engine.admitted.items():
            lsp, labels = engine.ted.lsps.get(name), engine.signalling.labelling(name).labels
            route = tuple(arc.index for arc in lsp.path) if lsp else None
            self._agreed[name] = LspState(record.request, name in configured, route, labels)

    def what_if_copy(self, listener: Listener) -> AdmissionControl:
        raise InputError(
            "a what-if needs the whole state in one place, and this policy's is spread over its "
            "agents; try the change in a second lab, with --lab NAME and --dataplane sim"
        )

    def _ask(self, question: Question, router: str, fec: Fec | None, then: Then) -> None:
        self._pending[question] = _Pending(router, fec, then)
        self.transport.order(router, question)

    def _await(self, submit: Callable[[Then], None]) -> Reject | None:
        outcomes: list[Reject | None] = []
        submit(outcomes.append)
        self.await_answers()
        return outcomes[0]

    def _placed(self, name: str) -> Lsp | Reject:
        if lsp := self.engine.ted.lsps.get(name):
            return lsp
        return Reject(f"LSP {name} is down, and will be as asked when it has a path again")

    def _configuring(self, name: str) -> _Pending | None:
        for question, pending in self._pending.items():
            if isinstance(question, orders.Configure) and question.request.name == name:
                return pending
        return None

    def _follow(self, reports: Sequence[Report]) -> None:
        for report in reports:
            with self._settling():
                self._take(report)
        for name in list(self._held_back):
            with self._settling():
                self._install(name)

    def _take(self, report: Report) -> None:
        if isinstance(report, Answered):
            self._answered(report)
        elif isinstance(report, LspState):
            self._agree(report)
        elif isinstance(report, orders.Released):
            # The broker knows already, unless it was restarted between the order and the store.
            name = report.request
            if name in self.requests and self.requests[name].request.source == report.router:
                super().release(name)
        elif isinstance(report, orders.Removed):
            self._held_back.pop(report.lsp, None)
            if self._agreed.pop(report.lsp, None):
                self.configured.pop(report.lsp, None)
                self.engine.release(report.lsp)
        elif isinstance(report, orders.LeaseExpired):
            agreed = self._agreed.get(report.lsp)
            path = self.engine.path_of(agreed) if agreed else None
            hops = zip(path.routers[1:], agreed.labels, strict=False) if agreed and path else ()
            if agreed and (report.router, report.label) in hops:
                why = f"its lease ran out at {report.router}"
                self._agree(replace(agreed, route=None, labels=(), why=why))
        else:
            self._welcome(report)

    def _agree(self, agreed: LspState) -> None:
        name, fecs = agreed.request.name, []
        if agreed.configured and name not in self.configured:
            pending = self._configuring(name)
            if pending is None or pending.fec is None:  # Whoever asked for it has gone.
                self.transport.order(agreed.request.source, orders.Remove(name))
                return
            self.configured[name] = pending.fec
            fecs.append(pending.fec)
        self._agreed[name] = agreed
        if (fault := self._install(name, *fecs)) and not self._crosses_failure(agreed):
            self.conflicts.append(f"LSP {name}: {fault}")

    def _install(self, name: str, *fecs: Fec) -> str | None:
        self._held_back.pop(name, None)
        if fault := self.engine.adopt(self._agreed[name], *fecs):
            self._held_back[name] = None
        return fault

    def _crosses_failure(self, agreed: LspState) -> bool:
        return not all(map(self.engine.network.is_up, self.engine.path_of(agreed) or ()))

    def _answered(self, answer: Answered) -> None:
        question, counters = answer.question, self.engine.counters
        refusal = Reject(answer.refusal) if answer.refusal else None
        if (pending := self._pending.pop(question, None)) is None:
            if isinstance(question, orders.Admit) and not refusal:  # Whoever asked for it has gone.
                self.transport.order(question.request.source, orders.Release(question.request.name))
            return
        if isinstance(question, orders.Admit) and refusal:
            self.refuse(question.request, refusal)
        elif isinstance(question, orders.Admit):
            assert pending.fec
            self.engine.map_fec(pending.fec, (answer.lsp,))
            self.requests.enter(CarriedRequest(question.request, pending.fec, (answer.lsp,)))
            self.outcomes[pending.router, True] += 1
            counters.requests += 1
            counters.routed += answer.signalled
            counters.signalling += answer.signalled
            self.requests.tell("placed", question.request.name)
        elif isinstance(question, orders.Configure) and refusal:
            self._listener.lsp(Notification("rejected", question.request.name, why=refusal.reason))
        pending.then(refusal)

    def _welcome(self, born: orders.Started) -> None:
        if born.boot:
            self._listener.agent_restarted(born.router)
        own = tuple(each for each in self._agreed.values() if each.request.source == born.router)
        riders = {
            request.name: (agreed.request.name, request.bandwidth_bps)
            for agreed in own
            for request in self.requests.on_lsp(agreed.request.name)
        }
        self.transport.order(born.router, orders.Restore(born.boot, own, riders))
        for question, pending in list(self._pending.items()):
            if pending.router == born.router:
                self.transport.order(born.router, question)


def _check_name(name: str) -> None:
    if re.fullmatch(r"auto-\d+@.*", name):
        raise InputError(f"names such as {name!r} are kept for the LSPs that agents make")


def _beyond_agents(request: Request, via: Sequence[str] = ()) -> str | None:
    if request.protect:
        return "agents set up no bypasses, so they cannot protect it"
    if request.two_way:
        return "agents reserve one way at a time, so they cannot promise both or neither"
    return "agents put a request on one LSP, and not on a chain" if len(via) > 1 else None
