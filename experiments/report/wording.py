"""Formats numbers and names for the pages. A value that was not measured is a dash, never 0."""

import math
from collections.abc import Iterable, Sequence

from controllers.units import format_rate, format_size
from experiments.confidence import Mean

DASH = "\N{EN DASH}"
ARROW = "\N{RIGHTWARDS ARROW}"
_NO_BREAK = "\N{NO-BREAK SPACE}"


def number(value: float | None) -> str:
    """About three significant digits. A small value that is not zero never reads as zero."""
    if value is None:
        return DASH
    amount = abs(value)
    if amount < 1e-6:  # Anything smaller is the simulator's rounding error.
        return "0"
    if amount < 0.01:
        return f"{value:.{-math.floor(math.log10(amount))}f}"
    return f"{value:,.{2 if amount < 9.995 else 1 if amount < 99.95 else 0}f}"


def whole_or_number(value: float | None) -> str:
    """As `number`, but a whole value has no decimals."""
    return f"{round(value):,}" if value is not None and value % 1 == 0 else number(value)


def hops(value: float | None) -> str:
    """A count of hops is whole, and a mean need not be."""
    return str(value) if isinstance(value, int) else number(value)


def with_margin(mean: Mean, unit: str = "") -> str:
    """A mean, and half the width of its confidence interval if the runs differ."""
    if mean.mean is None:
        return DASH
    if not mean.margin or mean.margin < 1e-6:
        return whole_or_number(mean.mean) + unit
    margin = f"{_NO_BREAK}\N{PLUS-MINUS SIGN}{_NO_BREAK}{number(mean.margin)}"
    return f"{number(mean.mean)}{margin}{unit}"


def averaging(runs: int, noun: str = "seed") -> str:
    """A phrase that says how many runs a table or a plot averages."""
    return f"means of {runs} {noun}s, with 95% confidence intervals" if runs > 1 else f"one {noun}"


def percent(value: float | None) -> str:
    return DASH if value is None else f"{number(value)}%"


def milliseconds(value: float | None) -> str:
    return DASH if value is None else f"{number(value)}{_NO_BREAK}ms"


def seconds(value: float | None) -> str:
    return DASH if value is None else f"{round(value, 3):g}{_NO_BREAK}s"


def rate(bps: float | None) -> str:
    return DASH if bps is None else format_rate(bps).replace(" ", _NO_BREAK)


def size(size_bytes: int | None) -> str:
    return DASH if size_bytes is None else format_size(size_bytes).replace(" ", _NO_BREAK)


def route(routers: Sequence[str] | None) -> str:
    """Arrows and not hyphens, since a router's name may hold a hyphen."""
    return f"{_NO_BREAK}{ARROW} ".join(routers) if routers else DASH


def listing(items: Sequence[str], most: int = 4) -> str:
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def attributed(said: Iterable[tuple[str, str]], policies: int) -> dict[str, str]:
    """Map each text of the (text, policy) pairs to its wording for display.

    The wording starts with the policies that gave the text, unless all of them did.
    """
    givers: dict[str, dict[str, None]] = {}
    for text, policy in said:
        givers.setdefault(text, {})[policy] = None
    return {
        text: text if len(who) == policies else f"{listing(list(who), 10)}: {text}"
        for text, who in givers.items()
    }


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the other letters alone."""
    return text[:1].upper() + text[1:]


def shorten(name: str, most: int) -> str:
    """Cut from the middle, since long names often differ only at their ends."""
    if len(name) <= most:
        return name
    tail = (most - 1) // 3
    return f"{name[: most - 1 - tail]}\N{HORIZONTAL ELLIPSIS}{name[-tail:]}"
