"""Bandwidth constraints: how much of each link a class of traffic may take.

Maximum allocation (RFC 4125) gives each class a limit of its own. Russian dolls (RFC 4127) nests
them: a class shares its limit with the classes that are served before it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from controllers.lsp import TrafficClass


@dataclass(frozen=True)
class Constraint:
    """These classes together may take `share` of a link."""

    classes: tuple[TrafficClass, ...]
    share: float

    def limit_bps(self, capacity_bps: float) -> int:
        return round(self.share * capacity_bps)

    def __str__(self) -> str:
        return "+".join(kind.value for kind in self.classes)


WHOLE_LINK = Constraint(tuple(TrafficClass), 1.0)


@dataclass(frozen=True)
class ClassLimits:
    """Shares of every link's capacity. The default limits nothing."""

    model: Literal["mam", "rdm"] = "mam"
    ef: float = 1.0
    af: float = 1.0
    be: float = 1.0

    def __post_init__(self) -> None:
        if not all(0 < share <= 1 for share in (self.ef, self.af, self.be)):
            raise ValueError("a class's limit must be more than 0% and at most 100%")
        if self.model == "rdm" and not self.ef <= self.af <= self.be:
            raise ValueError(
                "Russian dolls nest: AF's limit covers EF and AF, and BE's covers all three, "
                "so the limits cannot fall from EF to AF to BE"
            )

    @cached_property
    def constraints(self) -> tuple[Constraint, ...]:
        """Those that can bind, each before any that contains it. The last is the whole link."""
        kinds = tuple(TrafficClass)
        own = [
            Constraint(kinds[: rank + 1] if self.model == "rdm" else (kinds[rank],), share)
            for rank, share in enumerate((self.ef, self.af, self.be))
            if share < 1
        ]
        return (*own, WHOLE_LINK)

    def share(self, kind: TrafficClass) -> float:
        """The most of a link that a class can have."""
        return min(each.share for each in self.on(kind))

    def on(self, kind: TrafficClass) -> tuple[Constraint, ...]:
        """The constraints that a class is under."""
        return self._by_class[kind.rank]

    @cached_property
    def _by_class(self) -> list[tuple[Constraint, ...]]:
        return [tuple(c for c in self.constraints if kind in c.classes) for kind in TrafficClass]
