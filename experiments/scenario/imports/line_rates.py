"""Rates as the maps of networks name them: `OC-48`, `2 x STM-1`, `10 GbE`."""

import re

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
_LABELLED = re.compile(
    r"(?<![\w.,])(?:(?P<times>\d{1,2}) ?[x*\N{MULTIPLICATION SIGN}] ?[<>]?)?(?:"
    r"oc[- ]?(?P<oc>\d{1,3})c?|stm[- ]?(?P<stm>\d{1,3})c?"
    rf"|(?:(?P<least>{_DECIMAL}) ?- ?)?(?P<number>{_DECIMAL}) ?(?P<prefix>[kmg])"
    r"(?:(?P<ethernet>(?-i:b)?e|ige?)|(?-i:b)(?:ps|/s|it/s|its?)?)?"
    r"|(?P<word>[te][13]|ds-?[13]|g(?:b|ig)?e|(?:gigabit|fast) ?ethernet|wan[- ]?phy)"
    r")(?![\w/])",
    re.IGNORECASE | re.ASCII,
)


def labelled_rate(label: str) -> float | None:
    """What a label names, if it names just one rate. Of `34-155 Mbps`, the lower end is sure."""
    matches = list(_LABELLED.finditer(label))
    if len(matches) != 1:
        return None
    match = matches[0]
    if re.search(r"\d", label[: match.start()] + label[match.end() :]):
        return None  # A sum or a year.
    if match["least"] and match.start():
        return None  # `Line 2 - 10G` is no range.
    return _rate(match)


def line_rate(text: str) -> float | None:
    """The same for a value that is such a name and no more. An ordinary rate is not one."""
    match = _LABELLED.fullmatch(text.strip())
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
