"""The timeline of a policy whose agents decide, where outcomes come after a while."""

from collections.abc import Callable
from functools import cached_property, partial

from controllers.errors import InputError
from controllers.loading.spec import PolicySpec
from controllers.lsp import Request
from controllers.policy import Reject
from controllers.signalling.agents.policy import is_distributed
from controllers.te.delegation import Delegator, Then
from experiments.run.timeline import Timeline
from experiments.scenario.flows import next_fec
from experiments.scenario.model import Flow, LinkEvent, LspEvent, RerouteEvent


def timeline_class(policy: PolicySpec) -> type[Timeline]:
    return Negotiation if is_distributed(policy) else Timeline


class Negotiation(Timeline):
    admission: Delegator
    _broker_class = Delegator

    @cached_property
    def _undecided(self) -> dict[str, Flow]:
        return {}

    @cached_property
    def _put_off(self) -> list[RerouteEvent | LspEvent]:
        """Events that wait for the agents' answer to a request."""
        return []

    def step(self, now: float, start: Callable[[Flow], None] = lambda flow: None) -> None:
        self._start = start
        super().step(now, start)
        for event in [event for event in self._put_off if not self._must_wait(event)]:
            self._put_off.remove(event)
            self._happen(event)
        while self.admission.conflicts:
            self._recorder.warn(
                f"The engine refused what agents agreed: {self.admission.conflicts.popleft()}."
            )

    def await_answers(self) -> None:
        """Have what the last step asked for decided, while its clock stands still."""
        self.admission.await_answers()
        self._recorder.stepped(0.0)

    def _admit(self, flow: Flow, back: Flow | None = None) -> None:
        self._undecided[flow.name] = flow
        self.admission.submit(flow.request, flow.fec, flow.via, partial(self._answered, flow))

    def _answered(self, flow: Flow, refusal: Reject | None) -> None:
        del self._undecided[flow.name]
        if flow.tcp and not refusal:
            self.admission.engine.igp.route_to(flow.request.source)
        self._decided([flow], not refusal, self._start)

    def _configure(self, request: Request) -> None:
        fec, *_ = [next_fec(self._fecs, way.destination) for way in request.ways]
        self._try(
            partial(self.admission.submit_lsp, request, fec), f"LSP {request.name} was not set up"
        )

    def _remove(self, event: LspEvent) -> None:
        if self.admission.head_of(event.name):
            failure = f"LSP {event.name} was not removed at {event.at_s:g} s"
            self._try(partial(self.admission.submit_removal, event.name), failure)

    def _happen(self, event: LinkEvent | RerouteEvent | LspEvent) -> None:
        if not isinstance(event, LinkEvent) and self._must_wait(event):
            self._put_off.append(event)
        elif not isinstance(event, RerouteEvent):
            super()._happen(event)
        elif event.flow in self.running:
            (lsp,) = self.admission.requests[event.flow].lsps
            failure = f"Flow {event.flow} was not rerouted at {event.at_s:g} s"
            self._try(partial(self.admission.submit_move, lsp, event.path), failure)

    def _must_wait(self, event: RerouteEvent | LspEvent) -> bool:
        """A reroute waits for its flow, and a removal for those that were to have left by then."""
        if isinstance(event, RerouteEvent):
            return event.flow in self._undecided
        source = None if event.request else self.admission.head_of(event.name)
        return source is not None and any(
            flow.request.source == source and flow.stop_s <= event.at_s
            for flow in (*self._undecided.values(), *self.running.values())
        )

    def _try(self, submit: Callable[[Then], None], failure: str) -> None:
        def then(refusal: Reject | None) -> None:
            if refusal:
                self._recorder.warn(f"{failure}: {refusal.reason}.")

        try:
            submit(then)
        except InputError as error:
            then(Reject(str(error)))
