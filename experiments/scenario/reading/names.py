"""Labels as files have them, made into names that are valid and distinct."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from experiments.scenario.reading.limits import MAX_NAME


def printable_line(text: str) -> str:
    return tidy_name("".join(c for c in tidy_name(text) if c.isprintable() or ord(c) in JOINERS))


def clean(label: str | None) -> str:
    """Empty if nothing is left of it."""
    return printable_line(label or "")[:MAX_NAME].rstrip()


def distinct(names: Sequence[str]) -> list[str]:
    """The first of a name keeps it. The others get `_2`, `_3`, passing over names in use."""
    used = set(names)
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        seen[name] += 1
        own = name
        if seen[name] > 1:
            while (own := _numbered(name, seen[name])) in used:
                seen[name] += 1
            used.add(own)
        result.append(own)
    return result


def _numbered(name: str, number: int) -> str:
    suffix = f"_{number}"
    return name[: MAX_NAME - len(suffix)] + suffix


JOINERS = dict.fromkeys([0x200C, 0x200D])  # Invisible, but part of Persian spelling, for one.


def tidy_name(text: str) -> str:
    """One spelling for names that look the same: accents composed, and spaces plain and single."""
    return " ".join(unicodedata.normalize("NFC", text.replace("\u200b", "")).split())


def file_name(path: Path) -> str:
    """What to call the content of a file that gives no name."""
    letters = tidy_name(path.stem)[:MAX_NAME].strip()
    return "".join(letter if letter.isprintable() else "_" for letter in letters) or "unnamed"
