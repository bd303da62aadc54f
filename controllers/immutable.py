"""A mark for objects that never change."""

from typing import TypeVar

T = TypeVar("T")


class Immutable:
    """A deep copy shares these, which makes a what-if copy of the whole state cheap."""

    __slots__ = ()

    def __deepcopy__(self: T, memo: object) -> T:
        return self
