"""The threshold policy of TEAM: signal only when that pays for itself within a horizon.

A direct LSP saves the difference between IP and label switching at every hop but the first. So it
is set up, or enlarged, once enough goes hop by hop. The filter against oscillation is on the way
down: the LSP keeps what departing requests leave, and shrinks only to the peak of a whole period.
"""

import math
from dataclasses import dataclass

from controllers.costs import Costs
from controllers.dimensioning.rule import Pair, SetupRule


@dataclass(frozen=True)
class Threshold(SetupRule):
    horizon_s: float = 60.0
    filter_s: float = 10.0

    def threshold_bps(self, hops: int, costs: Costs) -> float:
        saving = costs.of_switching(hops - 1, 1 - hops) * self.horizon_s
        return costs.of_signalling(hops) / saving if saving > 0 else math.inf

    def on_arrival(self, pair: Pair, costs: Costs) -> int | None:
        pays = pair.beside > self.threshold_bps(pair.hops, costs)
        return pair.riding + pair.beside if pays else None

    def patience_s(self, pair: Pair, costs: Costs) -> float | None:
        return None if self.review(pair, pair.riding, costs) is None else self.filter_s

    def review(self, pair: Pair, peak: int, costs: Costs) -> int | None:
        saving = costs.of_reserving(pair.hops * (pair.capacity - peak)) * self.horizon_s
        return peak if not peak or saving > costs.of_signalling(pair.hops) else None
