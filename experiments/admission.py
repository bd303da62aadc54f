"""The statistics of the control plane in one run. These classes are part of the result formats.

They leave out the warm-up, except in `series`. Rates are as written, before `scale`: they are what
the policy saw.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outcomes:
    """`dropped` requests were admitted, and later preempted with no other path to go to."""

    requests: int
    rejected: int
    rejection_percent: float | None
    dropped: int


@dataclass(frozen=True)
class Available:
    """What is not reserved on the working links.

    `least_bps` is that of the fullest link and `mean_bps` the mean of all, each averaged over time.
    `lowest_bps` is the least at any moment.
    """

    least_bps: float
    mean_bps: float
    lowest_bps: float


@dataclass(frozen=True)
class CostRates:
    """For each second. A measurement costs 1, which is no unit of the others, nor in `total`."""

    bandwidth: float
    switching: float
    signalling: float
    total: float
    measurement: float


@dataclass(frozen=True)
class Actions:
    """The first three count requests, and the others LSPs or reservations that go hop by hop."""

    measuring: int
    signalling: int
    preempting: int
    setups: int
    resizes: int
    reroutes: int
    teardowns: int
    preempted: int
    preempted_for_good: int
    reduced: int
    wasted_bps: int


@dataclass(frozen=True)
class Period:
    """One interval of the run."""

    start_s: float
    stop_s: float
    requests: int
    rejected: int
    measuring: int
    least_available_bps: float
    mean_available_bps: float
    switching_cost: float


@dataclass(frozen=True)
class AgentWork:
    """The requests that came to one router's agent, and the messages that it sent over a link.

    `messages` are those of the scheme itself, which `refreshes` and `retries` keep alive.
    """

    requests: int
    rejected: int
    messages: int
    refreshes: int
    retries: int


@dataclass(frozen=True)
class Admission(Outcomes):
    """`cascades[n]` counts the decisions whose preemptions went as far as level n.

    `schemes` has the requests that arrived while SPeCRA used each. `meshed_percent` is the share of
    the pairs of edge routers that have a direct LSP at the end.
    """

    warm_up_s: float
    by_priority: dict[str, Outcomes]
    by_class: dict[str, Outcomes]
    carried_bps: float
    available: Available
    costs: CostRates
    actions: Actions
    cascades: list[int]
    schemes: dict[str, int]
    meshed_percent: float | None
    series: list[Period]
    agents: dict[str, AgentWork] | None = None


def percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None
