"""Each path must be the shortest with enough bandwidth, and no refusal may be needless."""

import random
from dataclasses import dataclass

from mplslab import Accept, Policy, Reject, Simulation
from mplslab.exercise import Criterion, LimitError, PolicyError

NETWORKS, ROUTERS, REQUESTS = 6, 10, 50
CRITERIA = {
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
ENDLESS = (
    "Your search does not end{when}. Extend the paths from each router only once, "
    "and give up when no path is waiting."
)
WRONG = (
    "A router's distance is final only when it is the nearest of those still open. "
    "Use `network.arcs` afresh for each request, since links fail."
)


@dataclass
class Outcome:
    """`case` is a scenario with which the student can repeat a wrong decision."""

    request: str
    right: bool
    seen: str
    has_path: bool
    error: PolicyError | None = None
    case: str | None = None


class Examiner(Policy):
    """Asks the submitted policy, but places the right path, so one mistake causes no others."""

    time_limit_s = None  # The submitted policy has limits of its own.

    def __init__(self, submission):
        self.submission = submission
        self.outcomes = []

    def __getstate__(self):
        return {}  # The lab sees whether a policy can be copied, and a submission cannot.

    def place(self, network, request):
        best = network.shortest_path(request.source, request.destination, request.bandwidth_bps)
        if not any(isinstance(each.error, LimitError) for each in self.outcomes[-1:]):
            outcome = self.examine(network, request, best)
            outcome.case = None if outcome.right else case(network, request)
            self.outcomes.append(outcome)
        return Accept(best) if best else Reject("no path has room")

    def examine(self, network, request, best):
        ends = f"from {request.source} to {request.destination}"
        asked = f"{request.name} ({request.bandwidth_bps / 1e3:g} kb/s {ends})"
        better = f", but {best} has room and a metric of {best.metric}" if best else ""
        try:
            answer = self.submission.place(network, request)
        except PolicyError as error:
            return Outcome(request.name, False, str(error), bool(best), error)
        if isinstance(answer, Reject):
            right, seen = best is None, f"{asked} was refused{better}"
        elif answer.moves:
            moved = next(iter(answer.moves))
            right, seen = False, f"for {asked} it moved {moved}, and CSPF moves nothing"
        else:
            path = answer.path
            right = best is not None and path.metric == best.metric
            seen = f"{asked} took {path}, of metric {path.metric}{better * (not right)}"
        return Outcome(request.name, right, seen, bool(best))


def check(submission):
    rng = random.Random(f"cspf {submission.seed}")
    given = play(submission, submission.given("starter/scenario.yaml"))
    if given[0].error and not isinstance(given[0].error, LimitError):
        raise given[0].error  # The first request fits every path, so no hint explains this.
    unseen = []
    for _ in range(NETWORKS):
        if not any(isinstance(each.error, LimitError) for each in given + unseen):
            unseen += play(submission, random_scenario(rng))
    if isinstance((last := (given + unseen)[-1]).error, LimitError):
        hint = ENDLESS.format(when="" if last.has_path else " when no path has room")
        return [Criterion("runs", False, last.seen, hint, last.case)]

    criteria = []
    for name, (requests, hint) in CRITERIA.items():
        own = [each for each in given if each.request in requests]
        wrong = [each for each in own if not each.right]
        seen = "; ".join(each.seen for each in wrong[:1] or own)
        criteria.append(Criterion(name, not wrong, seen, hint))
    wrong = next((each for each in unseen if not each.right), None)
    if wrong is None:
        seen = f"{len(unseen)} decisions on {NETWORKS} new networks were right"
        return [*criteria, Criterion("unseen networks", True, seen)]
    if not all(each.passed for each in criteria):
        return [
            *criteria,
            Criterion("unseen networks", False, wrong.seen, "First pass the others."),
        ]
    hint = "Mend that error." if wrong.error else WRONG
    return [*criteria, Criterion("unseen networks", False, wrong.seen, hint, wrong.case)]


def play(submission, scenario):
    simulation = Simulation(scenario, policy=(examiner := Examiner(submission)))
    while not simulation.done:
        simulation.step(seconds=3600)
    return examiner.outcomes


def random_scenario(rng):
    """A ring with as many chords as it has routers. Requests come and go, and links fail."""
    names = [f"R{number}" for number in range(1, ROUTERS + 1)]
    chords = [(a, b) for i, a in enumerate(names) for b in names[i + 2 : i + ROUTERS - 1]]
    ends = [*zip(names, names[1:] + names[:1], strict=True), *rng.sample(chords, ROUTERS)]
    links = [
        {"between": pair, "capacity": f"{rng.randint(3, 9)}Mbps", "metric": rng.randint(1, 9)}
        for pair in ends
    ]
    commands, held, failed = [], [], []
    for second in range(1, REQUESTS + 1):
        if second % 10 == 0:
            commands += [f"{second} restore {a} {b}" for a, b in failed]
            failed = rng.sample(ends, 2)
            commands += [f"{second} fail {a} {b}" for a, b in failed]
        if held and rng.random() < 0.2:
            commands.append(f"{second} release {held.pop(rng.randrange(len(held)))}")
        a, b = rng.sample(names, 2)
        commands.append(f"{second} request r{second} {a} {b} {rng.randint(1, 4)}Mbps")
        held.append(f"r{second}")
    topology = {"routers": names, "links": links}
    return {"topology": topology, "duration": f"{REQUESTS + 1}s", "commands": commands}


def case(network, request):
    """The network as the policy saw it: the working links, with their free bandwidth."""
    free = {(x.source, x.target): max(1, network.available(x) // 1000) for x in network.arcs}
    lines = [
        "# Save this as case.yaml, beside policy.py, and `run` it with `--dataplane sim`.",
        "# Each capacity is what was free on the link, and 1kbps stands for nothing.",
        "policies: [policy.py]",
        f"flows: [{{name: {request.name}, from: {request.source}, to: {request.destination}, "
        f"rate: {request.bandwidth_bps // 1000}kbps}}]",
        "topology:",
        f"  routers: [{', '.join(network.routers)}]",
        "  links:",
    ]
    for arc in network.arcs:
        a, b = arc.source, arc.target
        if network.routers.index(a) < network.routers.index(b):
            there, back = f"capacity: {free[a, b]}kbps", f"back: {{capacity: {free[b, a]}kbps}}"
            lines.append(f"    - {{between: [{a}, {b}], metric: {arc.metric}, {there}, {back}}}")
    return "\n".join(lines)
