"""When a policy that reviews all the LSPs is asked: a while after something has changed."""

from controllers.decisions import review
from controllers.engine import Engine
from controllers.lsp import Lsp
from controllers.policies.reviewing import Reviewer


class Reviews:
    def __init__(self, engine: Engine, policy: Reviewer) -> None:
        self.next_timer: float | None = None
        self._engine = engine
        self._policy = policy
        self._noticed = engine.ledger.version, engine.ledger.failed_links
        self._reviewed: tuple[dict[str, Lsp], frozenset[int]] | None = None
        policy.prepare()

    def notice(self) -> None:
        """Call it after anything that may have changed the ledger."""
        ledger = self._engine.ledger
        before, self._noticed = self._noticed, (ledger.version, ledger.failed_links)
        if self.next_timer is None and before != self._noticed:
            self.next_timer = self._engine.now + self._policy.delay_s

    def advance(self, now: float) -> None:
        if self.next_timer is None or now < self.next_timer:
            return
        self.next_timer = None
        engine = self._engine
        state = dict(engine.ledger.lsps), engine.ledger.failed_links
        if state != self._reviewed:  # A measurement changes the ledger too.
            self._reviewed = state
            engine.move(review(self._policy, engine.topology, engine.network, engine.waiting))
