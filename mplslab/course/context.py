"""What the checks of one class share: the seed, the limits, and a place to send packets."""

import secrets
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from controllers.errors import SetupError
from experiments.progress import Observer
from experiments.run.runner import RunOptions
from mplslab.course.confinement import ResourceLimits

if TYPE_CHECKING:
    from testbed.launch.host import Venue

ATTEMPTS = 3
"""Of a measurement that the machine may have spoilt."""

_VM_MEMORY_MB = 2560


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
    _venue: "Venue | None" = None
    _lacking: SetupError | None = None
    _stack: ExitStack = field(default_factory=ExitStack)

    def venue(self) -> "Venue":
        """It is opened when the first exercise about packets needs it."""
        if self._lacking:
            raise self._lacking
        if self._venue is None:
            try:
                self._venue = self._open()
            except SetupError as error:
                self._lacking = SetupError(str(error).partition(", or add --dataplane sim")[0])
                raise self._lacking from None
        return self._venue

    def close(self) -> None:
        self._stack.close()
        self._venue = None

    def _open(self) -> "Venue":
        from testbed.launch.host import open_venue  # Linux only, unlike the other exercises.

        return self._stack.enter_context(
            open_venue(
                self.options.dataplane,
                vm=self.options.vm,
                virtual_time=self.options.virtual_time,
                memory_mb=_VM_MEMORY_MB,
                stage=self.observer.stage,
                note=self.observer.note,
            )
        )
