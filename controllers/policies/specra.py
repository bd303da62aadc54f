"""SPeCRA, from the TEAM paper of Scoglio, Anjali, de Oliveira, Akyildiz and Uhl.

Route with one scheme. Meanwhile, try each candidate scheme on the same requests, each on its own
copy of the TE database. After a control interval, change to the candidate that rejected the fewest,
if it beat the present scheme by more than the filter Q. Q grows while the present scheme is the
better one, so that noise does not replace it.
"""

import copy
import random
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass

from controllers.loading.spec import PolicySpec, describe_failure
from controllers.lsp import Request
from controllers.network import Network
from controllers.policies.base import (
    Decision,
    Holdings,
    Learner,
    PairPolicy,
    Reject,
    Reviewer,
    Watcher,
)
from controllers.te.decisions import decide
from controllers.ted import Scope, TeDatabase


@dataclass
class _Trial:
    ted: TeDatabase
    refusals: int = 0


@dataclass
class Specra(Learner):
    routing: Sequence[PolicySpec] = tuple(PolicySpec(n, n) for n in ("cspf", "widest", "utility"))
    review_every: int = 200  # T in the paper: the control interval, in requests
    candidates: int | None = None  # How many other schemes R(a, b) draws each time; all if None.

    def __post_init__(self) -> None:
        if (
            not self.routing
            or self.review_every < 1
            or (self.candidates is not None and self.candidates < 1)
        ):
            raise ValueError("`routing`, `review_every` and `candidates` each need at least one")
        self._schemes = [spec.create() for spec in self.routing]
        self._trial_schemes = [spec.create() for spec in self.routing]
        for spec, scheme in zip(self.routing, self._schemes, strict=True):
            if isinstance(scheme, PairPolicy):
                raise ValueError(f"{spec.label} chooses among LSP pairs, and is no routing scheme")
            if scheme.overbook or isinstance(scheme, Learner):
                raise ValueError(f"{spec.label} is not a routing scheme that refuses when full")
            if isinstance(scheme, Watcher):
                raise ValueError(f"{spec.label} is not a routing scheme: it acts on measured loads")
            if isinstance(scheme, Reviewer):
                raise ValueError(f"{spec.label} is not a routing scheme: it acts between requests")
        self.usage = Counter()
        self.filter = 0.0
        self._current = 0
        self._trials: dict[int, _Trial] = {}
        self._start: TeDatabase | None = None
        self._seen = 0
        self._lifetime = 1
        self._pending_releases: deque[tuple[int, str]] = deque()

    @property
    def scheme(self) -> str:
        return self.routing[self._current].label

    def place(self, network: Network, request: Request) -> Decision:
        scheme = self._schemes[self._current]
        try:
            return scheme.place(network, request)
        except Exception as error:
            raise ValueError(describe_failure(error, type(scheme))) from None

    def compare(self, rejection: dict[int, float]) -> None:
        """Keep or change the scheme. `rejection` has each scheme's ratio, by its position."""
        own = rejection[self._current]
        best_other = min((i for i in rejection if i != self._current), key=rejection.__getitem__)
        if own - self.filter > rejection[best_other]:
            self._current, self.filter = best_other, 0.0
        else:
            self.filter += (rejection[best_other] - own) / 2

    def arrived(
        self, request: Request, ted: TeDatabase, holdings: Holdings, rng: random.Random
    ) -> None:
        if self._seen == self.review_every:
            self.compare({i: trial.refusals / self._seen for i, trial in self._trials.items()})
            self._seen = 0
        self.usage[self.scheme] += 1
        if len(self._schemes) == 1:
            return
        if not self._seen:
            self._start_interval(ted, holdings, rng)
        self._seen += 1
        while self._pending_releases and self._pending_releases[0][0] <= self._seen:
            self.ended(self._pending_releases.popleft()[1])
        for index, trial in self._trials.items():
            trial.ted.failed_links, trial.ted.measured = ted.failed_links, ted.measured
            if trial.ted.metrics != ted.metrics:
                trial.ted.set_metrics(ted.metrics)
            view = Network(trial.ted, rng, {request.name: None}, Scope(request.traffic_class))
            lsps = decide(self._trial_schemes[index], ted.topology, view, request)
            if isinstance(lsps, Reject):
                trial.refusals += 1
            else:
                for lsp in lsps:
                    trial.ted.add(lsp)

    def refused(self, name: str) -> None:
        """A rejected request is never released, so the trials release it after a mean lifetime."""
        if self._trials:
            self._pending_releases.append((self._seen + self._lifetime, name))

    def ended(self, name: str) -> None:
        for trial in self._trials.values():
            trial.ted.discard(name)

    def _start_interval(self, ted: TeDatabase, holdings: Holdings, rng: random.Random) -> None:
        start = self._start = self._start or TeDatabase(ted.topology, ted.limits)
        start.become(holdings())
        others = [index for index in range(len(self._schemes)) if index != self._current]
        if self.candidates and self.candidates < len(others):
            others = sorted(rng.sample(others, self.candidates))
        self._trials = {index: _Trial(copy.deepcopy(start)) for index in (self._current, *others)}
        self._lifetime = max(1, len(start.lsps))  # In arrivals, by Little's law.
        self._pending_releases.clear()
