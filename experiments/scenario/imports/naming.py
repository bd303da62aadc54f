"""Labels as files have them, made into names that are valid and distinct."""

from collections import Counter
from collections.abc import Sequence

from experiments.scenario.reading.fields import JOINERS, tidy_name
from experiments.scenario.reading.limits import MAX_NAME


def printable(text: str) -> str:
    return tidy_name("".join(c for c in tidy_name(text) if c.isprintable() or ord(c) in JOINERS))


def clean(label: str | None) -> str:
    """Empty if nothing is left of it."""
    return printable(label or "")[:MAX_NAME].rstrip()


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
