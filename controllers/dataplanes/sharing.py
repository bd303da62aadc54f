"""What several entries of a router have in common, and lasts as long as one of them does."""

from collections import Counter
from typing import Generic, TypeVar

from controllers.tables import Match

T = TypeVar("T")


class Sharing(Generic[T]):
    def __init__(self) -> None:
        self._used_by: dict[Match, T] = {}
        self._users: Counter[T] = Counter()
        self._left: list[T] = []

    def use(self, match: Match, thing: T | None) -> None:
        """From now on, the entry for `match` uses this thing, or none."""
        if (before := self._used_by.pop(match, None)) is not None:
            self._users[before] -= 1
            self._left.append(before)
        if thing is not None:
            self._used_by[match] = thing
            self._users[thing] += 1

    def take_unused(self) -> list[T]:
        """The things that have lost their last user since the last call."""
        unused = [thing for thing in dict.fromkeys(self._left) if not self._users[thing]]
        self._left.clear()
        for thing in unused:
            del self._users[thing]
        return unused
