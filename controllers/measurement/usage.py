"""Forecast how much of their declared bandwidth the requests on a shared LSP really send."""

import math

from controllers.measurement.predictor import Predictor

TOLERANCE = 0.1
"""Traffic within this share of what was declared is taken to be just that."""

_MOST_RATIO = 10.0


class Usage:
    """`ratio` is the forecast of the traffic, divided by the declared bandwidth.

    A reading covers some time and arrives late, while requests come and go. So it counts as more or
    less than declared only if it is so for all that was declared since the reading before the last.
    """

    def __init__(self) -> None:
        self.ratio = 1.0
        self._predictor: Predictor | None = None
        self._declared = 0
        self._least = self._most = self._least_before = self._most_before = 0

    def declare(self, bps: int) -> None:
        self._declared = bps
        self._least, self._most = min(self._least, bps), max(self._most, bps)

    def measured(self, bps: float, error_bps: float) -> None:
        """`error_bps` is how far the reading may be off because packets are whole."""
        least, most = min(self._least, self._least_before), max(self._most, self._most_before)
        self._least_before, self._most_before = self._least, self._most
        self._least = self._most = self._declared
        ratio = 1.0
        if most and bps - error_bps > most * (1 + TOLERANCE):
            ratio = bps / most
        elif bps + error_bps < least * (1 - TOLERANCE):
            ratio = bps / least
        elif least != most and self.ratio != 1:  # This reading can tell nothing.
            return
        if self._predictor is None and ratio == 1:  # So most LSPs need no predictor.
            return
        self._predictor = self._predictor or Predictor(_MOST_RATIO)
        self._predictor.add(ratio)
        forecast = self._predictor.peak
        self.ratio = 1.0 if math.isclose(forecast, 1, abs_tol=TOLERANCE / 2) else forecast
