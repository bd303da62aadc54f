"""The numbers of a switch's groups, or of its meters."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Generic, TypeVar

T = TypeVar("T")


class Numbering(Generic[T]):
    """Numbers are reused, because a switch has only so many meters."""

    def __init__(self) -> None:
        self.ids: dict[T, int] = {}

    def add(self, things: Iterable[T], avoid: Iterable[int] = ()) -> None:
        """Give a number to each of these that has none."""
        if new := [thing for thing in dict.fromkeys(things) if thing not in self.ids]:
            taken = {*self.ids.values(), *avoid}
            free = (number for number in itertools.count(1) if number not in taken)
            self.ids.update(zip(new, free, strict=False))

    def learn(
        self, wanted: Mapping[T, object], found: Mapping[int, object], uses: Counter[tuple[T, int]]
    ) -> None:
        """Give each wanted thing the number that it has in the switch, or else a new one.

        `uses` counts the rules that should use a thing and do use a number. A thing that no rule
        leads to is recognised by the number that it had, or by its contents.
        """

        def evidence(pair: tuple[T, int]) -> tuple[bool, bool, int]:
            thing, number = pair
            return wanted[thing] == found[number], self.ids.get(thing) == number, uses[pair]

        ids: dict[T, int] = {}
        spare = dict(found)
        used = sorted((pair for pair in uses if pair[1] in found), key=evidence, reverse=True)
        for thing, number in [*used, *self.ids.items()]:
            if thing in wanted and thing not in ids and number in spare:
                ids[thing] = number
                del spare[number]
        for thing in (thing for thing in wanted if thing not in ids):
            if alike := [number for number in spare if spare[number] == wanted[thing]]:
                ids[thing] = alike[0]
                del spare[alike[0]]
        self.ids = ids
        self.add(wanted, avoid=found)
