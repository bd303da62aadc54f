"""When a policy that reviews all the LSPs is asked: a while after something has changed."""

from controllers.lsp import Lsp
from controllers.policy import Reviewer
from controllers.te.decisions import review
from controllers.te.engine import Engine


class Reviews:
    def __init__(self, engine: Engine, policy: Reviewer) -> None:
        self.next_timer: float | None = None
        self._engine = engine
        self._policy = policy
        self._noticed = engine.ted.version, engine.ted.failed_links
        self._reviewed: tuple[dict[str, Lsp], frozenset[int]] | None = None
        policy.prepare()

    def notice(self) -> None:
        """Call it after anything that may have changed the ledger."""
        ted = self._engine.ted
        before, self._noticed = self._noticed, (ted.version, ted.failed_links)
        if self.next_timer is None and before != self._noticed:
            self.next_timer = self._engine.now + self._policy.delay_s

    def advance(self, now: float) -> None:
        if self.next_timer is None or now < self.next_timer:
            return
        self.next_timer = None
        engine = self._engine
        state = dict(engine.ted.lsps), engine.ted.failed_links
        if state != self._reviewed:  # A measurement changes the ledger too.
            self._reviewed = state
            engine.move(review(self._policy, engine.topology, engine.network, engine.waiting))
