"""The exercises with hand-written tables: where do real probes go, and under which labels?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from controllers.dataplanes.sim import SimDataplane
from controllers.tables import MAX_STACK, Entry, Fec
from controllers.topology import Topology
from experiments.scenario.label_tables import parse_tables
from experiments.scenario.networks import load_topology
from mplslab.course.context import ATTEMPTS, CheckContext
from mplslab.course.grades import Criterion, Findings, NotJudgedError, criterion
from mplslab.course.submission import Submission
from testbed.backend import ProbeResult
from testbed.sandbox.messages import Send

if TYPE_CHECKING:
    from testbed.emulated.routers.base import StartRouters

_MOST_SHOWN = 8
_DELIVERY_FIRST = "See to delivery first."


@dataclass(frozen=True)
class Trip:
    """A probe must take `route`, a letter for each router, while the link `without` is down."""

    route: str
    without: str = ""

    def failed_links(self, topology: Topology) -> frozenset[int]:
        arcs = topology.arcs_between(*self.without) if self.without else []
        return frozenset(arc.link for arc in arcs)


Journeys = Mapping[Trip, ProbeResult]


def first_lsp(submission: Submission, context: CheckContext) -> Findings:
    there, back = Trip("ABCD"), Trip("DEA")
    seen = _observe(submission, context, [there, back])
    onward = "Each router needs an entry for the label that the router before it puts on."
    return Findings(
        [
            *_judge("A to D", [there], seen, onward),
            *_judge("D to A", [back], seen, f"An LSP is one-way, so begin again at D. {onward}"),
        ]
    )


def broken_lsp(submission: Submission, context: CheckContext) -> Findings:
    routes = ("APQC", "APRSD", "BRPQC", "BRSD", "CQPA", "CQSRB", "DSQPA", "DSRB")
    trips = [Trip(route) for route in routes]
    hint = (
        "The router that takes the first wrong turn may only be obeying the label that it was "
        "given. Whose label is that, and who put it on?"
    )
    return Findings(_judge("all eight", trips, _observe(submission, context, trips), hint))


def fast_reroute(submission: Submission, context: CheckContext) -> Findings:
    usual = [Trip("ABCD"), Trip("ABCE")]
    repaired = [Trip("ABXYCD", without="BC"), Trip("ABXYCE", without="BC")]
    seen = _observe(submission, context, usual + repaired)
    working = "While B-C works, the LSPs must stay on it: the bypass belongs after `else`."
    broken = (
        "B needs an `else` on both of its entries, X and Y need one for the bypass's label, "
        "and C must get the label that it would have got from B."
    )
    return Findings(
        [
            _routed("link up", usual, seen, working),
            *_judge("link down", repaired, seen, broken),
            _one_tunnel([seen[trip] for trip in repaired]),
        ]
    )


def _one_tunnel(journeys: Sequence[ProbeResult]) -> Criterion:
    stacks = [c.labels for each in journeys for c in each.crossings if str(c.arc) == "X->Y"]
    tops = {stack[:1] for stack in stacks}
    arrived = all(each.arrived for each in journeys)
    shared = arrived and len(stacks) == 2 and len(tops) == 1
    seen = " and ".join(map(_stack, stacks[:_MOST_SHOWN])) or "nothing"
    hint = "Both LSPs must cross X-Y under the same top label, each with its own label beneath."
    return criterion(
        "one tunnel", shared, f"link X-Y carried {seen}", hint if arrived else _DELIVERY_FIRST
    )


def _judge(name: str, trips: Sequence[Trip], seen: Journeys, hint: str) -> list[Criterion]:
    lost = [trip for trip in trips if not seen[trip].arrived]
    hosts = ", ".join(dict.fromkeys(f"h-{trip.route[-1]}" for trip in trips))
    said = _stories(lost, seen) if lost else f"probes reached {hosts}"
    labelled = "It must follow that route, with a label on every link but perhaps the last."
    return [
        criterion(f"{name}: delivery", not lost, said, next(_slips(lost, seen), hint)),
        _routed(name, trips, seen, _DELIVERY_FIRST if lost else labelled),
    ]


def _slips(lost: Sequence[Trip], seen: Journeys) -> Iterator[str]:
    """Hints for what can go wrong in any tables, and that the exercise's own would not explain."""
    for journey in (seen[trip] for trip in lost):
        crossings = journey.crossings
        if len({(each.arc, each.labels) for each in crossings}) < len(crossings):
            yield "It went in a circle until its TTL ran out. Which entry sends it back?"
        elif crossings and not crossings[-1].labels and not journey.host:
            yield (
                f"{crossings[-1].arc.target} got plain IP, and has no IP routes. "
                "Only the egress, or the router before it, may pop the last label."
            )


def _routed(name: str, trips: Sequence[Trip], seen: Journeys, hint: str) -> Criterion:
    astray = [trip for trip in trips if not _follows(trip, seen[trip])]
    said = _stories(astray or trips, seen)
    if astray:
        said = f"expected an LSP along {', '.join('-'.join(t.route) for t in astray)}; {said}"
    elif len(trips) > 2:
        said = "each probe followed its route, with labels"
    return criterion(f"{name}: route and labels", not astray, said, hint)


def _follows(trip: Trip, journey: ProbeResult) -> bool:
    """With or without penultimate-hop popping."""
    crossings = journey.crossings
    return (
        journey.arrived
        and [(each.arc.source, each.arc.target) for each in crossings] == [*pairwise(trip.route)]
        and all(each.labels for each in crossings[:-1])
        and all(len(each.labels) <= MAX_STACK for each in crossings)
    )


def _stories(trips: Sequence[Trip], seen: Journeys) -> str:
    return "; ".join(_story(trip, seen[trip]) for trip in trips)


def _story(trip: Trip, journey: ProbeResult) -> str:
    source, crossings = trip.route[0], journey.crossings
    probe = f"the probe from h-{source} to h-{trip.route[-1]}"
    if not crossings and not journey.host:
        return f"{probe} never left {source}"
    steps = "".join(f" {_stack(c.labels)} {c.arc.target}" for c in crossings[:_MOST_SHOWN])
    if len(crossings) > _MOST_SHOWN:
        return f"{probe} went {source}{steps} and on, for {len(crossings)} links in all"
    end = f"was handed to h-{journey.host}" if journey.host else "went no further"
    return f"{probe} went {source}{steps}" + f", and {end}" * (not journey.arrived)


def _stack(labels: Sequence[int]) -> str:
    return f"[{'/'.join(map(str, labels)) or 'IP'}]"


def _observe(submission: Submission, context: CheckContext, trips: Sequence[Trip]) -> Journeys:
    """A probe that the tables should deliver, and do not, was lost by the machine."""
    exercise = submission.exercise
    topology = load_topology(str(exercise.given("topology.yaml")))
    entries = parse_tables(submission.text(), exercise.answer, topology)
    model = SimDataplane()
    model.apply(entries, ())
    due = [
        trip
        for trip in trips
        if not model.walk(
            trip.route[0], Fec(trip.route[-1], 0), trip.failed_links(topology)
        ).dropped
    ]
    host = context.runner().host
    assert host
    from testbed.emulated.routers.base import starter  # Linux only.

    for _ in range(ATTEMPTS):
        seen = host.sandbox.call(_send_probes, starter(host.dataplane), topology, entries, trips)
        if all(seen[trip].arrived for trip in due):
            return seen
    lost = _stories([trip for trip in due if not seen[trip].arrived], seen)
    raise NotJudgedError(f"{lost}, though the tables should deliver it; is the machine busy?")


def _send_probes(
    send: Send,
    start_routers: "StartRouters",
    topology: Topology,
    entries: Sequence[Entry],
    trips: Sequence[Trip],
) -> Journeys:
    """A sandbox job. No controller acts on a failure, so any repair is the tables' own."""
    from testbed.emulated.network.mininet_network import LabNetwork
    from testbed.emulated.probe import probe

    network = LabNetwork(topology)
    routers = start_routers(network)
    dataplane = routers.connect()
    dataplane.apply(entries, ())
    seen = {}
    for trip in trips:
        if trip.without:
            network.set_failed_links(failed := trip.failed_links(topology))
            dataplane.links.wait_for(failed)
        address = network.addresses.host_address(trip.route[-1])
        seen[trip] = probe(network, routers, trip.route[0], address)
    return seen
