"""The freely named attributes of a graph, a node or an edge."""

import re
from collections.abc import Mapping

from experiments.scenario.imports import values
from experiments.scenario.imports.headings import Heading

_USUAL = {
    "capacity": ("capacity", "bandwidth", "bw", "speed"),
    "delay": ("delay", "latency"),
    "length": ("length", "distance", "dist"),
    "metric": ("metric", "igpmetric", "igpcost", "cost", "weight"),
}
"""In the order in which they count, and before any other name that a column may have."""
_SUGGESTIVE = {
    "capacity": re.compile(r"(?i)capac|bandw|bw|speed|rate|bps"),
    "delay": re.compile(r"(?i)delay|latenc|rtt"),
}


class Attributes:
    """Found whatever their case and punctuation. An empty one counts as absent."""

    def __init__(self, given: Mapping[str, object]) -> None:
        self._written = {
            key: value
            for key, value in given.items()
            if value is not None and str(value).strip().lower() not in ("", "nan")
        }
        self._given = {
            re.sub(r"[\W_]", "", key).lower(): value for key, value in self._written.items()
        }

    def first(self, *keys: str) -> object | None:
        return next((self._given[key] for key in keys if key in self._given), None)

    def text(self, *keys: str) -> str | None:
        value = self.first(*keys)
        return None if value is None or isinstance(value, list | dict) else str(value)

    def number(self, *keys: str) -> float | None:
        value = self.first(*keys)
        return None if value is None else values.number(value)

    def quantity(self, kind: str, graph: "Attributes") -> tuple[object | None, str | None]:
        """A value, and the unit that its name gives, or an attribute such as `capacity_unit`."""
        usual, found = _USUAL[kind], []
        for key, value in self._written.items():
            name = Heading.of(key)
            if name.word in usual:
                found.append((usual.index(name.word), name, value))
            elif self._means(name, kind) and _is_numeral(value):
                found.append((len(usual), name, value))
        if not found:
            return None, None
        _, name, value = min(found, key=lambda each: (not each[1].unit, each[0]))
        keys = [word + ending for word in (name.word, *usual) for ending in ("unit", "units")]
        return value, name.unit or self.text(*keys) or graph.text(*keys)

    def suggesting(self, kind: str) -> list[str]:
        """The names of numbers that a user may have meant for this quantity."""
        named = filter(_SUGGESTIVE[kind].search, self._written)
        return [key for key in named if _is_numeral(self._written[key])]

    def _means(self, name: Heading, kind: str) -> bool:
        """In a graph, `value` is a line's width. The Zoo's LinkSpeed has a unit of its own kind."""
        if name.word == "value" or (name.word == "linkspeed" and self.first("linkspeedunits")):
            return False
        return kind == ("capacity" if name.role == "bandwidth" else name.role)


def _is_numeral(value: object) -> bool:
    return bool(re.match(r"\s*\.?[0-9]", str(value)))
