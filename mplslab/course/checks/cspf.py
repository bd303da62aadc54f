"""Check `cspf`: each path is the shortest with enough bandwidth, and no refusal is needless."""

import random
from collections.abc import Iterator

from controllers.errors import PolicyError
from controllers.lsp import Lsp, Request
from controllers.network import Network
from controllers.policy import Reject
from controllers.te.decisions import decide
from controllers.ted import TeDatabase
from controllers.topology import Link, Router, Topology
from controllers.units import format_rate
from experiments.scenario.scenario_file import load_scenario
from mplslab.course.context import CheckContext
from mplslab.course.grades import Criterion, Findings, criterion
from mplslab.course.policy_worker import Withheld
from mplslab.course.submission import Submission
from mplslab.course.submitted_policy import SubmittedPolicy, submitted_policy

NETWORKS, ROUTERS, REQUESTS = 6, 10, 50
WITHHELD = Withheld(
    "write the search yourself, over `network.arcs`",
    modules=("networkx", "scipy"),
    searches=("shortest_path", "shortest_paths", "cheapest_path", "widest_path", "graph"),
)

_CRITERIA = {
    "metric": (
        {"first", "third"},
        "Shortest means the least sum of `arc.metric`, not the fewest hops.",
    ),
    "pruning": (
        {"second", "narrow"},
        "Leave out the arcs on which `network.available(arc)` is too little, and then search.",
    ),
    "direction": ({"return"}, "Each direction of a link is an arc with a capacity of its own."),
    "limits": (
        {"exact", "last"},
        "A request fits an arc that has exactly its bandwidth left. If no path fits, `Reject`.",
    ),
}


def check(submission: Submission, context: CheckContext) -> Findings:
    scenario = load_scenario(str(submission.exercise.given("scenario.yaml")), ["cspf"])
    with submitted_policy(submission, context, WITHHELD) as policy:
        policy.begin(scenario.topology)
        ted = TeDatabase(scenario.topology)
        # The first request fits every path, so an error there is a bug that no hint explains.
        first, *others = (flow.request for flow in scenario.flows)
        outcomes = {first.name: _ask(policy, ted, first, must_run=True)}
        outcomes |= {request.name: _ask(policy, ted, request) for request in others}
        criteria = []
        for name, (flows, hint) in _CRITERIA.items():
            own = [outcome for flow, outcome in outcomes.items() if flow in flows]
            wrong = [seen for right, seen in own if not right]
            seen = "; ".join(wrong[:1] or [seen for _, seen in own])
            criteria.append(criterion(name, not wrong, seen, hint))
        rng, ready = random.Random(f"cspf {context.seed}"), all(each.passed for each in criteria)
        criteria.append(_on_unseen_networks(policy, rng, ready))
        return Findings(criteria, policy.notes, context.seed)


def _on_unseen_networks(policy: SubmittedPolicy, rng: random.Random, ready: bool) -> Criterion:
    right, seen = True, f"{NETWORKS * REQUESTS} decisions on {NETWORKS} new networks were right"
    try:
        right, seen = next((each for each in _unseen(policy, rng) if not each[0]), (right, seen))
    except PolicyError as error:
        right, seen = False, str(error)
    hint = (
        "A router's distance is final only when it is the nearest of those still open. "
        "Use `network.arcs` afresh for each request, since links fail."
    )
    return criterion("unseen networks", right, seen, hint if ready else "See to the rest first.")


def _unseen(policy: SubmittedPolicy, rng: random.Random) -> Iterator[tuple[bool, str]]:
    for _ in range(NETWORKS):
        topology = _random_topology(rng)
        policy.begin(topology)
        ted = TeDatabase(topology)
        for number in range(1, REQUESTS + 1):
            if number % 10 == 0:
                ted.failed_links = frozenset(rng.sample(range(len(topology.links)), 2))
            if ted.lsps and rng.random() < 0.2:
                ted.discard(rng.choice(list(ted.lsps)))
            a, b = rng.sample(list(topology.routers), 2)
            yield _ask(policy, ted, Request(f"r{number}", a, b, rng.randint(1, 4) * 10**6))


def _random_topology(rng: random.Random) -> Topology:
    """A ring, with as many chords as it has routers."""
    names = [f"R{number}" for number in range(1, ROUTERS + 1)]
    chords = [(a, b) for i, a in enumerate(names) for b in names[i + 2 : i + ROUTERS - 1]]
    ends = [*zip(names, names[1:] + names[:1], strict=True), *rng.sample(chords, ROUTERS)]
    links = [Link(pair, rng.randint(3, 9) * 10**6, metric=rng.randint(1, 9)) for pair in ends]
    return Topology("unseen", map(Router, names), links)


def _ask(
    policy: SubmittedPolicy, ted: TeDatabase, request: Request, must_run: bool = False
) -> tuple[bool, str]:
    """Judge one decision. The right path is always reserved, so one mistake causes no others."""
    network = Network(ted, random.Random(0))
    best = network.shortest_path(request.source, request.destination, request.bandwidth_bps)
    ends = f"from {request.source} to {request.destination}"
    asked = f"{request.name} ({format_rate(request.bandwidth_bps)} {ends})"
    better = f", but {best} has room and a metric of {best.metric}" if best else ""
    try:
        with policy.original_errors():
            lsps = decide(policy, ted.topology, network, request)
    except PolicyError as error:
        if must_run:
            raise
        outcome = False, str(error)
    else:
        if isinstance(lsps, Reject):
            outcome = best is None, f"{asked} was refused{better}"
        elif len(lsps) > 1:
            outcome = False, f"for {asked} it moved {lsps[0].name}, and CSPF moves nothing"
        else:
            path = lsps[0].path
            right = best is not None and path.metric == best.metric
            outcome = right, f"{asked} took {path}, of metric {path.metric}{better * (not right)}"
    if best:
        ted.add(Lsp(request, best))
    return outcome
