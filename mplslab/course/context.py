"""What all checks of one `exercise check` share: the seed, the limits and the runners."""

import secrets
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

from controllers.errors import SetupError
from experiments.progress import Observer
from experiments.run.runner import Runner, RunOptions, open_runner
from mplslab.course.confinement import ResourceLimits

ATTEMPTS = 3
"""How often a measurement is tried, since a busy machine can spoil it."""


def fresh_seed() -> int:
    return secrets.randbelow(10**9)


@dataclass
class CheckContext:
    """With `unconfined`, submitted code runs even where this machine cannot confine it."""

    options: RunOptions = field(default_factory=RunOptions)
    seed: int = field(default_factory=fresh_seed)
    unconfined: bool = False
    limits: ResourceLimits = field(default_factory=ResourceLimits)
    observer: Observer = field(default_factory=Observer)
    _runners: dict[RunOptions, Runner | SetupError] = field(default_factory=dict)
    _stack: ExitStack = field(default_factory=ExitStack)

    def on(self, dataplane: str | None) -> "CheckContext":
        """The same context, for an exercise whose real packets need one dataplane."""
        if dataplane is None or self.options.simulated:
            return self
        return replace(self, options=replace(self.options, dataplane=dataplane))

    def runner(self) -> Runner:
        """The runner for real packets. It is opened when the first exercise needs it."""
        if self.options not in self._runners:
            try:
                opening = open_runner(None, self.options, self.observer)
                self._runners[self.options] = self._stack.enter_context(opening)
            except SetupError as error:
                self._runners[self.options] = error
        if isinstance(found := self._runners[self.options], SetupError):
            raise found
        return found

    def close(self) -> None:
        self._stack.close()
        self._runners.clear()
