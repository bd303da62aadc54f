"""What the report says of a link: its name, its peak load and when it was down."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from controllers.topology import Topology
from experiments.report.wording import ARROW, listing, seconds
from experiments.run.results import LinkResult, Run
from experiments.scenario.model import LinkEvent, Scenario

_SPARK_STEPS = 60


@dataclass(frozen=True)
class Load:
    """One direction of a link. The peak is that of the busiest interval."""

    name: str
    link: LinkResult
    peak_percent: float


def spark(series: Sequence[float], top: float) -> list[float]:
    """A series as shares of `top`, thinned in a way that keeps the peaks."""
    step = -(-len(series) // _SPARK_STEPS) or 1
    return [max(series[i : i + step]) / top for i in range(0, len(series), step)]


def loads(topology: Topology, run: Run) -> list[Load]:
    """Every direction of every link: those that dropped most come first, then the fullest."""
    found = [
        Load(
            f"{link.source}{ARROW}{link.destination}{parallel_mark(topology, link.link - 1)}",
            link,
            100 * max(link.series, default=link.load_bps) / link.capacity_bps,
        )
        for link in run.links
    ]
    return sorted(
        found,
        key=lambda load: (
            -load.link.dropped,
            -round(load.peak_percent),
            -round(load.link.utilization_percent, 3),
        ),
    )


def parallel_mark(topology: Topology, link: int) -> str:
    """Which of several links between two routers this is, numbered as a scenario's events do."""
    number = topology.arcs[2 * link].number
    return f" #{number}" if number else ""


def downtimes(scenario: Scenario) -> dict[int, str]:
    """For each link that failed, by its position in the topology, when it was down."""
    spans: dict[int, list[str]] = defaultdict(list)
    since: dict[int, float] = {}
    for event in scenario.events:
        if isinstance(event, LinkEvent):
            for link in since.keys() - event.failed_links:
                spans[link].append(f"{since.pop(link):g} to {seconds(event.at_s)}")
            since = {link: since.get(link, event.at_s) for link in event.failed_links}
    for link, start in since.items():
        spans[link].append(f"from {seconds(start)}")
    return {link: f"down {listing(times, 2)}" for link, times in sorted(spans.items())}
