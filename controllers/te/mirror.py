"""An engine that decides nothing: it checks and installs the LSPs that agents have agreed on."""

from collections.abc import Collection, Mapping, Sequence

from controllers.errors import InputError
from controllers.policy import Reject
from controllers.signalling.agents.orders import LspState
from controllers.signalling.central import Labelling, LspOrder
from controllers.tables import Fec
from controllers.te.decisions import checked
from controllers.te.engine import Engine
from controllers.te.lsp_database import LspRecord, Role
from controllers.te.notifications import NotificationKind
from controllers.te.planning import Plan, Step
from controllers.topology import Path
from controllers.units import format_rate


class Mirror(Engine):
    _labels: tuple[int, ...] = ()

    def adopt(self, agreed: LspState, *fecs: Fec) -> str | None:
        """Enter an LSP as its agent has it. If it cannot be so, it is down, and this says why."""
        request, name = agreed.request, agreed.request.name
        path = self.path_of(agreed)
        held = self.ted.lsps.get(name)
        same = held and (held.path, self.signalling.labelling(name).labels) == (path, agreed.labels)
        if held and same and held.request == request:
            return None
        why, fault = agreed.why, self._fault(agreed, path, bool(same)) if path else None
        if fault:
            path, why = None, f"the engine cannot install what the agents agreed: {fault}"
        old = self.admitted.get(name)
        if old and old.request == request and not (held or path):
            return fault
        what: NotificationKind = "resized" if same else "moved" if old else "placed"
        if same and path:
            why = f"to {format_rate(request.bandwidth_bps)}, {why}"
        role: Role = "configured" if agreed.configured else "shared"
        new = [] if old else [LspRecord(request, role, self._numbers.peek())]
        self._labels = agreed.labels
        self._commit(Plan([Step(request, path, what if path else "down", why)]), fecs, (), *new)
        return fault

    def path_of(self, agreed: LspState) -> Path | None:
        arcs = self.topology.arcs
        return Path(tuple(arcs[index] for index in agreed.route)) if agreed.route else None

    def _fault(self, agreed: LspState, path: Path, installed: bool) -> str | None:
        try:
            checked(self.topology, self.network, agreed.request, path, overbook=False)
        except InputError as error:
            return str(error)
        if len(agreed.labels) != path.hops - self.signalling.php:
            return f"{path} has {len(agreed.labels)} labels"
        wanted = set(zip(path.routers[1:], agreed.labels, strict=False))
        if installed or not wanted & self.signalling.labels.in_use:
            return None
        self.signalling.hasten(wanted, self.now)  # A restarted agent does not know what drains.
        taken = sorted(wanted & self.signalling.labels.in_use)
        return f"router {taken[0][0]} has label {taken[0][1]} in use" if taken else None

    def _place_again(self, name: str, why: str, preempt: bool = True) -> Reject:
        return Reject("its agent has yet to find another path")

    def _install(
        self,
        plan: Plan,
        records: Mapping[str, LspRecord],
        fecs: Sequence[Fec],
        absorb: Collection[str],
    ) -> None:
        (step,) = plan.steps
        name, path = step.request.name, step.path
        given = Labelling(self._labels, (None,) * path.hops) if path else None
        order = LspOrder(step.request, path, records[name].number, given=given)
        self.signalling.signal([order], dict.fromkeys(fecs, (name,)), self.now)
