"""A shell that a user asks for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Shell:
    """An interactive one, unless it has a `line` to run. `size` is in rows and columns."""

    router: str
    on_host: bool
    line: str | None
    term: str
    size: tuple[int, int]
