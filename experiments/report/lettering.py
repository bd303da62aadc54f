"""Find room on a map for names and figures, so that none covers another."""

import copy
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from experiments.report.layout import Layout
from experiments.report.wording import shorten

_CELL = 3
_AROUND = (-1j, 1j, 1, -1, 0.8 - 0.8j, -0.8 - 0.8j, 0.8 + 0.8j, -0.8 + 0.8j)


@dataclass(frozen=True)
class Text:
    """Words centred on `at`, in a box of `size`."""

    words: str
    at: complex
    size: complex
    font: float


def extent(words: str, font: float) -> complex:
    """An estimate, since the reader's browser chooses the font."""
    ems = sum(
        1.0 if unicodedata.east_asian_width(c) in "WF" or c in "%MWm" else 0.57 for c in words
    )
    return complex(ems * font + 5, font + 3)


class Sheet:
    """A map as a grid of cells, with those that are taken and how many links cross each."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._taken: set[tuple[int, int]] = set()
        self._crossed: Counter[tuple[int, int]] = Counter()
        for point in layout.points.values():
            self.take(point, 2 * layout.radius * (1 + 1j))
        for wire in layout.wires:
            steps = int(wire.length / (2 * _CELL)) + 1
            along = (wire.at(step / steps) for step in range(steps))
            self._crossed.update({cell for at in along for cell in _cells(at, 6 + 6j)})

    def copy(self) -> "Sheet":
        other = copy.copy(self)
        other._taken = set(self._taken)
        return other

    def take(self, at: complex, size: complex) -> None:
        self._taken.update(_cells(at, size))

    def on_link(self, size: complex, choices: Iterable[complex]) -> complex | None:
        """The first free place along a link, away from crossings if that can be had."""

        def at_crossing(at: complex) -> bool:
            return any(self._crossed[cell] > 1 for cell in _cells(at, size))

        return self._place(size, sorted(choices, key=at_crossing))

    def beside(self, words: str, font: float, point: complex, clearance: float) -> Text | None:
        """The place around a point that is clearest of links and of other routers."""
        size = extent(words, font)
        reach = size / 2 + clearance * (1 + 1j)
        others = [p for p in self._layout.points.values() if 0 < abs(p - point) < size.real + 60]

        def clutter(at: complex) -> int:
            near = sum(
                abs((p - at).real) < reach.real + 14 and abs((p - at).imag) < reach.imag + 14
                for p in others
            )
            return sum(cell in self._crossed for cell in _cells(at, size)) + 30 * near

        choices = [point + complex(s.real * reach.real, s.imag * reach.imag) for s in _AROUND]
        at = self._place(size, sorted(choices, key=clutter))
        return None if at is None else Text(words, at, size, font)

    def router_names(self) -> dict[str, Text]:
        """Inside a router that is large enough, or else beside it. Some may find no room."""
        layout, names = self._layout, {}
        font = 12 if layout.radius > 5 else 9
        for name, point in layout.points.items():
            if layout.radius > 10 and extent(name, 11).real <= 2 * layout.radius + 4:
                names[name] = Text(name, point, 0, 11)
                continue
            for most in (22, 12):
                if text := self.beside(shorten(name, most), font, point, layout.radius + 4):
                    names[name] = text
                    break
        return names

    def _place(self, size: complex, choices: Iterable[complex]) -> complex | None:
        at = next((at for at in choices if self._is_free(at, size)), None)
        if at is not None:
            self.take(at, size)
        return at

    def _is_free(self, at: complex, size: complex) -> bool:
        low, high = at - size / 2, at + size / 2
        inside = min(low.real, low.imag, self._layout.width - high.real) >= 0
        inside = inside and high.imag <= self._layout.height
        return inside and self._taken.isdisjoint(_cells(at, size))


def _cells(at: complex, size: complex) -> Iterator[tuple[int, int]]:
    low, high = (at - size / 2) / _CELL, (at + size / 2) / _CELL
    for x in range(round(low.real), round(high.real)):
        for y in range(round(low.imag), round(high.imag)):
            yield x, y
