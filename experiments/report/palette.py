"""Colours that people with any common colour blindness can tell apart."""

from dataclasses import dataclass

INK, MUTED, RULE = "#1b2430", "#566170", "#dde2e8"
ALARM, MENDED = "#c44a00", "#007a59"

# Okabe and Ito's set, with Paul Tol's indigo in place of a yellow that is too faint on white.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#332288", "#d55e00", "#222222")
_DASHES = ("none", "9 2.5", "2.5 2", "9 2 2 2", "5 4")


@dataclass(frozen=True)
class Pen:
    colour: str
    dashes: str


@dataclass(frozen=True)
class LoadBand:
    """The colours of a link whose load, in whole per cent, is less than `below`."""

    name: str
    below: float
    fill: str
    text: str


DROPPING = LoadBand("dropped packets", 0, ALARM, "#fff")
BANDS = (
    LoadBand("under 40%", 40, "#a6cde8", INK),
    LoadBand("40 to 69%", 70, "#69aad6", INK),
    LoadBand("70 to 89%", 90, "#2a72b5", "#fff"),
    LoadBand("90% or more", float("inf"), "#0b2f66", "#fff"),
)


def pen(index: int) -> Pen:
    """The style of line number `index`. When the colours run out, they repeat with other dashes."""
    turn, colour = divmod(index, len(COLOURS))
    return Pen(COLOURS[colour], _DASHES[turn % len(_DASHES)])


def band(load_percent: float) -> LoadBand:
    return next(each for each in BANDS if round(load_percent) < each.below)
