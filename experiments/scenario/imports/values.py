"""Single values as other tools write them. Each function raises `ValueError`."""

import math
import re
from decimal import Decimal

from controllers.errors import unknown
from controllers.units import parse_rate, parse_time
from experiments.scenario.imports.draft import Amount, Bare
from experiments.scenario.imports.line_rates import line_rate

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_WITH_UNIT = re.compile(rf"({_NUMBER.pattern}) ?([A-Za-z]+)")
_SHOWN = 40
_KILOMETRES = {"km": "1", "m": "0.001", "mi": "1.609344", "miles": "1.609344"}


def shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= _SHOWN else text[:_SHOWN] + "..."


def is_number(value: object) -> bool:
    if isinstance(value, str):
        return bool(_NUMBER.fullmatch(value.strip()))
    return isinstance(value, int | float) and not isinstance(value, bool)


def number(value: object) -> float:
    if not is_number(value) or not math.isfinite(found := float(str(value))):
        hint = "; use a point for decimals, and no comma" if "," in str(value)[:_SHOWN] else ""
        raise ValueError(f"{shown(value)} is not a number{hint * isinstance(value, str)}")
    return found


def amount(value: object, unit: str | None = None) -> Amount:
    """A rate, with a unit or without. Its own comes before `unit`."""
    if isinstance(value, str) and not is_number(value):
        return line_rate(value) or parse_rate(value)
    return number(value) * float(unit_bps(unit)) if unit else Bare(number(value))


def seconds(value: object, unit: str) -> float:
    """A time, which is in `unit` if it has no unit of its own."""
    if isinstance(value, str) and not is_number(value):
        return parse_time(value)
    return number(value) * float(unit_s(unit))


def kilometres(value: object, unit: str | None) -> float:
    """Its own unit comes before `unit`, and without either it is in kilometres."""
    if isinstance(value, str) and (own := _WITH_UNIT.fullmatch(value.strip())):
        value, unit = own.groups()
    return number(value) * float(unit_km(unit or "km"))


def unit_bps(unit: str) -> Decimal:
    return Decimal(parse_rate(f"1 {unit}"))


def unit_s(unit: str) -> Decimal:
    return Decimal(repr(parse_time(f"1 {unit}")))


def unit_km(unit: str) -> Decimal:
    if unit.casefold() not in _KILOMETRES:
        raise ValueError(unknown("unit", unit, _KILOMETRES))
    return Decimal(_KILOMETRES[unit.casefold()])
