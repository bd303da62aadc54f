"""Carry flows through the fluid model, and keep each one's figures."""

import math

import numpy as np

from controllers.dataplanes.sim import Walk
from experiments.bundles import Demand, widened
from experiments.estimates import Estimate, Tally
from experiments.fluid import Fates, Fluid


class Carrier:
    """The figures gather in arrays, with a column for each flow that is being sent.

    They reach a flow's `Estimate` when it stops, when the interval changes, and on `report`.
    """

    def __init__(self, fluid: Fluid) -> None:
        self._fluid = fluid
        self._interval = 0.0, 0.0
        self._flows: list[tuple[str, Estimate, Demand]] = []
        self._columns: dict[str, int] = {}
        self._changing: dict[str, tuple[Estimate, Walk]] = {}
        """The flows whose rates will change by themselves."""
        self._bundle = np.zeros(0, np.intp)
        self._traits = np.zeros((4, 0))
        """Its weight and `own_squares`, its propagation delay and its transmission time."""
        self._sums = np.zeros((8, 0))
        """The fields of a `Tally`. All but the seconds are for a unit of weight."""
        self._records = np.zeros((4, 0))
        """The least and the most delay, the present gap and the longest."""

    def send(self, name: str, estimate: Estimate, walk: Walk) -> None:
        """Start a flow, or give it another way."""
        if name in self._columns:
            self.stop(name)
        column = self._columns[name] = len(self._flows)
        asked = estimate.demand(walk)
        self._flows.append((name, estimate, asked))
        if estimate.pace.changes:
            self._changing[name] = estimate, walk
        if column == len(self._bundle):
            self._bundle, self._traits = widened(self._bundle), widened(self._traits)
            self._sums, self._records = widened(self._sums), widened(self._records)
        self._bundle[column] = self._fluid.bundles.add(asked)
        wire_s = self._fluid.bundles.wire_s[self._bundle[column]]
        sending_s = sum(bits / arc.capacity_bps for arc, bits in asked.hops)
        sending_s *= self._fluid.transmission_time
        self._traits[:, column] = asked.weight, asked.own_squares, wire_s, sending_s
        self._sums[:, column] = 0.0
        delays = estimate.least_delay_s, estimate.most_delay_s
        self._records[:, column] = *delays, estimate.gap_s, estimate.longest_gap_s

    def stop(self, name: str) -> None:
        column, last = self._columns.pop(name), len(self._flows) - 1
        self._changing.pop(name, None)
        self._report(slice(column, column + 1))
        self._fluid.bundles.remove(int(self._bundle[column]), self._flows[column][2])
        filler = self._flows.pop()
        if column != last:
            self._flows[column], self._columns[filler[0]] = filler, column
            for array in (self._bundle, self._traits, self._sums, self._records):
                array[..., column] = array[..., last]

    def carry(self, interval: tuple[float, float], seconds: float) -> None:
        if interval != self._interval:
            self.report()
            self._interval = interval
        while seconds > 0:
            rates = self._fluid.packet_rates() if self._changing else np.zeros(0)
            paces = [
                (name, each.pace, float(rates[self._bundle[self._columns[name]]]))
                for name, (each, _) in self._changing.items()
            ]
            steady_s = min((pace.steady_s(rate) for _, pace, rate in paces), default=math.inf)
            for step, fates in self._fluid.run(passed_s := min(seconds, steady_s)):
                self._add(step, fates)
            for name, pace, rate in paces:
                if pace.advance(passed_s, rate):
                    self.send(name, *self._changing[name])
            seconds -= passed_s

    def report(self) -> None:
        self._report(slice(len(self._flows)))

    def _add(self, seconds: float, fates: Fates) -> None:
        count, reaches = len(self._flows), self._fluid.bundles.reaches
        bundle, (weight, own, wire_s, sending_s) = self._bundle[:count], self._traits[:, :count]
        sent = fates.packet_rate * seconds
        shares = sent, sent * fates.surviving * reaches, sent * fates.passing * reaches
        sent, received, passed = (amounts.take(bundle) for amounts in shares)
        first, last = (
            s.take(bundle) + sending_s for s in (fates.first_delay_s, fates.last_delay_s)
        )
        wait_s = fates.waits.shared_s.take(bundle) - own * fates.waits.own_s.take(bundle)
        np.maximum(0.0, wait_s, out=wait_s)
        parts_s = (first + last) / 2 + wait_s, wire_s, sending_s, wait_s
        rows = sent, received, passed, *(received * part_s for part_s in parts_s), seconds
        for row, amounts in zip(self._sums[:, :count], rows, strict=True):
            row += amounts
        least, most, gap, longest = self._records[:, :count]
        heard = received > 0
        timed = heard & (weight > 0)
        np.minimum(least, np.minimum(first, last), out=least, where=timed)
        np.maximum(most, np.maximum(first, last) + wait_s, out=most, where=timed)
        gap += seconds
        gap[heard] = 0.0
        np.maximum(longest, gap, out=longest, where=weight > 0)

    def _report(self, columns: slice) -> None:
        sums, records = self._sums[:, columns], self._records[:, columns].T.tolist()
        sums[:-1] *= self._traits[0, columns]
        rows = zip(self._flows[columns], sums.T.tolist(), records, strict=True)
        for (_, each, _), tally, record in rows:
            if tally[-1]:
                each.add(self._interval, Tally(*tally))
                each.least_delay_s, each.most_delay_s, each.gap_s, each.longest_gap_s = record
        sums[:] = 0.0
