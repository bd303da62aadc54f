"""Wording that the notes on an import share."""

from collections.abc import Iterable

BOTH_WAYS = "Every link is listed both ways: each pair is one full-duplex link."
_MOST_NAMED = 3


def some(cases: Iterable[str]) -> str:
    """The first few, so that a note on a large network stays one line."""
    distinct = list(dict.fromkeys(cases))
    more = len(distinct) - _MOST_NAMED
    return "; ".join(distinct[:_MOST_NAMED]) + (f"; {more:,} more" if more > 0 else "")


def share(part: int, whole: int, noun: str) -> str:
    """As in `3 of 14 links`, or `all 14 links`."""
    if whole == 1:
        return f"the one {noun}"
    return f"all {whole:,} {noun}s" if part == whole else f"{part:,} of {whole:,} {noun}s"
