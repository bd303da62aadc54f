"""JOINED: Marks for objects that never change.

Python's collector of cycles, while many objects are made that are to stay.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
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


_MOST_YOUNG = 500_000
"""More objects than 20,000 LSPs take. It also bounds what a policy or a what-if leaves behind."""

_unwalked = 0
"""Objects that were put among the old ones without a walk. The collector does not count them."""


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """At its usual pace, the collector would walk the new objects again and again."""
    global _unwalked
    if _unwalked > _MOST_YOUNG:  # Or a script that makes many runs would keep all their cycles.
        _unwalked = 0
        gc.collect()
    usual = gc.get_threshold()
    gc.set_threshold(_MOST_YOUNG)
    try:
        yield
    finally:
        _unwalked += gc.get_count()[0]
        gc.freeze()  # And back, which puts them among the old objects without a walk.
        gc.unfreeze()
        if usual[0] != _MOST_YOUNG:  # If not, another thread set it, and puts it back.
            gc.set_threshold(*usual)
