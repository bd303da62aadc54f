"""DS-TE bandwidth constraints: how much of each link a class of traffic may reserve.

The maximum allocation model (MAM, RFC 4125) gives each class its own limit. The Russian dolls model
(RDM, RFC 4127) nests them: a class shares its limit with the classes of higher priority.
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
    """Each class's limit, as a share of every link's capacity. The default limits nothing."""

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
        """The constraints under 100%, each before any that contains it, and last the whole link."""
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
        """The constraints that apply to a class."""
        return self._by_class[kind.rank]

    @cached_property
    def _by_class(self) -> list[tuple[Constraint, ...]]:
        return [tuple(c for c in self.constraints if kind in c.classes) for kind in TrafficClass]
