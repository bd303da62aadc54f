"""Carry flows through the fluid model, and keep each one's figures."""

import numpy as np

from controllers.dataplanes.sim import Walk
from experiments.bundles import Demand, widened
from experiments.estimates import Estimate, Tally, demand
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
        self._bundle = np.zeros(0, np.intp)
        self._weight = np.zeros(0)
        self._sums = np.zeros((5, 0))
        """The fields of a `Tally`. All but the seconds are for a unit of weight."""
        self._records = np.zeros((4, 0))
        """The least and the most delay, the present gap and the longest."""

    def send(self, name: str, estimate: Estimate, walk: Walk) -> None:
        """Start a flow, or give it another way."""
        if name in self._columns:
            self.stop(name)
        column = self._columns[name] = len(self._flows)
        asked = demand(estimate.stream, walk)
        self._flows.append((name, estimate, asked))
        if column == len(self._bundle):
            self._bundle, self._weight = widened(self._bundle), widened(self._weight)
            self._sums, self._records = widened(self._sums), widened(self._records)
        self._bundle[column], self._weight[column] = self._fluid.bundles.add(asked), asked.weight
        self._sums[:, column] = 0.0
        delays = estimate.least_delay_s, estimate.most_delay_s
        self._records[:, column] = *delays, estimate.gap_s, estimate.longest_gap_s

    def stop(self, name: str) -> None:
        column, last = self._columns.pop(name), len(self._flows) - 1
        self._report(slice(column, column + 1))
        self._fluid.bundles.remove(int(self._bundle[column]), self._flows[column][2])
        filler = self._flows.pop()
        if column != last:
            self._flows[column], self._columns[filler[0]] = filler, column
            for array in (self._bundle, self._weight, self._sums, self._records):
                array[..., column] = array[..., last]

    def carry(self, interval: tuple[float, float], seconds: float) -> None:
        if interval != self._interval:
            self.report()
            self._interval = interval
        for step, fates in self._fluid.run(seconds):
            self._add(step, fates)

    def report(self) -> None:
        self._report(slice(len(self._flows)))

    def _add(self, seconds: float, fates: Fates) -> None:
        count, reaches = len(self._flows), self._fluid.bundles.reaches
        bundle, sums = self._bundle[:count], self._sums[:, :count]
        first, last = fates.first_delay_s, fates.last_delay_s
        sent = fates.packet_rate * seconds
        received, passed = sent * fates.surviving * reaches, sent * fates.passing * reaches
        for row, amounts in enumerate((sent, received, passed, received * (first + last) / 2)):
            sums[row] += amounts.take(bundle)
        sums[-1] += seconds
        least, most, gap, longest = self._records[:, :count]
        heard = received > 0
        np.minimum(least, np.where(heard, np.minimum(first, last), np.inf).take(bundle), out=least)
        np.maximum(most, np.where(heard, np.maximum(first, last), 0.0).take(bundle), out=most)
        gap += seconds
        gap[heard.take(bundle)] = 0.0
        np.maximum(longest, gap, out=longest)

    def _report(self, columns: slice) -> None:
        sums, records = self._sums[:, columns], self._records[:, columns].T.tolist()
        sums[:-1] *= self._weight[columns]
        rows = zip(self._flows[columns], sums.T.tolist(), records, strict=True)
        for (_, each, _), tally, record in rows:
            if tally[-1]:
                each.add(self._interval, Tally(*tally))
                each.least_delay_s, each.most_delay_s, each.gap_s, each.longest_gap_s = record
        sums[:] = 0.0
