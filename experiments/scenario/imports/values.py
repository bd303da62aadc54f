"""Values as other tools write them: numbers with units, line rates, and column headings.

A function that parses a value raises `ValueError` if the value is bad.
"""

import difflib
import math
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from controllers.errors import unknown
from controllers.units import parse_rate, parse_time
from experiments.scenario.imports.draft import DraftRate, UnitlessRate
from experiments.scenario.reading.table import plain

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_WITH_UNIT = re.compile(rf"({_NUMBER.pattern}) ?([A-Za-z]+)")
_MOST_SHOWN = 40
_KILOMETRES = {"km": "1", "m": "0.001", "mi": "1.609344", "miles": "1.609344"}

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
    "wanphy": 9_953_280_000,
}
_OC_BPS, _STM_BPS = 51_840_000, 155_520_000
_PREFIXES = {"k": 10**3, "m": 10**6, "g": 10**9}
_DECIMAL = r"\d{1,4}(?:\.\d{1,3})?"
_LINE_RATE = re.compile(
    r"(?<![\w.,])(?:(?P<times>\d{1,2}) ?[x*\N{MULTIPLICATION SIGN}] ?[<>]?)?(?:"
    r"oc[- ]?(?P<oc>\d{1,3})c?|stm[- ]?(?P<stm>\d{1,3})c?"
    rf"|(?:(?P<least>{_DECIMAL}) ?- ?)?(?P<number>{_DECIMAL}) ?(?P<prefix>[kmg])"
    r"(?:(?P<ethernet>(?-i:b)?e|ige?)|(?-i:b)(?:ps|/s|it/s|its?)?)?"
    r"|(?P<word>[te][13]|ds-?[13]|g(?:b|ig)?e|(?:gigabit|fast) ?ethernet|wan[- ]?phy)"
    r")(?![\w/])",
    re.IGNORECASE | re.ASCII,
)

_SYNONYMS = {
    "from": "source src origin orig ingress start a u 1 aend enda end1 endpoint1 "
    "endpointa headend local",
    "to": "target destination dest dst egress end sink b z v 2 bend zend endb endz end2 endpoint2 "
    "endpointb endpointz tailend remote neighbor neighbour peer",
    "capacity": "cap speed linerate",
    "rate": "demand traffic load volume throughput bitrate datarate",
    "bandwidth": "bw value",
    "delay": "latency propdelay propagationdelay onewaydelay",
    "metric": "cost weight igp igpmetric igpcost igpweight ospfcost ospfweight isismetric",
    "queue": "buffer queuesize queuelength buffersize maxqueuesize",
    "length": "distance dist",
    "unit": "units",
    "name": "flow flowname demandname",
}
_ROLES = {word: role for role, words in _SYNONYMS.items() for word in (role, *words.split())}
_PADDING = re.compile(r"^link|^(node|router|site|switch|pop|device)|(node|router|site|id|name)$")
_RATE_UNIT = r"[kmgt]?i?(?:bps|(?:bits?|bytes?)(?:[/_]s(?:ec)?)?|b/s(?:ec)?)"
_BRACKETED = re.compile(r"(.*?)[(\[](?:in )?([^()\[\]]*)[)\]]\W*")
_SUFFIXED = re.compile(
    rf"(?i)(.*?)(?:^|(?: in)?[\s_/,.-]+|(?-i:(?<=[a-z])(?=[A-Z])))"
    rf"({_RATE_UNIT}|[mμu]?s|msec|sec|k?m|mi|miles|packets|pkts)"
)
_JOINED = re.compile(
    r"(?i)(capacity|bandwidth|bw|speed|delay|latency|length|distance)([kmgt]?bps|[mu]s|km)"
)
_IN_A_TITLE = re.compile(rf"(?i)(?<![\d.] )(?<![^\W_])(?!b[iy]t\w*\b(?!/)){_RATE_UNIT}\b")
_LONGEST_HEADING = 100


def shown(value: object) -> str:
    """A value, quoted and shortened for an error message."""
    text = repr(value)
    return text if len(text) <= _MOST_SHOWN else text[:_MOST_SHOWN] + "..."


def is_number(value: object) -> bool:
    if isinstance(value, str):
        return bool(_NUMBER.fullmatch(value.strip()))
    return isinstance(value, int | float) and not isinstance(value, bool)


def number(value: object) -> float:
    if not is_number(value) or not math.isfinite(found := float(str(value))):
        hint = "; use a point for decimals, and no comma" if "," in str(value)[:_MOST_SHOWN] else ""
        raise ValueError(f"{shown(value)} is not a number{hint * isinstance(value, str)}")
    return found


def amount(value: object, unit: str | None = None) -> DraftRate:
    """A rate. A unit in the value overrides `unit`. With neither, the rate is unitless."""
    if isinstance(value, str) and not is_number(value):
        return line_rate(value) or parse_rate(value)
    return number(value) * float(unit_bps(unit)) if unit else UnitlessRate(number(value))


def seconds(value: object, unit: str) -> float:
    """A time, which is in `unit` if it has no unit of its own."""
    if isinstance(value, str) and not is_number(value):
        return parse_time(value)
    return number(value) * float(unit_s(unit))


def kilometres(value: object, unit: str | None) -> float:
    """A length. A unit in the value overrides `unit`. With neither, it is in kilometres."""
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


def labelled_rate(label: str) -> float | None:
    """The rate that a link's label names, such as `OC-48`, `2 x STM-1` or `10 GbE`.

    None unless the label names exactly one rate. A range such as `34-155 Mbps` gives its lower end.
    """
    matches = list(_LINE_RATE.finditer(label))
    if len(matches) != 1:
        return None
    match = matches[0]
    if re.search(r"\d", label[: match.start()] + label[match.end() :]):
        return None  # The other digits may be a sum or a year.
    if match["least"] and match.start():
        return None  # `Line 2 - 10G` is no range.
    return _rate(match)


def line_rate(text: str) -> float | None:
    """The rate of a text that is only a line rate's name. None for a plain rate like `10Mbps`."""
    match = _LINE_RATE.fullmatch(text.strip())
    if (
        not match
        or match["least"]
        or (match["number"] and not any(match.group("times", "ethernet")))
    ):
        return None
    return _rate(match)


def _rate(match: re.Match[str]) -> float | None:
    if match["word"]:
        rate: float = _LINE_RATES[re.sub(r"[- ]", "", match["word"]).lower()]
    elif match["number"]:
        most, least = float(match["number"]), float(match["least"] or 0)
        if least >= most:
            return None  # Two units, or no range at all.
        rate = (least or most) * _PREFIXES[match["prefix"].lower()]
    else:
        rate = int(match["oc"] or 0) * _OC_BPS + int(match["stm"] or 0) * _STM_BPS
    return rate * int(match["times"] or 1) or None


@dataclass(frozen=True)
class Heading:
    """A column's heading or an attribute's name: which quantity it holds, and in which unit.

    `word` is the heading without its unit, in lower case and without punctuation.
    """

    text: str
    word: str
    unit: str | None

    @staticmethod
    @lru_cache(maxsize=1000)  # Each link of a graph repeats the names.
    def of(cell: str) -> "Heading":
        text, unit = plain(cell)[:_LONGEST_HEADING], None
        if (
            found := _BRACKETED.fullmatch(text)
            or _SUFFIXED.fullmatch(text)
            or _JOINED.fullmatch(text)
        ):
            text, unit = found[1], found[2].strip().replace("_", "/")
        return Heading(cell, re.sub(r"[\W_]", "", text.casefold()), unit)

    @property
    def role(self) -> str | None:
        if not self.word:
            return "bandwidth" if rate_units(self.unit or "") else None
        if self.word.isdecimal():  # A digit has a role only after a word, as in `node1`.
            return None
        return _ROLES.get(self.word) or _ROLES.get(_PADDING.sub("", self.word))

    def misspelt(self) -> str | None:
        """The role of a known heading that this one nearly matches."""
        near = difflib.get_close_matches(self.word, _ROLES, n=1, cutoff=0.84)
        return _ROLES[near[0]] if near and len(self.word) > 3 else None


def rate_units(text: str) -> list[str]:
    """The units of rate that a text names. `Traffic in Mb/s` names one, `10 Gb/s links` none."""
    return _IN_A_TITLE.findall(plain(text))
