"""Free-Bandwidth-Only, by Marzo and others: a congested path grows into what no path holds.

An agent at each router manages the LSPs (the paper's logical paths) that start there. A request
uses the LSP between its two routers, or is rejected. When `trigger` finds an LSP congested, its
agent tries to enlarge it by `step`, using only unreserved bandwidth. With `reroute`, an LSP that
cannot grow looks for another route.
"""

from dataclasses import dataclass
from typing import ClassVar

from controllers.signalling.agents.agent import Scheme
from controllers.signalling.agents.policy import Distributed
from controllers.signalling.agents.reallocation import Algorithm, Reallocation, Trigger, TriggerKind
from controllers.units import option, parse_rate, parse_share

_LONGEST_WINDOW = 100_000


@dataclass
class FreeBandwidthOnly(Distributed):
    algorithm: ClassVar[Algorithm] = "fbo"

    reroute: bool = False
    step: str | None = None
    trigger: TriggerKind = "rejections"
    rejections: int = 3
    blocking: str = "10%"
    window: int = 30
    load: str = "90%"

    def scheme(self) -> Scheme:
        step = None if self.step is None else option("step", parse_rate, self.step)
        blocking = option("blocking", parse_share, self.blocking)
        load = option("load", parse_share, self.load)
        if step == 0 or self.rejections < 1:
            raise ValueError("`step` and `rejections` must be more than 0")
        if not 1 <= self.window <= _LONGEST_WINDOW:
            raise ValueError(f"`window` must be from 1 to {_LONGEST_WINDOW:,} requests")
        if not (0 < blocking <= 1 and 0 < load <= 1):
            raise ValueError("`blocking` and `load` must be more than 0% and at most 100%")
        trigger = Trigger(self.trigger, self.rejections, blocking, self.window, load)
        return Reallocation(*self._times(), self.algorithm, trigger, step, self.reroute)
