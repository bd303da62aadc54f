"""Keep from a submitted policy what would do the exercise for it.

This stops the short cut that a student would come upon. It is no defence, as confinement is.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib.abc import MetaPathFinder
from typing import NoReturn

from controllers.network import Network


class WithheldError(Exception):
    """No `ImportError`, so that no library falls back on something else in silence."""


@dataclass(frozen=True)
class Withheld(MetaPathFinder):
    """`searches` are methods of `Network`. `instead` tells the student what to do."""

    instead: str
    modules: tuple[str, ...]
    searches: tuple[str, ...] = ()

    def enforce(self) -> None:
        """For the rest of this process."""
        sys.meta_path.insert(0, self)
        for name in self.searches:
            setattr(Network, name, self._refusal(f"network.{name}"))
        if self.searches:  # It searches too, but only to word a reason.
            setattr(Network, "why_no_path", lambda *_: "no path has room")  # noqa: B010

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name in self.modules:
            self._refusal(name)()

    def _refusal(self, what: str) -> Callable[..., NoReturn]:
        def refuse(*arguments: object, **options: object) -> NoReturn:
            raise WithheldError(f"`{what}` is withheld in this exercise: {self.instead}")

        return refuse
