"""Small whole numbers for things that come and go."""

from controllers.errors import LabError


class Rotation:
    """Hands out 1 to `last` in turn, so that a freed number rests for as long as possible."""

    def __init__(self, last: int, what: str) -> None:
        self.in_use: set[int] = set()
        self._last = last
        self._what = what
        self._latest = 0

    def peek(self, skip: int = 0) -> int:
        """The next number, or a later one. It is not taken until it is claimed."""
        if len(self.in_use) + skip >= self._last:
            raise LabError(f"there can be at most {self._last:,} {self._what}")
        number = (self.peek(skip - 1) if skip else self._latest) % self._last + 1
        while number in self.in_use:
            number = number % self._last + 1
        return number

    def claim(self, number: int) -> None:
        self.in_use.add(number)
        self._latest = number

    def free(self, number: int) -> None:
        self.in_use.remove(number)
