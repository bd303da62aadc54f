"""What all checks of one `exercise check` share: the seed, the limits and the runner."""

import secrets
from contextlib import ExitStack
from dataclasses import dataclass, field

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
    _runner: Runner | None = None
    _setup_error: SetupError | None = None
    _stack: ExitStack = field(default_factory=ExitStack)

    def runner(self) -> Runner:
        """The runner for real packets. It is opened when the first exercise needs it."""
        if self._setup_error:
            raise self._setup_error
        if self._runner is None:
            try:
                opening = open_runner(None, self.options, self.observer)
                self._runner = self._stack.enter_context(opening)
            except SetupError as error:
                self._setup_error = SetupError(str(error).partition(", or add --dataplane sim")[0])
                raise self._setup_error from None
        return self._runner

    def close(self) -> None:
        self._stack.close()
        self._runner = None
