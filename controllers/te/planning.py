"""Work out, on the model alone, all that placing one LSP does to the others.

The policy is asked with ever more counted as free, until it accepts: first what measurement finds
free, then what nobody has reserved, then what shared LSPs hold idle, and last what lower
priorities hold. Room is then made link by link, and the preempted are placed again in turn.

The two LSPs of a pair are placed, preempted and given up together, and the policy is asked once.
"""

import heapq
import random
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from controllers.bandwidth_constraints import Constraint
from controllers.controls import Preemption
from controllers.lsp import LOWEST_PRIORITY, Lsp, Request
from controllers.memory import value
from controllers.network import Network
from controllers.policies.static import Static
from controllers.policy import Policy, Reject
from controllers.te.decisions import decide
from controllers.te.notifications import NotificationKind
from controllers.ted import IDLE, Scope, TeDatabase, UnreservedBandwidth
from controllers.topology import Arc, Path, Topology
from controllers.units import format_rate

Answer = list[Lsp] | Reject


@value
class Step:
    """How one LSP ends up. With no `path` it is down."""

    request: Request
    path: Path | None
    what: NotificationKind
    why: str

    def both_ways(self, topology: Topology) -> list["Step"]:
        """For an LSP pair, the same for its other direction follows."""
        if not self.request.two_way:
            return [self]
        path = self.path and topology.way_back(self.path)
        other = replace(self, request=self.request.ways[1], path=path)
        if self.what == "resized":  # Each direction has a size of its own.
            other = replace(other, what="relabelled", why=f"{self.request.name} was resized")
        return [self, other]


@dataclass
class Plan:
    """`steps` are in the order in which to make them: whoever needs the room comes last."""

    steps: list[Step]
    preempted: int = 0
    wasted_bps: int = 0
    cascade: int | None = None


class Planner:
    """Makes one plan. The LSPs in `vacated` count as gone."""

    def __init__(
        self,
        ted: TeDatabase,
        policy: Policy,
        rng: random.Random,
        preemption: Preemption | None,
        vacated: Collection[str] = (),
    ) -> None:
        self.ted = ted
        self.policy = policy
        self.rng = rng
        self.preemption = preemption
        self.vacated = vacated
        self._draft: dict[str, Lsp | None] = {}
        self._steps: dict[str, Step] = {}
        self._victims: list[tuple[int, int, int, Step]] = []
        self._evicted_from: dict[str, Arc] = {}
        self._plan = Plan([])

    def plan(self, subject: Step, answer: Answer | None = None) -> Plan | Reject:
        """If the subject has a path, it stays there while that has room.

        `answer` is the policy's first, if it has been asked already.
        """
        self._draft = dict.fromkeys([*subject.request.names, *self.vacated])
        if refusal := self._place(subject, 0, answer):
            return refusal
        while self._victims:
            _, _, level, victim = heapq.heappop(self._victims)
            if (refusal := self._place(victim, level + 1)) and not self._slow(victim, level + 1):
                down = replace(victim, why=f"{victim.why}, and {refusal.reason}")
                for step in reversed(down.both_ways(self.ted.topology)):
                    self._note(step)
        # An LSP that was only made smaller needs no room, and one that goes down frees some.
        self._plan.steps = steps = list(self._steps.values())
        if len(steps) > 1:
            steps.reverse()
            steps.sort(key=self._needs_room)
        return self._plan

    def _needs_room(self, step: Step) -> bool:
        held = self.ted.lsps.get(step.request.name)
        shrinks = (
            held and held.path == step.path and step.request.bandwidth_bps < held.bandwidth_bps
        )
        return step.path is not None and not shrinks

    def _place(self, step: Step, level: int, answer: Answer | None = None) -> Reject | None:
        request = step.request
        bound = request.pinned and request.explicit_path
        policy = Static(self.policy.overbook) if bound else self.policy
        choosy = self.policy.labelled or step.what == "placed"  # IP forwards however late.
        for scope in self._scopes(request):
            view = Network(self.ted, self.rng, self._draft, scope)
            needed = 0 if policy.overbook else request.bandwidth_bps
            if step.path and not view.obstacle(step.path, needed):
                lsps: Answer = [Lsp(request, step.path)]
            else:
                lsps, answer = answer or decide(policy, self.ted.topology, view, request), None
            if isinstance(lsps, list) and choosy and (lateness := request.too_slow(lsps[-1].path)):
                lsps = Reject(f"the policy's path, {lsps[-1].path}, has {lateness}")
            if isinstance(lsps, list):
                self._enter(step, lsps, scope.level, level)
                return None
        assert isinstance(lsps, Reject)
        preempting = scope.level < LOWEST_PRIORITY
        return Reject(f"even with preemption, {lsps.reason}") if preempting else lsps

    def _slow(self, victim: Step, level: int) -> bool:
        """Place at its minimum what fits nowhere in full."""
        request = victim.request
        least = request.minimum_bps
        if not (self.preemption and self.preemption.adaptive and least):
            return False
        slowed = replace(request, bandwidth_bps=least, demand_bps=request.needed_bps)
        why = f"{victim.why}; then reduced to {format_rate(least)}"
        return self._place(replace(victim, request=slowed, why=why), level) is None

    def _scopes(self, request: Request) -> list[Scope]:
        # To preempt where it was itself preempted would undo the choice of victims there.
        barred = self._evicted_from.get(request.name)
        kind, skew = request.traffic_class, request.skew_bps
        scopes = [Scope(kind, IDLE, False, barred, skew)]
        if self.ted.idle_bps and not self.policy.overbook:
            scopes.append(Scope(kind, LOWEST_PRIORITY, False, barred, skew))
        if self.preemption and request.priority < LOWEST_PRIORITY and not self.policy.overbook:
            preempting = Scope(kind, request.priority, False, barred, skew)
            scopes = [preempting] if self.preemption.eager else [*scopes, preempting]
        return (
            [replace(scopes[0], measured=True), *scopes]
            if self.ted.traffic_without_reservation
            else scopes
        )

    def _enter(self, step: Step, lsps: Sequence[Lsp], yielding: int, level: int) -> None:
        """Take in a decision: the LSPs that the policy moves, and last the step's own."""
        *moved, own = lsps
        step = Step(step.request, own.path, step.what, step.why)
        if step.request.two_way:
            lsps = [*lsps, self._enter_partner(step)]
        self._steps[own.name], self._draft[own.name] = step, own
        for lsp in reversed(moved):
            earlier = self._steps.get(lsp.name)
            moving = Step(lsp.request, lsp.path, "moved", f"to make room for {own.name}")
            self._note(replace(earlier, path=lsp.path) if earlier else moving)
        if yielding == IDLE:
            return
        for lsp in lsps:
            scope = Scope(lsp.request.traffic_class)
            room = UnreservedBandwidth(self.ted, self._draft, scope)
            for arc in lsp.path if lsp.bandwidth_bps else ():
                for index, constraint in enumerate(self.ted.limits.on(scope.kind)):
                    if (missing := -room.under[index][arc.index]) > 0:
                        self._clear(arc, constraint, missing, own.name, yielding, level)
                        room = UnreservedBandwidth(self.ted, self._draft, scope)

    def _enter_partner(self, step: Step) -> Lsp:
        other = step.both_ways(self.ted.topology)[1]
        path, held = other.path, self.ted.lsps.get(other.request.name)
        if not self.policy.labelled:  # IP routes need not be the same both ways.
            ends = other.request.source, other.request.destination
            path = Network(self.ted, self.rng).shortest_path(*ends)
        assert path
        if step.what == "resized" and (held is None or held.path != path):
            other = replace(other, what="moved")
        self._note(replace(other, path=path))
        return Lsp(other.request, path)

    def _clear(
        self, arc: Arc, constraint: Constraint, missing: int, name: str, yielding: int, level: int
    ) -> None:
        """Free bandwidth on an arc: what is idle, then by slowing down, then by preemption."""

        def holders() -> list[Lsp]:
            crossing = Network(self.ted, self.rng, self._draft).lsps(arc)
            return [lsp for lsp in crossing if lsp.request.traffic_class in constraint.classes]

        for lsp in sorted(holders(), key=lambda lsp: -lsp.request.idle_bps):
            if missing > 0 and lsp.request.idle_bps:
                missing -= lsp.request.idle_bps
                why = f"to {format_rate(lsp.request.needed_bps)}, to make room for {name}"
                self._shrink(lsp, lsp.request.needed_bps, "resized", why)
        if missing <= 0:
            return
        assert self.preemption
        lower = [lsp for lsp in holders() if lsp.request.holding > yielding and lsp.bandwidth_bps]
        slack = {lsp.name: _slack(lsp) if self.preemption.adaptive else 0 for lsp in lower}
        spare = sum(slack.values())
        order = self.preemption.victims(lower, missing, self.rng)
        while missing > spare:
            victim = next(order)
            missing -= victim.bandwidth_bps
            spare -= slack.pop(victim.name)
            self._evicted_from[victim.name] = arc
            self._preempt(victim, f"by {name} on link {arc.name}", level)
        self._plan.wasted_bps += max(0, -missing)
        for lsp in sorted(lower, key=lambda lsp: (-lsp.request.holding, -_slack(lsp))):
            if (cut := min(missing, slack.get(lsp.name, 0))) > 0:
                missing -= cut
                left = lsp.bandwidth_bps - cut
                why = f"to {format_rate(left)}, for {name} on link {arc.name}"
                self._shrink(lsp, left, "reduced", why)

    def _shrink(self, lsp: Lsp, bandwidth_bps: int, what: NotificationKind, why: str) -> None:
        demand = lsp.request.needed_bps
        request = replace(lsp.request, bandwidth_bps=bandwidth_bps, demand_bps=demand)
        earlier = self._steps.get(lsp.name)
        if earlier and earlier.what not in ("resized", "reduced"):
            also = f"; then reduced {why}" if what == "reduced" else ""
            what, why = earlier.what, earlier.why + also
        self._note(Step(request, lsp.path, what, why))

    def _preempt(self, victim: Lsp, why: str, level: int) -> None:
        cascade = f" (cascading level {level})" if level else ""
        step = Step(victim.request, None, "preempted", why + cascade)
        for name in victim.request.names:
            self._steps.pop(name, None)
            self._draft[name] = None
            self._plan.preempted += 1
        heapq.heappush(self._victims, (victim.request.priority, self._plan.preempted, level, step))
        self._plan.cascade = max(level, self._plan.cascade or 0)

    def _note(self, step: Step) -> None:
        name = step.request.name
        self._steps[name] = step
        self._draft[name] = Lsp(step.request, step.path) if step.path else None


def _slack(lsp: Lsp) -> int:
    minimum = lsp.request.minimum_bps
    return 0 if minimum is None else max(0, lsp.bandwidth_bps - minimum)
