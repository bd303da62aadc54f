"""Rates as a draft has them, turned into bit/s."""

from collections.abc import Iterable

from controllers.units import format_rate
from experiments.scenario.imports.draft import Amount, Bare, Draft

MAX_RATE_BPS = 10**18


def unit_of(
    draft: Draft, capacities: Iterable[Amount | None], others: Iterable[Amount], given: int | None
) -> float:
    """What a bare 1 means. A guess is added to the draft's notes."""
    links = _bare(capacities)
    if given or draft.unit_bps or not (links or _bare(others)):
        return given or draft.unit_bps or 1
    # A million is a link of 1 Mb/s far more often than one of 1 Tb/s.
    unit, other = (1, "Mbps") if max(links, default=0) >= 1e6 else (10**6, "kbps")
    word = format_rate(unit).removeprefix("1 ")
    draft.notes.append(f"Rates have no unit: read as {word} (or write SOURCE,unit={other}).")
    return unit


def in_bps(draft: Draft, amount: Amount, unit_bps: float, line: int | None) -> int:
    rate = amount.number * unit_bps if isinstance(amount, Bare) else amount
    if not 0 <= rate <= MAX_RATE_BPS:
        raise draft.error(line, f"a rate must be from 0 to 1e+18 b/s, not {rate:.4g} b/s")
    return round(rate)


def _bare(amounts: Iterable[Amount | None]) -> list[float]:
    return [amount.number for amount in amounts if isinstance(amount, Bare) and amount.number]
