"""The interface between the TE engine and the routers, and its implementations by name.

The engine gives orders, and a signalling carries them out. Whatever the routers decide or learn
later comes back as reports, which the engine takes into the LSP database. A signalling may read the
TE database, but never changes it, and never calls the engine.

To add one, subclass `Signalling`, state its traits, and give it a name in `SIGNALLINGS`.
"""

# ruff: noqa: B027 (the empty methods are defaults, which most signallings keep)

import importlib
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

from controllers.controls import Controls
from controllers.errors import InputError, LabError, unknown
from controllers.loading.spec import PolicySpec
from controllers.lsp import Lsp, Request, weight_of
from controllers.measurement.counters import Reading
from controllers.policy import Policy
from controllers.signalling.ftn import (
    AnyFec,
    FtnTable,
    IngressAction,
    LspChain,
    Matched,
    policer_number,
)
from controllers.signalling.igp import Igp
from controllers.signalling.installer import Installer
from controllers.signalling.labels import LabelAllocator
from controllers.signalling.orders import (
    Labelling,
    LspOrder,
    LspReport,
    Question,
    RsvpSession,
    SignallingReport,
)
from controllers.signalling.transport import AgentSetup
from controllers.tables import Entry, Fec, Key, MplsConfig, Policer
from controllers.ted import TeDatabase
from controllers.topology import Arc, Path, Topology

SIGNALLINGS = {
    "central": "controllers.signalling.central:CentralSignalling",
    "agents": "controllers.signalling.agents.signalling:AgentSignalling",
    "sr": "controllers.signalling.sr.signalling:SegmentRouting",
    "rsvp": "controllers.signalling.rsvp.signalling:RsvpSignalling",
    "frr": "controllers.signalling.frr:FrrSignalling",
}
"""The module and the class of each signalling. A module is imported when it is first used."""


@dataclass(frozen=True)
class SignallingContext:
    """What a signalling works with. `scale` is how many times slower the real links run."""

    ted: TeDatabase
    installer: Installer
    policy: Policy
    controls: Controls
    php: bool
    scale: float
    mpls: MplsConfig = MplsConfig()  # noqa: RUF009


@dataclass(frozen=True)
class SharedEntry:
    """What an entry is for, if any LSP may use it, and the router to which it takes packets."""

    purpose: Literal["node sid", "adjacency sid", "binding sid"]
    leads_to: str | None


class Signalling(ABC):
    """One way to distribute labels. The defaults suit one that acts at once, from the controller.

    `labels` has the labels in use in each router, and `ftn` the LSPs that carry each FEC.
    """

    answers_later: ClassVar[bool] = False
    """Whether outcomes come as reports, after the call that gave the order has returned."""

    routers_choose_paths: ClassVar[bool] = False
    """Whether requests go to the ingress routers, through `ask`, and the engine plans nothing."""

    programs_routers: ClassVar[bool] = False
    """Whether the routers fill their own tables, so the controller must not write or mend them."""

    allows_what_if: ClassVar[bool] = True
    """Whether a deep copy takes orders at once, and leaves the routers alone."""

    keeps_lsps_in_core: ClassVar[bool] = True
    """Whether the routers after an LSP's ingress know of it, and its bypasses are tunnels."""

    protections: ClassVar[tuple[Literal["link", "node", "path", "bandwidth"], ...]] = ()
    """The kinds of protection that it can give. An LSP that asks for another is told so."""

    def __init__(self, context: SignallingContext) -> None:
        self.context = context
        self.php = context.php
        self.labels = LabelAllocator(context.ted.topology, context.mpls.diffserv)
        self.ftn = FtnTable(context.installer, self.drain_s)
        self.warnings: deque[str] = deque(maxlen=100)
        """Sentences for the user. Whoever shows one takes it out."""
        self._igp = Igp(context.ted, context.installer)

    # Orders from the engine.

    @abstractmethod
    def signal(
        self, orders: Sequence[LspOrder], chains: Mapping[AnyFec, LspChain], now: float
    ) -> None:
        """Set up, change or block these LSPs, in this order, and put these FECs on their chains.

        If this raises, nothing has changed. With `answers_later`, an order that has a path but no
        labelling must get an `LspReport`, unless a newer order replaces it. So must each LSP of
        `chains` that is up, unless the routers choose the paths.
        """

    def set_up_plain(self, request: Request, path: Path, number: int, fec: Fec, now: float) -> None:
        """`signal`, for one new LSP that `is_plain` and its FEC. Override this only for speed."""
        self.signal([LspOrder(request, path, number)], {fec: (request.name,)}, now)

    @abstractmethod
    def withdraw(self, name: str, now: float) -> None:
        """Tear an LSP down. No report on it may follow."""

    def unmap_fec(self, fec: AnyFec, now: float) -> None:
        """Take a FEC off its LSPs. Matched traffic takes the next best entry at once."""
        if isinstance(fec, Matched):
            self.context.installer.apply({(fec.ingress, fec.classifier): None})
        self.ftn.remove(fec, now)

    def route_to(self, egress: str) -> None:
        """Give every router an IP route to this egress, from now on."""
        if not self.programs_routers:
            self._igp.route_to(egress)

    def at_ingress(self, order: LspOrder, action: IngressAction) -> IngressAction:
        """An LSP's first action, with the policer and the weight that the order asks for."""
        request, policer = order.request, None
        policed = self.context.controls.police or request.constraints.police or request.is_reduced
        if policed and request.bandwidth_bps:
            policer = Policer(
                policer_number(order.number), request.bandwidth_bps / self.context.scale
            )
        return replace(action, policer=policer, weight=weight_of(request))

    # What happens in the network.

    def links_changed(self) -> None:
        """The TE database has a new set of failed links, or a new metric."""
        self._igp.converge()

    def routes_changed(self) -> None:
        """The TE database has other midpoints."""
        self._igp.converge()

    def measured(self, reading: Reading) -> None:
        """The links' loads have been read."""

    def next_timer(self, now: float) -> float | None:
        """When `advance` or `reports` next has work to do."""
        return self.ftn.next_sweep

    def advance(self, now: float) -> None:
        self.ftn.sweep(now)

    # What a live lab stores, beside each LSP's `labelling`.

    @property
    def memory(self) -> dict[str, Any] | None:
        """The state that belongs to no one LSP, as JSON can hold it."""
        return None

    def recall(self, memory: Mapping[str, Any]) -> None:
        """Take back a stored `memory`, before `signal` is given the stored LSPs."""

    # Only with `answers_later`.

    @classmethod
    def agent_setup(
        cls, topology: Topology, spec: PolicySpec, php: bool, scale: float, mpls: MplsConfig
    ) -> AgentSetup | None:
        """What a backend needs to run this signalling's process in each router, if it has one."""
        return None

    def connect(self, host: Any, polled: bool = False) -> None:
        """Use the processes that the backend `host` runs in the routers, and simulate none.

        With `polled`, nobody else says when reports have come, so `next_timer` must poll.
        """

    def reports(self, now: float) -> Iterable[SignallingReport]:
        """The reports since the last call. The engine takes in each one before it asks for more."""
        return ()

    def await_reports(self) -> Iterable[SignallingReport]:
        """As `reports`, but wait for some. Raises `LabError` if the routers take too long."""
        raise LabError("the routers do not answer")

    def idle_until(self, until: float) -> None:
        """No order comes before this time. Simulated routers may run ahead to their next report."""

    @property
    def is_busy(self) -> bool:
        """Whether the routers have yet to take some orders, even if no report is owed for them."""
        return False

    @property
    def cursor(self) -> tuple[str, int] | None:
        """How far the host's log of reports has been read. A live lab stores this."""
        return None

    def read_routers(self, cursor: tuple[str, int] | None) -> None:
        """Learn what the routers hold, before `signal` is given a live lab's stored LSPs."""

    def resume(
        self,
        lsps: Iterable[LspReport],
        requests: Iterable[tuple[Request, LspChain]],
        cursor: tuple[str, int] | None,
    ) -> None:
        """Learn what a live lab had stored, after `signal` has been given its LSPs and FECs."""

    def sessions(self) -> list[RsvpSession] | None:
        """What each router holds, as it last reported. None unless the routers speak RSVP-TE."""
        return None

    def message_counts(self) -> Counter[tuple[str, str]] | None:
        """The RSVP-TE messages so far, by router and by kind, such as "Path" or "Path refresh"."""
        return None

    # Only with `routers_choose_paths`.

    def ask(self, router: str, question: Question) -> str | None:
        """Pass a question to an ingress, or return the reason why it is refused at once."""
        raise NotImplementedError

    def release(self, request: Request) -> None:
        """Tell the ingress that an admitted request has ended."""

    def check_name(self, name: str) -> None:
        """Raise `InputError` if the routers keep this name for LSPs of their own."""

    def work(self) -> dict[str, tuple[int, int, int, int, int]] | None:
        """For each router: its requests, refusals, messages, refreshes and retries so far."""
        return None

    # What is in place.

    @property
    def tables(self) -> dict[Key, Entry]:
        """All the entries that the routers hold, as far as the controller knows."""
        return self.context.installer.entries

    @abstractmethod
    def labelling(self, name: str) -> Labelling:
        """An LSP's labels. An LSP that is down has none."""

    def pushed(self, name: str) -> tuple[int, ...]:
        """The labels that an LSP's ingress puts on, top first."""
        return self.labelling(name).labels[:1]

    def stacks(self, name: str) -> list[tuple[int, ...]]:
        """The labels on each link of an LSP, top first, until there are none."""
        return [(label,) for label in self.labelling(name).labels]

    def shared_entries(self) -> Mapping[Key, SharedEntry]:
        """The entries that are there for all LSPs."""
        return {}

    def transit(self, name: str) -> tuple[Entry, ...]:
        """The entries that exist for this LSP alone, after its ingress and in order."""
        return ()

    def entries(self, fec: Fec) -> list[Entry]:
        """The ingress and transit entries that a FEC's packets meet."""
        transit = (entry for name in self.ftn.chains.get(fec, ()) for entry in self.transit(name))
        return [*self.ftn.entries.get(fec, ()), *transit]

    def routed_entries(self, path: Path) -> list[Entry]:
        """The entries that label a packet which IP routes send along this path, if any do."""
        return []

    def drain_s(self, name: str) -> float:
        """The longest time that a packet can spend on an LSP. Replaced entries stay that long."""
        return 0.0

    def bypasses(self, name: str) -> dict[Arc, Path | None]:
        """The installed bypass of each arc of an LSP.

        A bypass leads from the arc's source to its merge point, which is any later router of the
        LSP. The engine works out from this which failures the LSP survives, and reports the rest.
        """
        return {}

    def standby(self, name: str) -> Path | None:
        """An LSP's standby path. An order for that path changes only the ingress's entries."""
        return None

    def path_in_use(self, lsp: Lsp, failed_links: Container[int]) -> Path | None:
        """Where an LSP's packets go while these links are down, or None if they are lost."""
        if not any(arc.link in failed_links for arc in lsp.path):
            return lsp.path
        return path_around(lsp.path, self.bypasses(lsp.name), failed_links)

    def has_stale_bypasses(self, lsp: Lsp) -> bool:
        """Whether the LSP would get other bypasses or another standby if signalled again."""
        return False

    def is_on_bypass(self, entry: Entry) -> bool:
        """Whether this is a transit entry of a bypass."""
        return False


def path_around(
    path: Path, bypasses: Mapping[Arc, Path | None], failed_links: Container[int]
) -> Path | None:
    """A path with a bypass in place of each failed link, or None if one has none that works."""
    routers = path.routers
    arcs: list[Arc] = []
    hop = 0
    while hop < path.hops:
        arc = path.arcs[hop]
        way = bypasses.get(arc) if arc.link in failed_links else Path((arc,))
        if way is None or any(each.link in failed_links for each in way):
            return None
        arcs += way
        hop = routers.index(arcs[-1].target, hop + 1)
    return Path(tuple(arcs))


def agent_config(
    topology: Topology, spec: PolicySpec, php: bool, scale: float, mpls: MplsConfig | None = None
) -> AgentSetup | None:
    """What the routers' agents start with under a policy, if it has any."""
    kind = signalling_class(spec.controls.signalling)
    return kind.agent_setup(topology, spec, php, scale, mpls or MplsConfig())


def signalling_class(name: str) -> type[Signalling]:
    if name not in SIGNALLINGS:
        raise InputError(unknown("signalling", name, SIGNALLINGS))
    module, _, attribute = SIGNALLINGS[name].partition(":")
    kind: type[Signalling] = getattr(importlib.import_module(module), attribute)
    return kind
