"""Marks for objects that never change."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

T = TypeVar("T")


class Immutable:
    """A deep copy shares these, which makes a what-if copy of the whole state cheap."""

    __slots__ = ()

    def __deepcopy__(self: T, memo: object) -> T:
        return self


if TYPE_CHECKING:
    from typing_extensions import dataclass_transform

    @dataclass_transform(frozen_default=True)
    def value(cls: type[T]) -> type[T]:
        """A dataclass that mypy alone keeps frozen: a guard at run time makes it 4 times as dear.

        It is for what the engine makes for every LSP, and no policy sees.
        """

else:
    value = dataclass(slots=True, unsafe_hash=True)
