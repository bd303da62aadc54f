"""A parameter and the values that it takes, from the lists and ranges of the command line."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from controllers.errors import InputError
from controllers.units import parse_rate, parse_time
from experiments.scenario.reading.document import NULLS, fold_key, parse_document

LOAD = "load"
MAX_VALUES = 1_000

_KEY = r'(?:"[^"]+"|[^."]+)'
_NUMBER = r"[+-]?(?:\d{1,18}(?:\.\d{1,18})?|\.\d{1,18})(?:[eE][+-]?\d{1,2})?"
_QUANTITY = re.compile(rf"({_NUMBER}) ?([^\W\d_]+(?:/[a-z]+)?|/[a-z]+|%|)")
_RANGE = re.compile(r"([+-]?\.?\d[^:]*?) ?\.\. ?([^:]*)(?::(x?)(.*))?")
_EXAMPLE = "as in 1..5, 10%..50%:10% or 1Mbps..8Mbps:x2"


@dataclass(frozen=True)
class AxisValue:
    """A number with a unit. One `unit` is `size` times the `base` unit, such as bps or s."""

    amount: Decimal
    unit: str
    size: Decimal
    base: str

    @property
    def in_base(self) -> Decimal:
        return self.amount * self.size


@dataclass(frozen=True)
class Axis:
    """`values` are as a scenario file would hold them, and `labels` as they are shown."""

    name: str
    values: Sequence[Any]
    labels: Sequence[str]

    @property
    def keys(self) -> list[str]:
        """The keys of the path. A key that contains a dot is written in double quotes."""
        first, *rest = (key.strip('"') for key in re.findall(_KEY, self.name))
        return [fold_key(first), *rest]

    @property
    def quantities(self) -> list[AxisValue] | None:
        """The values as numbers, or None unless all are numbers with the same base unit."""
        found = [each for value in self.values if (each := quantity(value))]
        alike = len(found) == len(self.values) and len({each.base for each in found}) == 1
        return found if alike else None

    def at(self, index: int) -> str:
        return f"{self.name}={self.labels[index]}"


def read_axes(load: Sequence[str], varied: Sequence[str]) -> list[Axis]:
    """Parse the values of `--load` and `--vary`."""
    axes = [_axis(LOAD, ",".join(load))] if load else []
    for text in varied:
        name, equals, values = (part.strip() for part in text.partition("="))
        if not equals or not re.fullmatch(rf"{_KEY}(?:\.{_KEY})*", name):
            raise InputError(f"--vary {text}: expected PATH=VALUES, as in duration=10s,20s")
        if any(axis.name == name for axis in axes):
            raise InputError(f"{name} is varied twice; give all of its values in one list")
        axes.append(_axis(name, values))
    return axes


def quantity(value: object) -> AxisValue | None:
    if not isinstance(value, str) or not (match := _QUANTITY.fullmatch(value)):
        return None
    amount, unit = Decimal(match[1]), match[2]
    for base, parse in (("s", parse_time), ("bps", parse_rate)) if unit else ():
        with suppress(ValueError):
            return AxisValue(amount, unit, Decimal(repr(parse(f"1{unit}"))), base)
    return AxisValue(amount, unit, Decimal(1), "percent" if unit == "%" else unit)


def plain(number: Decimal) -> str:
    """The number as text, with no exponent and no trailing zeros."""
    return f"{number.normalize():f}"


def _axis(name: str, text: str) -> Axis:
    try:
        listed = parse_document(f"values: [{text}]", Path()).data["values"]
    except InputError:
        raise InputError(f"{name}: {text!r} is not a list such as a,b or [a,b],[c,d]") from None
    values: dict[object, Any] = {}
    try:
        for value in (each for item in listed for each in _expanded(item)):
            same = (found.in_base, found.base) if (found := quantity(value)) else _label(value)
            if same in values:
                raise ValueError(f"the value {_label(value)} is repeated")
            values[same] = value
            if len(values) > MAX_VALUES:
                raise ValueError(f"a parameter takes at most {MAX_VALUES:,} values")
        if not values:
            raise ValueError("it needs at least one value")
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    return Axis(name, list(values.values()), [_label(value) for value in values.values()])


def _expanded(item: Any) -> Iterator[Any]:
    if not isinstance(item, str) or not (match := _RANGE.fullmatch(item)):
        yield None if item in NULLS else item
        return
    first, last, times = quantity(match[1]), quantity(match[2]), bool(match[3])
    if first and last and not first.amount and not first.unit:  # Zero needs no unit.
        first = AxisValue(first.amount, last.unit, last.size, last.base)
    if not first or not last or first.base != last.base:
        raise ValueError(f"the range {item} needs two numbers with like units, {_EXAMPLE}")
    whole = all(each.amount == int(each.amount) for each in (first, last))
    if match[4] is None and (first.unit != last.unit or not whole):
        raise ValueError(f"the range {item} needs a step, {_EXAMPLE}")
    step = quantity(f"1{first.unit}" if match[4] is None else match[4])
    if not step or step.base != ("" if times else first.base):
        raise ValueError(f"the step of {item} must be in the range's units or a factor, {_EXAMPLE}")
    if last.in_base < first.in_base or step.amount <= times or (times and first.amount <= 0):
        raise ValueError(f"the range {item} must rise from its first value to its last")
    value = first.in_base
    while value <= last.in_base:
        yield f"{plain(value / first.size)}{first.unit}"
        value = value * step.amount if times else value + step.in_base


def _label(value: Any) -> str:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False).replace('"', "")
    return "default" if value is None else str(value)
