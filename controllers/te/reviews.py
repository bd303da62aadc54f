"""When the engine calls a policy between requests: to review, to watch, or to be notified."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from controllers.lsp import Lsp, Request
from controllers.measurement.counters import Reading
from controllers.policy import Action, Notification, Policy, Reviewer, Watcher
from controllers.te.actions import Actions
from controllers.te.decisions import failure
from controllers.te.engine import Engine
from controllers.te.notifications import Listener

T = TypeVar("T")


class Reviews:
    """Has a `Reviewer` look over all the LSPs, a while after something has changed."""

    def __init__(self, engine: Engine, policy: Reviewer, actions: Actions) -> None:
        self.next_timer: float | None = None
        self._engine = engine
        self._policy = policy
        self._actions = actions
        self._seen = engine.ted.version, engine.ted.failed_links
        self._reviewed: tuple[dict[str, Lsp], frozenset[int], object] | None = None
        policy.prepare()

    def expect(self, requests: Sequence[Request]) -> None:
        policy, network = self._policy, self._engine.network
        _calling(policy, "before a traffic matrix", lambda: policy.expect(network, requests))

    def schedule(self) -> None:
        """Call this after anything that may have changed the TE database."""
        ted = self._engine.ted
        before, self._seen = self._seen, (ted.version, ted.failed_links)
        if self.next_timer is None and before != self._seen:
            self.next_timer = self._engine.now + self._policy.delay_s

    def advance(self, now: float) -> None:
        if self.next_timer is None or now < self.next_timer:
            return
        self.next_timer = None
        engine, policy = self._engine, self._policy
        state = dict(engine.ted.lsps), engine.ted.failed_links, engine.ted.metrics
        if state != self._reviewed:  # A measurement also changes the version, but needs no review.
            self._reviewed = state
            self._actions.carry_out(
                _asking(
                    policy, "in a review", lambda: policy.review(engine.network, engine.waiting)
                )
            )


class LoadReviews:
    """Shows a `Watcher` each reading of the links' loads, and does what it asks for."""

    def __init__(self, engine: Engine, policy: Watcher, actions: Actions, scale: float) -> None:
        self._engine = engine
        self._policy = policy
        self._actions = actions
        self._scale = scale
        self._to_skip = 2  # The first readings on real packets are from before the traffic began.

    def review(self, reading: Reading) -> None:
        if self._to_skip:
            self._to_skip -= 1
            return
        policy, network = self._policy, self._engine.network
        loads = [None if rate is None else rate * self._scale for rate in reading.rates_bps]
        self._actions.carry_out(
            _asking(policy, "on a measurement", lambda: policy.watch(network, loads))
        )


class PolicyListener(Listener):
    """Passes everything on to a listener, and the notifications to a policy too."""

    def __init__(self, listener: Listener, policy: Policy) -> None:
        self._listener = listener
        self._policy = policy
        for name in vars(Listener).keys() - vars(PolicyListener).keys():
            if not name.startswith("_"):
                setattr(self, name, getattr(listener, name))

    def request(self, notification: Notification) -> None:
        self._listener.request(notification)
        self._notify(notification)

    def lsp(self, notification: Notification) -> None:
        self._listener.lsp(notification)
        self._notify(notification)

    def _notify(self, notification: Notification) -> None:
        when = f"when notified of {notification.name}"
        _calling(self._policy, when, lambda: self._policy.notified(notification))


def _calling(policy: Policy, when: str, call: Callable[[], T]) -> T:
    try:
        return call()
    except (Exception, SystemExit) as error:
        raise failure(policy, when, error) from None


def _asking(policy: Policy, when: str, ask: Callable[[], Iterable[Action] | None]) -> list[Action]:
    """A method that returns nothing has nothing to do."""
    return _calling(policy, when, lambda: list(ask() or ()))
