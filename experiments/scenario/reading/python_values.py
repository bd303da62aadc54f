"""A script's dicts and lists as a `Document`, so that they are checked as a file is."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from numbers import Real
from pathlib import Path
from typing import Any

from controllers.errors import InputError
from controllers.loading.objects import PolicyObject
from controllers.policy import Policy
from experiments.scenario.reading.document import Document, Place, as_written, fold_key
from experiments.scenario.reading.fields import Number
from experiments.scenario.reading.limits import MAX_DEPTH, MAX_ITEMS, MAX_VALUES, too_many


@dataclass(frozen=True)
class PythonDocument(Document):
    """`path` is the argument's name. An error names a place such as `scenario['flows'][0]`."""

    def error(self, place: Place, message: str) -> InputError:
        return _error(str(self.path), self.root + as_written(place, self.data), message)


def python_document(name: str, value: object) -> Document:
    """The value of the argument `name`. Paths in it are relative to the working directory."""
    return PythonDocument(Path(name), _Converter(name).convert(value, ()), {})


def as_in_a_file(data: Any) -> Any:
    """Checked data as plain text, in which each bare rate or time has its unit."""
    if isinstance(data, dict):
        return {key: as_in_a_file(item) for key, item in data.items()}
    if isinstance(data, list):
        return [as_in_a_file(item) for item in data]
    if isinstance(data, Number):
        return f"{data}{data.unit}"
    return str(data) if isinstance(data, str) else data


def _error(name: str, place: Place, message: str) -> InputError:
    return InputError(f"{name}{''.join(f'[{key!r}]' for key in place)}: {message}")


class _Converter:
    """Turns every scalar into text, as the YAML reader does, and applies the same limits."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._values = 0

    def convert(self, value: Any, place: Place) -> Any:
        self._values += 1
        if self._values > MAX_VALUES:
            raise _error(self._name, (), f"more than {MAX_VALUES:,} values")
        if len(place) > MAX_DEPTH:
            raise _error(self._name, place[:2], f"nested more than {MAX_DEPTH} deep")
        if isinstance(value, Policy) or (isinstance(value, type) and issubclass(value, Policy)):
            return self._policy(value, place)
        if isinstance(value, Enum):
            value = value.value
        elif hasattr(type(value), "tolist"):  # From NumPy or pandas.
            value = value.tolist()
        if value is None:
            return None
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, Real):
            return Number(value if isinstance(value, int) else float(value))
        if isinstance(value, str | os.PathLike):
            return str(os.fspath(value))
        if isinstance(value, Mapping | Sequence) and not isinstance(value, bytes):
            return self._collection(value, place)
        kinds = "text, a number, a bool, None, a path, a list, a dict or a Policy"
        found = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise _error(self._name, place, f"expected {kinds}, not {found}")

    def _policy(self, policy: Policy | type[Policy], place: Place) -> PolicyObject:
        try:
            return PolicyObject.of(policy)
        except InputError as error:
            raise _error(self._name, place, str(error)) from None

    def _collection(self, items: Mapping[Any, Any] | Sequence[Any], place: Place) -> Any:
        things = fold_key(str(place[-1])) if place else ""
        if things in MAX_ITEMS and len(items) > MAX_ITEMS[things]:
            raise _error(self._name, place, too_many(things, MAX_ITEMS[things]))
        if not isinstance(items, Mapping):
            return [self.convert(item, (*place, index)) for index, item in enumerate(items)]
        mapping = {}
        for given, value in items.items():
            if not isinstance(key := self.convert(given, place), str):
                raise _error(self._name, place, f"a key must be text or a number, not {given!r}")
            key = str(key) if place else fold_key(key)
            if key in mapping:
                raise _error(self._name, place, f"the key {key!r} is repeated")
            mapping[key] = self.convert(value, (*place, key))
        return mapping
