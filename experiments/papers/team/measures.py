"""The figures of a run that the paper speaks of. Here priority 0 is the high one."""

from collections.abc import Callable, Sequence
from operator import attrgetter

from experiments.papers.common.claims import Values
from experiments.run.admission_results import (
    AdmissionStatistics,
    Reader,
    dropping,
    of_requests,
    percent,
    rejection,
)

HIGH, LOW = "0", "7"

rejected: Reader = attrgetter("rejection_percent")
rejected_high, rejected_low = rejection("by_priority", HIGH), rejection("by_priority", LOW)
dropped, dropped_low = of_requests("dropped"), dropping("by_priority", LOW)
dropped_high = dropping("by_priority", HIGH)
resizing, preempting = of_requests("actions.signalling"), of_requests("actions.preempting")
routed, measuring = of_requests("actions.measuring"), of_requests("actions.estimates")
chained = of_requests("actions.chained")
switching: Reader = attrgetter("costs.switching")
total_cost: Reader = attrgetter("costs.total")
meshed: Reader = attrgetter("meshed_percent")
preempted: Reader = attrgetter("actions.preempted")


def failed_checks(run: AdmissionStatistics) -> float | None:
    return percent(run.actions.failed_checks, run.actions.checks)


def least_mbps(run: AdmissionStatistics) -> float:
    return run.available.least_bps / 1e6


def mean_mbps(run: AdmissionStatistics) -> float:
    return run.available.mean_bps / 1e6


def carried_mbps(run: AdmissionStatistics) -> float:
    return run.carried_bps / 1e6


def wasted_mbps(run: AdmissionStatistics) -> float:
    return run.actions.wasted_bps / 1e6


def wasted_each_mbps(run: AdmissionStatistics) -> float | None:
    return wasted_mbps(run) / run.actions.preempted if run.actions.preempted else None


def deepest_level(run: AdmissionStatistics) -> int:
    return max(0, len(run.cascades) - 1)


def cascading(run: AdmissionStatistics) -> float:
    """The share of the preempting decisions in which some victim preempted in turn."""
    return percent(sum(run.cascades[1:]), sum(run.cascades)) or 0.0


def destroyed(run: AdmissionStatistics) -> float | None:
    """The share of the preempted LSPs that could not be rerouted."""
    return percent(run.actions.preempted_for_good, run.actions.preempted)


def victims_each(run: AdmissionStatistics) -> float | None:
    return run.actions.preempted / sum(run.cascades) if run.cascades else None


def each(read: Reader, runs: Sequence[AdmissionStatistics]) -> Values:
    return [read(run) for run in runs]


def relative(
    read: Reader, runs: Sequence[AdmissionStatistics], base: Sequence[AdmissionStatistics]
) -> Values:
    """Seed by seed, as a percentage of the same figure in `base`."""
    pairs = zip(each(read, runs), each(read, base), strict=True)
    return [None if ours is None else percent(ours, theirs or 0) for ours, theirs in pairs]


def saved(
    read: Reader, runs: Sequence[AdmissionStatistics], base: Sequence[AdmissionStatistics]
) -> Values:
    return [None if share is None else 100 - share for share in relative(read, runs, base)]


def extreme(pick: Callable[[list[float]], float], policies: Sequence[Values]) -> Values:
    """For each seed, the least or the greatest of the policies' figures."""
    known = ([v for v in seed if v is not None] for seed in zip(*policies, strict=True))
    return [pick(values) if values else None for values in known]
