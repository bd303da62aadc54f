"""Single values as other tools write them. Each function raises `ValueError`."""

import math
import re

from controllers.units import parse_rate, parse_time
from experiments.files.imports.draft import Amount, Bare

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_SHOWN = 40
_LINE_RATES = {
    "t1": 1_544_000,
    "ds1": 1_544_000,
    "e1": 2_048_000,
    "e3": 34_368_000,
    "t3": 44_736_000,
    "ds3": 44_736_000,
    "ge": 10**9,
    "gbe": 10**9,
    "gige": 10**9,
    "gigabitethernet": 10**9,
    "fastethernet": 10**8,
}
_OC_BPS, _STM_BPS = 51_840_000, 155_520_000
_PREFIXES = {"k": 10**3, "m": 10**6, "g": 10**9}
_LABELLED = re.compile(
    r"(?<![\w.,])(?:(?P<times>\d{1,2}) ?[x*\N{MULTIPLICATION SIGN}] ?)?(?:"
    r"oc[- ]?(?P<oc>\d{1,3})c?|stm[- ]?(?P<stm>\d{1,3})c?"
    r"|(?P<number>\d{1,4}(?:\.\d{1,3})?) ?(?P<prefix>[kmg])"
    r"(?:(?-i:b)(?:ps|/s|it/s|its?|e)?|e|ige?)?"
    r"|(?P<word>[te][13]|ds-?[13]|g(?:b|ig)?e|(?:gigabit|fast) ?ethernet)"
    r")(?![\w/])",
    re.IGNORECASE | re.ASCII,
)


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


def amount(value: object) -> Amount:
    """A rate, with a unit or without."""
    if isinstance(value, str) and not is_number(value):
        return parse_rate(value)
    return Bare(number(value))


def seconds(value: object, unit_s: float) -> float:
    """A time, which is in `unit_s` if it has no unit of its own."""
    if isinstance(value, str) and not is_number(value):
        return parse_time(value)
    return number(value) * unit_s


def labelled_rate(label: str) -> float | None:
    """What a label such as `OC-48`, `2 x STM-1` or `10 GbE` names, if it names just one rate."""
    matches = list(_LABELLED.finditer(label))
    if len(matches) != 1:
        return None
    match = matches[0]
    if re.search(r"\d", label[: match.start()] + label[match.end() :]):
        return None  # A range, a sum or a year.
    if match["word"]:
        rate: float = _LINE_RATES[re.sub(r"[- ]", "", match["word"]).lower()]
    elif match["number"]:
        rate = float(match["number"]) * _PREFIXES[match["prefix"].lower()]
    else:
        rate = int(match["oc"] or 0) * _OC_BPS + int(match["stm"] or 0) * _STM_BPS
    return rate * int(match["times"] or 1) or None
