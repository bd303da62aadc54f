"""What the lab tells an application's process at its start, and how both name a place in it."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from testbed.switches import Switch

_LIBRARIES = Path(__file__).parents[2], Path(sys.base_prefix, "lib")
_MOST_CALLERS = 2


@dataclass(frozen=True)
class Plan:
    """`prepare` runs before any of the user's code, and returns notes for the user."""

    file: Path
    switches: dict[str, Switch]
    sockets: dict[str, Path]
    prepare: Callable[[], list[str]] = list

    def place(self, frames: Iterable[tuple[str, int | None]]) -> str:
        """As in `app.py:12`, from a stack's files and lines, innermost first, or else `app.py`."""
        places = [
            f"{Path(file).relative_to(self.file.parent)}:{line}"
            for file, line in frames
            if self._is_users(Path(file))
        ]
        first, *callers = dict.fromkeys(places or [self.file.name])
        return first + f" (called from {', '.join(callers[:_MOST_CALLERS])})" * bool(callers)

    def _is_users(self, file: Path) -> bool:
        if file.parent == self.file.parent:
            return True
        is_library = "site-packages" in file.parts or any(map(file.is_relative_to, _LIBRARIES))
        return file.is_relative_to(self.file.parent) and not is_library
