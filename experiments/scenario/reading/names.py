"""Makes the names in users' files valid, distinct and the same when they look the same."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from experiments.scenario.reading.limits import MAX_NAME

JOINERS = dict.fromkeys([0x200C, 0x200D])
"""Invisible characters that names may hold, since scripts such as Persian need them."""


def printable_line(text: str) -> str:
    """The text on one line, without characters that cannot be printed."""
    return tidy_name("".join(c for c in tidy_name(text) if c.isprintable() or ord(c) in JOINERS))


def clean_name(label: str | None) -> str:
    """Another tool's label as a valid name. It is empty if nothing valid is left."""
    return printable_line(label or "")[:MAX_NAME].rstrip()


def distinct_names(names: Sequence[str]) -> list[str]:
    """The first use of a name keeps it. Later ones get `_2`, `_3` and so on, if those are free."""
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


def tidy_name(text: str) -> str:
    """One spelling for names that look the same: accents composed, and spaces plain and single."""
    return " ".join(unicodedata.normalize("NFC", text.replace("\u200b", "")).split())


def file_name(path: Path) -> str:
    """The name for the content of a file that gives none: the file's stem."""
    letters = tidy_name(path.stem)[:MAX_NAME].strip()
    return "".join(letter if letter.isprintable() else "_" for letter in letters) or "unnamed"
