"""Work out, on the model alone, everything that placing one LSP does to the other LSPs.

The policy is asked until it accepts, each time with more bandwidth counted as free: first what
measurement finds free, then what is unreserved, then also what shared LSPs hold idle, and last what
lower priorities hold. That bandwidth is then freed link by link, and the preempted LSPs are placed
again in turn. What backups hold at a lower priority is taken before any LSP is preempted.

The two LSPs of a pair are placed, preempted and given up together, and the policy is asked once.
"""

import heapq
import random
from collections.abc import Collection, Container, Sequence
from dataclasses import dataclass, replace

from controllers.bandwidth_constraints import Constraint
from controllers.controls import Preemption
from controllers.equal_cost import equal_cost_routes
from controllers.lsp import LOWEST_PRIORITY, Lsp, Request, skew_of
from controllers.memory import value
from controllers.network import Network
from controllers.policy import Accept, Decision, NotificationKind, Policy, Reject
from controllers.te.decisions import Parts, PolicyAnswer, decide
from controllers.te.preemption import cheapest, choose_victims
from controllers.ted import IDLE, Scope, TeDatabase, UnreservedBandwidth, backup_name, released
from controllers.topology import Arc, Path, Topology
from controllers.units import format_rate

_MANY = 100
"""With more LSPs than this on a link, preemption looks only at the cheapest."""


@value
class Step:
    """What becomes of one LSP. With no `path` it is down."""

    request: Request
    path: Path | None
    what: NotificationKind
    why: str

    def both_ways(self, topology: Topology) -> list["Step"]:
        """This step and, for an LSP pair, the matching step of its other direction."""
        if not self.request.two_way:
            return [self]
        path = self.path and topology.way_back(self.path)
        other = replace(self, request=self.request.ways[1], path=path)
        if self.what == "resized":  # Each direction has a size of its own.
            other = replace(other, what="relabelled", why=f"{self.request.name} was resized")
        return [self, other]


@dataclass(slots=True)
class Plan:
    """`steps` are in the order in which to make them: those that need bandwidth come last.

    `cascade` is the deepest level of preemption, or None if nothing is preempted. `parts` names
    the parallel LSPs that take the subject's place, if the policy has divided it.
    """

    steps: list[Step]
    preempted: int = 0
    wasted_bps: int = 0
    cascade: int | None = None
    parts: tuple[str, ...] = ()


@dataclass
class _PinnedPath(Policy):
    """Takes the place of any policy for an LSP that is pinned to an explicit path."""

    overbook: bool

    def place(self, network: Network, request: Request) -> Decision:
        path = network.path_through(request.explicit_path or (), request.bandwidth_bps)
        obstacle = network.obstacle(path, 0 if self.overbook else request.bandwidth_bps)
        return Reject(obstacle) if obstacle else Accept(path)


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
        self._draft: dict[str, Lsp | None] = {}  # The LSPs that differ from the TE database's.
        for name in vacated:
            self._draft[name] = self._draft[backup_name(name)] = None
        self._steps: dict[str, Step] = {}
        self._victims: list[tuple[int, int, int, Step]] = []
        self._evicted_from: dict[str, Arc] = {}
        self._unprotected: dict[str, Step] = {}  # LSPs whose backups lose their bandwidth.
        self._plan = Plan([])

    def plan(
        self, subject: Step, answer: PolicyAnswer | None = None, taken: Container[str] | None = None
    ) -> Plan | Reject:
        """If the subject has a path, it stays on that path as long as it fits.

        `answer` is the policy's first answer, if the policy has been asked already. `taken` is as
        for `decide`.
        """
        self._draft |= released(subject.request)
        if refusal := self._place(subject, 0, answer, taken):
            return refusal
        while self._victims:
            _, _, level, victim = heapq.heappop(self._victims)
            refusal = self._place(victim, level + 1)
            if refusal and not self._place_at_minimum(victim, level + 1):
                down = replace(victim, why=f"{victim.why}, and {refusal.reason}")
                for step in reversed(down.both_ways(self.ted.topology)):
                    self._record(step)
        for name, step in self._unprotected.items():
            self._steps.setdefault(name, step)
        steps = self._plan.steps
        steps += self._steps.values()
        if len(steps) > 1:
            steps.reverse()
            steps.sort(key=self._needs_bandwidth)
        return self._plan

    def _needs_bandwidth(self, step: Step) -> bool:
        """False for an LSP that goes down or only becomes smaller."""
        held = self.ted.lsps.get(step.request.name)
        shrinks = (
            held and held.path == step.path and step.request.bandwidth_bps < held.bandwidth_bps
        )
        return step.path is not None and not shrinks

    def _place(
        self,
        step: Step,
        level: int,
        answer: PolicyAnswer | None = None,
        taken: Container[str] | None = None,
    ) -> Reject | None:
        """`level` is 0 for the subject, 1 for its victims, 2 for theirs, and so on."""
        request, policy = step.request, self.policy
        if request.constraints.pinned and request.explicit_path:
            policy = _PinnedPath(policy.overbook)
        for scope in self._scopes(request):
            view = Network(self.ted, self.rng, self._draft, scope)
            needed = 0 if policy.overbook else request.bandwidth_bps
            if step.path and not view.obstacle(step.path, needed):
                lsps: PolicyAnswer = [Lsp(request, step.path)]
            else:
                lsps = answer or decide(policy, self.ted.topology, view, request, taken)
                answer = None
            if isinstance(lsps, Reject):
                refusal = lsps
                continue
            if isinstance(lsps, Parts):
                self._plan.parts = tuple(part.name for part in lsps)
                for part in reversed(lsps):  # The plan reverses its steps again.
                    self._accept(replace(step, request=part.request), [part], scope.level, level)
                return None
            lateness = request.too_slow(slowest := self._slowest(lsps[-1]))
            # Once a flow is admitted, IP forwards it however long its route becomes.
            if lateness and (self.policy.labelled or step.what == "placed"):
                refusal = Reject(f"the policy's path, {slowest}, has {lateness}")
                continue
            self._accept(step, lsps, scope.level, level)
            return None
        preempting = scope.level < LOWEST_PRIORITY
        return Reject(f"even with preemption, {refusal.reason}") if preempting else refusal

    def _slowest(self, lsp: Lsp) -> Path:
        """Under ECMP, a limit on delay holds for each of the paths."""
        routes = equal_cost_routes(self.ted) if lsp.request.max_delay_s is not None else None
        slowest = routes and routes.slowest_path(lsp.request.source, lsp.request.destination)
        return slowest or lsp.path

    def _place_at_minimum(self, victim: Step, level: int) -> bool:
        request = victim.request
        least = request.minimum_bps
        if not (self.preemption and self.preemption.adaptive and least):
            return False
        slowed = replace(request, bandwidth_bps=least, demand_bps=request.needed_bps)
        why = f"{victim.why}; then reduced to {format_rate(least)}"
        return self._place(replace(victim, request=slowed, why=why), level) is None

    def _scopes(self, request: Request) -> list[Scope]:
        """The views on which to ask the policy, in order."""
        # If a victim could preempt where it was preempted, it would undo the choice made there.
        barred = self._evicted_from.get(request.name)
        kind, skew = request.traffic_class, skew_of(request)
        scopes = [Scope(kind, IDLE, False, barred, skew)]
        if self.ted.idle_bps and not self.policy.overbook:
            scopes.append(Scope(kind, LOWEST_PRIORITY, False, barred, skew))
        if self.preemption and request.priority < LOWEST_PRIORITY and not self.policy.overbook:
            preempting = Scope(kind, request.priority, False, barred, skew)
            scopes = [preempting] if self.preemption.eager else [*scopes, preempting]
        if self.ted.traffic_without_reservation:
            scopes.insert(0, replace(scopes[0], measured=True))
        return scopes

    def _accept(self, step: Step, lsps: Sequence[Lsp], priority: int, level: int) -> None:
        """Take in a decision: the LSPs that the policy moves, and last the step's own.

        The policy's view counted as free what LSPs hold below `priority`, so that is now freed.
        """
        *moved, own = lsps
        request = step.request
        step = Step(request, own.path, step.what, step.why)
        if request.back_bps is not None:
            lsps = [*lsps, self._accept_reverse(step)]
        self._steps[request.name], self._draft[request.name] = step, own
        for lsp in reversed(moved):
            earlier = self._steps.get(lsp.name)
            moving = Step(lsp.request, lsp.path, "moved", f"to make room for {own.name}")
            self._record(replace(earlier, path=lsp.path) if earlier else moving)
        if priority == IDLE:
            return
        for lsp in lsps:
            scope = Scope(lsp.request.traffic_class)
            unreserved = UnreservedBandwidth(self.ted, self._draft, scope)
            for arc in lsp.path if lsp.bandwidth_bps else ():
                for index, constraint in enumerate(self.ted.limits.on(scope.kind)):
                    if (missing := -unreserved.under[index][arc.index]) > 0:
                        self._free(arc, constraint, missing, own.name, priority, level)
                        unreserved = UnreservedBandwidth(self.ted, self._draft, scope)

    def _accept_reverse(self, step: Step) -> Lsp:
        other = step.both_ways(self.ted.topology)[1]
        path, held = other.path, self.ted.lsps.get(other.request.name)
        if not self.policy.labelled:  # IP routes need not be the same both ways.
            ends = other.request.source, other.request.destination
            routes, view = equal_cost_routes(self.ted), Network(self.ted, self.rng)
            path = routes.main_path(*ends) if routes else view.shortest_path(*ends)
        assert path
        if step.what == "resized" and (held is None or held.path != path):
            other = replace(other, what="moved")
        self._record(replace(other, path=path))
        return Lsp(other.request, path)

    def _free(
        self, arc: Arc, constraint: Constraint, missing: int, name: str, priority: int, level: int
    ) -> None:
        """Free bandwidth on an arc for the LSP `name`: what is idle, and then by preemption."""

        def holders() -> list[Lsp]:
            crossing = Network(self.ted, self.rng, self._draft).lsps(arc)
            return [lsp for lsp in crossing if lsp.request.traffic_class in constraint.classes]

        has_idle = self.ted.idle_bps or any(x and x.request.idle_bps for x in self._draft.values())
        for lsp in sorted(holders(), key=lambda lsp: -lsp.request.idle_bps) if has_idle else ():
            if missing > 0 and lsp.request.idle_bps:
                missing -= lsp.request.idle_bps
                why = f"to {format_rate(lsp.request.needed_bps)}, to make room for {name}"
                self._shrink(lsp, lsp.request.needed_bps, "resized", why)
        if missing > 0 and self.ted.backups:
            missing -= self._free_backups(arc, constraint, missing, name, priority)
        if missing <= 0:
            return
        assert self.preemption
        lower = self._shortlist(arc, constraint, missing, priority) or [
            lsp for lsp in holders() if lsp.request.holding > priority and lsp.bandwidth_bps
        ]
        victims = choose_victims(self.preemption, lower, missing, self.rng)
        self._plan.wasted_bps += victims.wasted_bps
        for lsp in victims.preempted:
            self._evicted_from[lsp.name] = arc
            self._preempt(lsp, f"by {name} on link {arc.name}", level)
        for lsp, left in victims.reduced:
            why = f"to {format_rate(left)}, for {name} on link {arc.name}"
            self._shrink(lsp, left, "reduced", why)

    def _shortlist(
        self, arc: Arc, constraint: Constraint, missing: int, priority: int
    ) -> list[Lsp]:
        """Of very many LSPs on an arc, those that can be the victims. Otherwise none."""
        ted, rule, draft = self.ted, self.preemption, self._draft
        assert rule
        may_reduce = rule.adaptive and ted.reducible
        by_size = rule.order == "weighted" and (rule.beta or rule.gamma or rule.theta)
        if len(ted.crossing(arc)) <= _MANY or not by_size or may_reduce:
            return []

        def candidate(name: str) -> Lsp | None:
            lsp = ted.lsps[name]
            return (
                lsp
                if name not in draft and lsp.request.traffic_class in constraint.classes
                else None
            )

        levels = (sizes for level, sizes in ted.by_size(arc).items() if level > priority)
        found = [lsp for sizes in levels for lsp in cheapest(rule, sizes, missing, candidate)]
        return found + [
            lsp
            for lsp in draft.values()
            if lsp and lsp.request.holding > priority and lsp.bandwidth_bps
            if lsp.request.traffic_class in constraint.classes
            and arc in ted.topology.occupied(lsp.path)
        ]

    def _free_backups(
        self, arc: Arc, constraint: Constraint, missing: int, name: str, priority: int
    ) -> int:
        """Take bandwidth from the backups of the lowest priorities, and return how much."""
        freed, topology = 0, self.ted.topology
        for backup in sorted(self.ted.backups.values(), key=lambda each: -each.request.holding):
            request = backup.request
            if freed >= missing or request.holding <= priority:
                break
            is_held = backup_name(request.name) not in self._draft
            times = topology.occupied(backup.path).count(arc)
            if is_held and times and request.traffic_class in constraint.classes:
                freed += times * request.bandwidth_bps
                self._draft[backup_name(request.name)] = None
                lsp = self.ted.lsps[request.name]
                why = f"{name} took the bandwidth of its backup on link {arc.name}"
                for step in Step(lsp.request, lsp.path, "relabelled", why).both_ways(topology):
                    self._unprotected[step.request.name] = step
        return freed

    def _shrink(self, lsp: Lsp, bandwidth_bps: int, what: NotificationKind, why: str) -> None:
        demand = lsp.request.needed_bps
        request = replace(lsp.request, bandwidth_bps=bandwidth_bps, demand_bps=demand)
        earlier = self._steps.get(lsp.name)
        if earlier and earlier.what not in ("resized", "reduced"):
            also = f"; then reduced {why}" if what == "reduced" else ""
            what, why = earlier.what, earlier.why + also
        self._record(Step(request, lsp.path, what, why))

    def _preempt(self, victim: Lsp, why: str, level: int) -> None:
        cascade = f" (cascading level {level})" if level else ""
        step = Step(victim.request, None, "preempted", why + cascade)
        for name in victim.request.names:
            self._steps.pop(name, None)
            self._plan.preempted += 1
        self._draft |= released(victim.request)
        heapq.heappush(self._victims, (victim.request.priority, self._plan.preempted, level, step))
        self._plan.cascade = max(level, self._plan.cascade or 0)

    def _record(self, step: Step) -> None:
        name = step.request.name
        self._steps[name] = step
        self._draft[name] = Lsp(step.request, step.path) if step.path else None
