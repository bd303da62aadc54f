"""Read and format rates, times and sizes. Inside the lab they are bit/s, seconds and bytes."""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import TypeVar

from controllers.errors import unknown

T = TypeVar("T")

NUMBER = r"(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][+-]?\d{1,2})?"
_QUANTITY = re.compile(rf"([+-]?{NUMBER})\s*([^\d\s.,]\D*)?")
_LARGEST = 10**18
_PREFIXES = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_RATE_UNITS = {
    (prefix + suffix).lower(): factor
    for prefix, factor in _PREFIXES.items()
    for suffix in ("bps", "b/s", "b/sec", "bit/s", "bits/s", "bit/sec", "bits/sec", "bit", "")
    if prefix or suffix
}
_SIZE_UNITS = {prefix.lower(): factor for prefix, factor in _PREFIXES.items()} | {
    f"{prefix}i": 1024**power for power, prefix in enumerate("kmgt", start=1)
}
_TIME_UNITS = {
    "us": Decimal("1e-6"),
    "\N{MICRO SIGN}s": Decimal("1e-6"),
    "\N{GREEK SMALL LETTER MU}s": Decimal("1e-6"),
    "ms": Decimal("1e-3"),
    "s": Decimal(1),
    "msec": Decimal("1e-3"),
    "sec": Decimal(1),
    "min": Decimal(60),
    "h": Decimal(3600),
}


def _split(text: str, kind: str, example: str) -> tuple[Decimal, str]:
    match = _QUANTITY.fullmatch(text.strip())
    if not match:
        hint = "; use a point for decimals, and no comma" if "," in text else ""
        raise ValueError(f"{text!r} is not a {kind} such as 1.5{example}{hint}")
    number, unit = Decimal(match[1]), match[2] or ""
    if number < 0:
        raise ValueError(f"{text!r} is negative")
    if number > _LARGEST:
        raise ValueError(f"{text!r} is too large")
    if number and not unit:
        raise ValueError(f"{text!r} needs a unit, as in {match[1]}{example}")
    return number, unit


def parse_rate(text: str) -> int:
    """Bit/s from text such as `10Mbps`, `10 Mbit/s` or `10M`. Only zero may go without a unit."""
    number, unit = _split(text, "rate", "Mbps")
    if re.fullmatch(r"[kKmMgGtT]?i?(B|B/[sS](?i:ec)?|Bps|(?i:(bytes?|o)(/s|/sec)?))", unit):
        raise ValueError(f"{text!r} reads as bytes; give the rate in bits, as in 10Mbps")
    if unit and unit.lower() not in _RATE_UNITS:
        raise ValueError(unknown("unit", unit, [f"{prefix}bps" for prefix in _PREFIXES]))
    rate = number * _RATE_UNITS.get(unit.lower(), 1)
    if rate > _LARGEST:
        raise ValueError(f"{text!r} is too large")
    if 0 < rate < 1:
        raise ValueError(f"{text!r} is less than one bit a second")
    return round(rate)


def parse_time(text: str) -> float:
    """Seconds from text such as `10s` or `2.5 ms`. Only zero may go without a unit."""
    number, unit = _split(text, "time", "s")
    if unit and unit.lower() not in _TIME_UNITS:
        raise ValueError(unknown("unit", unit, ["us", "ms", "s", "min", "h"]))
    return abs(float(number * _TIME_UNITS.get(unit.lower(), 1)))


def parse_size(text: str) -> int:
    """Bytes from text such as `500kB` or `2 MiB`."""
    number, unit = _split(text, "size", "MB")
    if re.fullmatch(r"(?i:[kmgt]i?)?(b|(?i:bits?))", unit):
        raise ValueError(f"{text!r} reads as bits; give the size in bytes, as in 500kB")
    prefix = re.fullmatch(r"(?i)((?:[kmgt]i?)?)(b|bytes?)", unit or "B")
    if not prefix:
        raise ValueError(unknown("unit", unit, ["B", "kB", "MB", "GB", "KiB", "MiB", "GiB"]))
    if (size := number * _SIZE_UNITS[prefix[1].lower()]) > _LARGEST:
        raise ValueError(f"{text!r} is too large")
    return round(size)


def parse_share(text: str) -> float:
    """A fraction from text such as `30%` or `0.3`."""
    match = _QUANTITY.fullmatch(text.strip())
    if not match or match[2] not in (None, "%") or match[1].startswith("-"):
        raise ValueError(f"{text!r} is not a share such as 30% or 0.3")
    if not match[2] and Decimal(match[1]) > 1:
        raise ValueError(f"{text!r} is more than the whole; for a percentage write {match[1]}%")
    return float(Decimal(match[1]) / (100 if match[2] else 1))


def option(name: str, read: Callable[[str], T], text: str) -> T:
    """Read a policy's option, and name it in any error."""
    try:
        return read(text)
    except ValueError as error:
        raise ValueError(f"`{name}`: {error}") from None


def format_rate(bps: float) -> str:
    """A rate for people to read, to four significant figures."""
    prefix = next((name for name in "TGMk" if bps >= _PREFIXES[name] * 0.99995), "")
    return f"{bps / _PREFIXES[prefix]:.4g} {prefix}b/s"


def format_size(size_bytes: float) -> str:
    return format_rate(size_bytes).removesuffix("b/s") + "B"


def format_time(seconds: float) -> str:
    return f"{seconds * 1000:.4g} ms" if seconds < 1 else f"{seconds:g} s"


def count(number: int, noun: str = "") -> str:
    """A number, with its noun in the singular or the plural."""
    return f"{number:,} {noun}{'s' * (number != 1)}" if noun else f"{number:,}"


def earliest(timers: Iterable[float | None]) -> float | None:
    """The earliest of some due times, where None means that nothing is due."""
    return min((timer for timer in timers if timer is not None), default=None)


def round_up(least: int) -> int:
    """Round up to 1, 2 or 5 times a power of ten."""
    decade = 10 ** (len(str(least)) - 1)
    return next(int(step * decade) for step in (1, 2, 5, 10) if step * decade >= least)
