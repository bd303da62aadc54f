"""The admission statistics of one run, and the same as a list of named figures (`Indicator`).

The statistics classes are part of the result formats. They leave out the warm-up, except in
`series`. Rates are as written, before `scale`: they are what the policy saw.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import get_args

from controllers.lsp import TrafficClass
from controllers.signalling.rsvp.messages import Kind


@dataclass(frozen=True)
class Outcomes:
    """`dropped` requests were admitted, and later preempted with no other path to go to."""

    requests: int
    rejected: int
    rejection_percent: float | None
    dropped: int


@dataclass(frozen=True)
class Available:
    """The unreserved bandwidth of the working links.

    `least_bps` is for the fullest link and `mean_bps` is the mean of all links, each averaged over
    time. `lowest_bps` is the least at any moment.
    """

    least_bps: float
    mean_bps: float
    lowest_bps: float


@dataclass(frozen=True)
class CostRates:
    """Costs per second. `measurement` counts measurements, so it is not part of `total`."""

    bandwidth: float
    switching: float
    signalling: float
    total: float
    measurement: float


@dataclass(frozen=True)
class ActionCounts:
    """The first three fields count requests, and so do `chained` and the checks.

    `estimates` are those of links' available bandwidth. The others count LSPs, or hop-by-hop
    reservations.
    """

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
    chained: int = 0
    estimates: int = 0
    checks: int = 0
    failed_checks: int = 0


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
    estimates: int = 0


@dataclass(frozen=True)
class AgentWork:
    """The requests that came to one router's agent, and the messages that it sent over links.

    `messages` counts each message of the scheme once. `refreshes` and `retries` count the repeats.
    """

    requests: int
    rejected: int
    messages: int
    refreshes: int
    retries: int


@dataclass(frozen=True)
class SetupTimes:
    """From a head end's first Path until its Resv. The percentiles are by nearest rank."""

    mean: float
    min: float
    max: float
    p50: float
    p95: float


@dataclass(frozen=True)
class SignallingWork:
    """What the routers' protocols sent. A message counts at each router that passes it on.

    `refreshes` only keep state alive, and are not among the `messages`. In `by_kind` and
    `by_router` they are kinds of their own, such as "Path refresh".
    """

    messages: int
    refreshes: int
    by_kind: dict[str, int]
    by_router: dict[str, dict[str, int]]
    setups: int
    setup_ms: SetupTimes | None


def is_refresh(kind: str) -> bool:
    return kind.endswith(("refresh", "Hello", "KeepAlive"))


@dataclass(frozen=True)
class AdmissionStatistics(Outcomes):
    """`cascades[n]` counts the decisions whose preemptions went as far as level n.

    `schemes` counts the requests that arrived while SPeCRA used each routing scheme.
    `meshed_percent` is the share of the pairs of edge routers that have a direct LSP at the end.
    """

    warm_up_s: float
    by_priority: dict[str, Outcomes]
    by_class: dict[str, Outcomes]
    carried_bps: float
    available: Available
    costs: CostRates
    actions: ActionCounts
    cascades: list[int]
    schemes: dict[str, int]
    meshed_percent: float | None
    series: list[Period]
    agents: dict[str, AgentWork] | None = None
    signalling: SignallingWork | None = None


def percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None


Reader = Callable[[AdmissionStatistics], float | None]

_MEGA = 1e6


@dataclass(frozen=True)
class Indicator:
    """A named figure, for tables and for means over seeds.

    An indicator that is not `essential` is shown only if it is above zero in some run.
    """

    group: str
    key: str
    title: str
    read: Reader
    essential: bool = False

    def shown(self, value: float | None) -> float | None:
        """The value in the unit that the title names."""
        return value / _MEGA if value and self.key.endswith("_bps") else value


def indicators(runs: Sequence[AdmissionStatistics]) -> list[Indicator]:
    """Every indicator that these runs have, such as the rejection of each priority in them."""
    common = [*_requests(runs), *_bandwidth(), *_costs(), *_actions(), *_preemption(runs)]
    return [*common, *_agents(runs), *_signalling(runs)] + [
        Indicator("SPeCRA", f"scheme_{name}_percent", f"Use of {name} (%)", scheme(name), True)
        for name in dict.fromkeys(name for run in runs for name in run.schemes)
    ]


def indicators_to_show(runs: Sequence[AdmissionStatistics]) -> list[Indicator]:
    """The indicators that are worth showing for these runs."""
    return [each for each in indicators(runs) if each.essential or any(map(each.read, runs))]


def of_requests(path: str) -> Reader:
    """A count as a percentage of the requests."""
    return lambda run: percent(attrgetter(path)(run), run.requests)


def rejection(table: str, key: str) -> Reader:
    """`table` is `by_priority` or `by_class`."""
    return lambda run: (part := getattr(run, table).get(key)) and part.rejection_percent


def unserved(run: AdmissionStatistics) -> float | None:
    """The percentage of the requests that were rejected, or dropped later by preemption."""
    return percent(run.rejected + run.dropped, run.requests)


def dropping(table: str, key: str) -> Reader:
    return lambda run: (
        (part := getattr(run, table).get(key)) and percent(part.dropped, part.requests)
    )


def scheme(*names: str) -> Reader:
    def share(run: AdmissionStatistics) -> float | None:
        return percent(sum(run.schemes.get(name, 0) for name in names), sum(run.schemes.values()))

    return share


def _requests(runs: Sequence[AdmissionStatistics]) -> Iterator[Indicator]:
    made = partial(Indicator, "Requests")
    priorities = sorted({key for run in runs for key in run.by_priority})
    classes = [c.value for c in TrafficClass if any(c.value in run.by_class for run in runs)]
    parts = [
        (f"by_{kind}", key, f"{kind} {key}")
        for kind, keys in (("priority", priorities), ("class", classes))
        for key in keys
        if len(keys) > 1
    ]
    yield made("requests", "Requests", attrgetter("requests"), True)
    yield made("rejection_percent", "Rejected (%)", attrgetter("rejection_percent"), True)
    for table, key, name in parts:
        label = f"rejection_{name.replace(' ', '_')}_percent"
        yield made(label, f"Rejected, {name} (%)", rejection(table, key), True)
    yield made("dropped_percent", "Dropped by preemption (%)", of_requests("dropped"))
    for table, key, name in parts:
        label = f"dropped_{name.replace(' ', '_')}_percent"
        yield made(label, f"Dropped, {name} (%)", dropping(table, key))


def _bandwidth() -> Iterator[Indicator]:
    for key, title, path in (
        ("carried_bps", "Carried", "carried_bps"),
        ("least_available_bps", "Least available", "available.least_bps"),
        ("mean_available_bps", "Mean available", "available.mean_bps"),
        ("lowest_available_bps", "Lowest ever available", "available.lowest_bps"),
    ):
        yield Indicator("Bandwidth", key, f"{title} (Mb/s)", attrgetter(path), True)


def _costs() -> Iterator[Indicator]:
    for key in ("bandwidth", "switching", "signalling", "total", "measurement"):
        title = {"total": "These three together", "measurement": "Measurements"}.get(key, key)
        read = attrgetter(f"costs.{key}")
        yield Indicator("Cost a second", f"{key}_cost", title.capitalize(), read, True)


def _actions() -> Iterator[Indicator]:
    made = partial(Indicator, "Actions")
    for key, title in (
        ("signalling", "set up or enlarged an LSP"),
        ("preempting", "preempted"),
        ("measuring", "needed a measurement"),
        ("chained", "rode a chain of shared LSPs"),
    ):
        yield made(f"{key}_percent", f"Requests that {title} (%)", of_requests(f"actions.{key}"))
    for key, title in (
        ("setups", "LSP set-ups"),
        ("resizes", "LSP resizes"),
        ("reroutes", "LSP reroutes"),
        ("teardowns", "LSP teardowns"),
        ("estimates", "Estimates of available bandwidth"),
        ("checks", "New paths checked"),
        ("failed_checks", "Checks that failed"),
    ):
        yield made(key, title, attrgetter(f"actions.{key}"), key == "setups")
    title = "Pairs with a direct LSP at the end (%)"
    yield made("meshed_percent", title, attrgetter("meshed_percent"))


def _preemption(runs: Sequence[AdmissionStatistics]) -> Iterator[Indicator]:
    made = partial(Indicator, "Preemption")
    for key, title in (
        ("preempted", "LSPs preempted"),
        ("preempted_for_good", "LSPs preempted and not rerouted"),
        ("reduced", "Rate reductions"),
        ("wasted_bps", "Wasted bandwidth (Mb/s)"),
    ):
        yield made(key, title, attrgetter(f"actions.{key}"))
    for level in range(max((len(run.cascades) for run in runs), default=0)):
        title = f"Decisions that cascaded to level {level}"
        yield made(f"cascades_level_{level}", title, partial(_cascades, level), True)


def _agents(runs: Sequence[AdmissionStatistics]) -> Iterator[Indicator]:
    for key in ("messages", "refreshes", "retries") if any(run.agents for run in runs) else ():
        yield Indicator("Agents", f"agent_{key}", key.capitalize(), partial(sent, key), True)


def sent(key: str, run: AdmissionStatistics) -> int | None:
    """The messages of one kind that all agents sent."""
    return sum(getattr(work, key) for work in run.agents.values()) if run.agents else None


def _signalling(runs: Sequence[AdmissionStatistics]) -> Iterator[Indicator]:
    def made(key: str, title: str, read: Callable[[SignallingWork], float | None]) -> Indicator:
        def of_run(run: AdmissionStatistics) -> float | None:
            return read(run.signalling) if run.signalling else None

        return Indicator("Signalling", key, title, of_run, True)

    if not (works := [run.signalling for run in runs if run.signalling]):
        return
    kinds = in_protocol_order({kind for work in works for kind in work.by_kind})
    for total, title in (("messages", "Messages, without refreshes"), ("refreshes", "Refreshes")):
        yield made(f"signalling_{total}", title, attrgetter(total))
        for kind in (each for each in kinds if is_refresh(each) == (total == "refreshes")):
            key = f"sent_{kind.lower().replace(' ', '_')}"
            yield made(key, f"{kind} messages", partial(_of_kind, kind))
    if any(work.setups for work in works):
        yield made("signalled_lsps", "LSPs signalled", attrgetter("setups"))
        for key, title in (("mean", "Mean"), ("p95", "95th percentile of"), ("max", "Longest")):
            yield made(f"setup_{key}_ms", f"{title} set-up time (ms)", partial(_setup_ms, key))


def in_protocol_order(kinds: Iterable[str]) -> list[str]:
    """RSVP's kinds by their message type, then those of other protocols, and refreshes last."""
    rank = {kind: place for place, kind in enumerate(get_args(Kind))}
    return sorted(kinds, key=lambda k: (is_refresh(k), rank.get(k.split()[0], len(rank)), k))


def _of_kind(kind: str, work: SignallingWork) -> int:
    return work.by_kind.get(kind, 0)


def _setup_ms(key: str, work: SignallingWork) -> float | None:
    return getattr(work.setup_ms, key) if work.setup_ms else None


def _cascades(level: int, run: AdmissionStatistics) -> int:
    return run.cascades[level] if level < len(run.cascades) else 0
