"""The parts of the engine that a scenario can switch on around any policy."""

from dataclasses import dataclass, field
from typing import Literal

from controllers.classes import ClassLimits
from controllers.costs import Costs
from controllers.dimensioning.rule import SetupRule
from controllers.immutable import Immutable
from controllers.preemption import Preemption


@dataclass(frozen=True)
class Measurement:
    interval_s: float = 1.0
    estimate: Literal["peak", "effective"] = "peak"


@dataclass(frozen=True)
class Safeguard:
    """Try each admission on a copy first, and refuse it if it does more harm than this."""

    max_dropped: int = 0
    max_cascade: int = 7


@dataclass(frozen=True)
class Controls(Immutable):
    """With no `lsp_setup`, each request gets an LSP of its own."""

    lsp_setup: SetupRule | None = None
    costs: Costs = field(default_factory=Costs)
    preemption: Preemption | None = None
    classes: ClassLimits = field(default_factory=ClassLimits)
    police: bool = False
    measurement: Measurement | None = None
    what_if: Safeguard | None = None
