"""Marks for objects that never change."""

from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, SupportsIndex, TypeVar

T = TypeVar("T")


class Immutable:
    """A deep copy shares these, which makes a what-if copy of the whole state cheap."""

    __slots__ = ()

    def __deepcopy__(self: T, memo: object) -> T:
        return self

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """A dataclass travels as a call of its constructor, which is quicker than as its state."""
        if (names := _arguments(type(self))) is None:  # type: ignore[arg-type]
            return super().__reduce_ex__(protocol)
        return type(self), tuple([getattr(self, name) for name in names])


@cache
def _arguments(cls: type) -> list[str] | None:
    return [each.name for each in fields(cls) if each.init] if is_dataclass(cls) else None


if TYPE_CHECKING:
    from typing_extensions import dataclass_transform

    @dataclass_transform(frozen_default=True)
    def value(cls: type[T]) -> type[T]:
        """A dataclass that mypy alone keeps frozen: a guard at run time makes it 4 times as dear.

        It is for what the engine makes for every LSP, and no policy sees.
        """

else:
    value = dataclass(slots=True, unsafe_hash=True)
