"""Keep the model's many small objects cheap to create, copy, pickle and garbage-collect."""

import copy
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from itertools import chain
from typing import TYPE_CHECKING, Any, SupportsIndex, TypeVar

T = TypeVar("T")

_BULK_THRESHOLD = 700_000
"""More objects than 20,000 LSPs need. It also bounds the garbage of a policy or a what-if."""


class Immutable:
    """A deep copy shares these objects, which makes a what-if copy of the whole state cheap."""

    __slots__ = ()

    def __deepcopy__(self: T, memo: object) -> T:
        return self

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """Pickle a dataclass as a call of its constructor, which is faster than by its state."""
        if (names := _arguments(type(self))) is None:  # type: ignore[arg-type]
            return super().__reduce_ex__(protocol)
        return type(self), tuple([getattr(self, name) for name in names])


class QuickToCopy:
    """For an object with large tables: a deep copy takes each in one step, and shares its items.

    That is done where the items never change. A tuple in such a table must not hold what does.
    """

    def __deepcopy__(self: T, memo: dict[int, Any]) -> T:
        clone = memo[id(self)] = copy.copy(self)
        for name, item in vars(self).items():
            if id(item) not in memo and (table := _copied_table(item)) is not None:
                memo[id(item)] = table
            vars(clone)[name] = copy.deepcopy(item, memo)
        return clone


def _copied_table(table: Any) -> Any:
    """None unless it is a plain collection of values, or a dict of such collections."""
    if type(table) not in (dict, list, set):
        return None
    kinds = set(map(type, table.values() if type(table) is dict else table))
    if all(issubclass(kind, _VALUES) for kind in kinds):
        return table.copy()
    if type(table) is dict and kinds in ({dict}, {set}):
        inner = chain.from_iterable(map(dict.values, table.values()) if dict in kinds else ())
        if all(issubclass(kind, _VALUES) for kind in set(map(type, inner))):
            return {key: each.copy() for key, each in table.items()}
    return None


_VALUES = (Immutable, tuple, str, int, float, type(None))


@cache
def _arguments(cls: type) -> list[str] | None:
    return [each.name for each in fields(cls) if each.init] if is_dataclass(cls) else None


if TYPE_CHECKING:
    from typing_extensions import dataclass_transform

    @dataclass_transform(frozen_default=True)
    def value(cls: type[T]) -> type[T]:
        """A frozen dataclass that only mypy checks: `frozen=True` is 4 times slower to build.

        Use it for objects that the engine creates for every LSP, and that no policy sees.
        """

else:
    value = dataclass(slots=True, unsafe_hash=True)


_unscanned = 0
"""Objects moved to the oldest generation without a scan. The collector does not count them."""


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Run the garbage collector seldom, while many long-lived objects are created.

    At its usual rate, the collector would scan the new objects again and again.
    """
    global _unscanned
    if _unscanned > _BULK_THRESHOLD:  # Or a script that makes many runs would never free them.
        _unscanned = 0
        gc.collect()
    usual = gc.get_threshold()
    gc.set_threshold(_BULK_THRESHOLD)
    try:
        yield
    finally:
        _unscanned += gc.get_count()[0]
        gc.freeze()  # Freezing and unfreezing moves them to the oldest generation without a scan.
        gc.unfreeze()
        if usual[0] != _BULK_THRESHOLD:  # Otherwise another thread set it, and will restore it.
            gc.set_threshold(*usual)
