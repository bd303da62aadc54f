"""The traffic engineering tool's front desk: bandwidth requests, and the LSPs that users ask for.

A request rides configured LSPs if a chain of them has room. Otherwise it gets an LSP of its own or,
under a rule for LSP set-up, goes hop by hop or shares an LSP with others between the same routers.
"""

import copy
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from controllers.bookings import Booking, Bookings, Listener
from controllers.chains import Chains
from controllers.controls import Measurement
from controllers.dataplanes.base import Dataplane
from controllers.dataplanes.sim import SimDataplane
from controllers.dimensioning.trunks import Trunks
from controllers.engine import Engine
from controllers.errors import InputError, LabError, unknown
from controllers.lsp import Lsp, Request
from controllers.measurement.monitor import Monitor
from controllers.measurement.readings import Reading
from controllers.notices import Notice
from controllers.policies.base import Policy, Reject
from controllers.policies.learning import Learner
from controllers.policies.loading import PolicySpec
from controllers.safeguard import Witness
from controllers.tables import Fec
from controllers.topology import Path, Topology
from controllers.units import count, format_rate


class Broker:
    """Requests and configured LSPs each have a FEC, the address at which to send on them.

    `instance` is the policy, if it has been made already.
    """

    def __init__(
        self,
        topology: Topology,
        policy: PolicySpec,
        dataplane: Dataplane,
        *,
        seed: int = 1,
        php: bool = True,
        scale: float = 1.0,
        listener: Listener | None = None,
        instance: Policy | None = None,
    ) -> None:
        self.engine = Engine(
            topology,
            instance or policy.create(),
            dataplane,
            controls=policy.controls,
            seed=seed,
            php=php,
            scale=scale,
            notify=self._hear,
        )
        self._listener = listener or Listener()
        self.bookings = Bookings(self.engine, self._listener)
        self.configured: dict[str, Fec] = {}
        self._chains = Chains(self.engine, self.bookings, self.configured)
        rule = policy.controls.lsp_setup
        self._trunks = Trunks(self.engine, self.bookings, rule) if rule else None
        measurement = policy.controls.measurement or Measurement()
        self.monitor = Monitor(topology, measurement.estimate, scale)
        self._safeguard = policy.controls.what_if
        self._heard: deque[tuple[Notice, bool]] = deque()
        self._shown: set[str] = set()  # The LSPs that are configured or shared.

    def request(self, request: Request, fec: Fec, via: Sequence[str] = ()) -> Booking | Reject:
        """Carry a request, on the configured LSPs `via` if any are named, or change nothing."""
        if request.name in self.bookings:
            raise InputError(f"there is already a request named {request.name!r}")
        if request.pinned and not self.engine.policy.labelled:
            raise InputError("IP forwarding cannot follow an explicit path")
        if via:
            self._chains.check(request, via)
        tally = self.engine.tally
        preempted = tally.preempted
        with self._settling():
            refusal = self._objection(lambda twin: twin.request(request, fec, via))
            if refusal := refusal or self._carry(request, fec, tuple(via)):
                return self.refuse(request, refusal)
        tally.requests += 1
        tally.preempting += tally.preempted > preempted
        self.bookings.tell("placed", request.name)
        return self.bookings[request.name]

    def refuse(self, request: Request, refusal: Reject) -> Reject:
        self.engine.tally.requests += 1
        self.engine.tally.rejected += 1
        self._listener.request(Notice("rejected", request.name, why=refusal.reason))
        return refusal

    def release(self, name: str) -> None:
        booking = self.bookings[name]
        first = booking.legs[0]
        role = self.engine.admitted[first].role
        with self._settling():
            self.engine.signalling.unsteer(booking.fec, self.engine.now)
            self.bookings.remove(name)
            if isinstance(self.engine.policy, Learner):
                self.engine.policy.ended(name)
            if role in ("own", "hop_by_hop"):
                self.engine.release(first)
            if self._trunks and role != "configured":
                self._settle()
                self._trunks.left(booking.request)

    def add_lsp(self, request: Request, fec: Fec) -> Lsp | Reject:
        """Configure an LSP. It keeps its size, and tries again whenever it is down."""
        if not self.engine.policy.labelled:
            raise InputError("the policy is plain IP forwarding, which has no LSPs")
        with self._settling():
            objection = self._objection(lambda twin: twin.add_lsp(request, fec))
            outcome = objection or self.engine.admit(request, fec)
            if isinstance(outcome, Reject):
                self._listener.lsp(Notice("rejected", request.name, why=outcome.reason))
            else:
                self.configured[request.name] = fec
            return outcome

    def resize_lsp(self, name: str, bandwidth_bps: int) -> Reject | None:
        old = self._configured(name)
        if (used := self.bookings.used_bps(name)) > bandwidth_bps:
            raise InputError(f"the requests on LSP {name} need {format_rate(used)}")
        minimum = min(old.minimum_bps or 0, bandwidth_bps) or None
        request = replace(old, bandwidth_bps=bandwidth_bps, demand_bps=None, minimum_bps=minimum)
        with self._settling():
            objection = self._objection(lambda twin: twin.resize_lsp(name, bandwidth_bps))
            return objection or self.engine.resize(request)

    def reroute_lsp(self, name: str, path: Path | Sequence[str]) -> Lsp:
        with self._settling():
            return self.engine.reroute(name, path)

    def remove_lsp(self, name: str) -> None:
        self._configured(name)
        if riders := [request.name for request in self.bookings.riders(name)]:
            some = ", ".join(riders[:5]) + ", ..." * (len(riders) > 5)
            raise InputError(
                f"LSP {name} carries {count(len(riders), 'request')} ({some}); release those first"
            )
        with self._settling():
            del self.configured[name]
            self.engine.release(name)

    def lsps_of(self, name: str) -> list[str]:
        """The LSPs that a request rides. A link's own one-hop LSP is named like its arc."""
        legs = self.bookings[name].legs
        if not self.engine.policy.labelled:
            return []
        if self.engine.admitted[legs[0]].role == "hop_by_hop":
            return [str(arc) for arc in self.bookings.path(name) or ()]
        return list(legs)

    def set_failed_links(self, links: Collection[int]) -> None:
        with self._settling():
            self.engine.set_failed_links(links)

    def measured(self, readings: Sequence[Reading]) -> None:
        """Take in link loads. With measurement on, new paths then avoid unreserved traffic."""
        if readings:
            ledger = self.engine.ledger
            reserved = ledger.take_peaks()
            for reading in readings:
                self.monitor.add(reading, reserved)
            if self.engine.controls.measurement:
                ledger.set_unreserved(self.monitor.unreserved())

    @property
    def next_timer(self) -> float | None:
        timers = (self.engine.next_timer, self._trunks.next_timer if self._trunks else None)
        return min((timer for timer in timers if timer is not None), default=None)

    def advance(self, now: float) -> None:
        with self._settling():
            self.engine.advance(now)
            if self._trunks:
                self._settle()
                self._trunks.advance(now)

    def recall(self, configured: dict[str, Fec], bookings: Sequence[Booking]) -> None:
        """Take back what was stored, once the engine has its LSPs again."""
        self.configured.update(configured)
        admitted = self.engine.admitted
        self._shown = {n for n, lsp in admitted.items() if lsp.role in ("configured", "shared")}
        steer = {fec: (name,) for name, fec in configured.items()}
        if self.engine.policy.labelled:
            chains = {booking.fec: booking.legs for booking in bookings}
            self.engine.signalling.signal([], {**steer, **chains}, self.engine.now)
        for booking in bookings:
            self.bookings.enter(booking)
        if self._trunks:
            self._trunks.recall()

    def twin(self, listener: Listener) -> "Broker":
        """A copy of the whole state, whose tables are in memory alone."""
        tables = SimDataplane()
        tables.entries.update(self.engine.installer.entries)
        swaps = {
            id(self.engine.installer.dataplane): tables,
            id(self._listener): listener,
            id(self.monitor): self.monitor,  # A copy is given no readings.
        }
        try:
            return copy.deepcopy(self, swaps)
        except (TypeError, copy.Error) as error:
            raise LabError(f"the policy cannot be copied for a what-if: {error}") from None

    def _carry(self, request: Request, fec: Fec, via: tuple[str, ...]) -> Reject | None:
        if via and (shortage := self._chains.shortage(request, via)):
            return Reject(shortage)
        engine, learner = self.engine, self.engine.policy
        if legs := via or self._chains.find(request):
            engine.steer(fec, legs)
            self.bookings.enter(Booking(request, fec, legs))
            return None
        if isinstance(learner, Learner):
            learner.arrived(request, engine.ledger, self._holdings, engine.network.random)
        refusal = (self._trunks.carry if self._trunks else self._carry_alone)(request, fec)
        if refusal and isinstance(learner, Learner):
            learner.refused(request.name)
        return refusal

    def _carry_alone(self, request: Request, fec: Fec) -> Reject | None:
        refusal = self.bookings.place_alone(request, fec, "own")
        self.engine.tally.routed += 1
        self.engine.tally.signalling += self.engine.policy.labelled and refusal is None
        return refusal

    def _holdings(self) -> Iterator[Lsp]:
        """What is reserved, as if every request that the policy has placed had its own LSP."""
        for name, lsp in self.engine.ledger.lsps.items():
            if name in self.configured:
                yield Lsp(replace(lsp.request, name=f"\0{name}"), lsp.path)  # No request's name.
            elif lsp.request.is_reduced:
                yield lsp
            else:
                yield from (Lsp(rider, lsp.path) for rider in self.bookings.riders(name))

    def _objection(self, action: Callable[["Broker"], object]) -> Reject | None:
        if self._safeguard is None:
            return None
        witness = Witness(self.engine.tally)
        twin = self.twin(witness)
        twin._safeguard = None
        action(twin)
        return witness.objection(self._safeguard, twin.engine.tally)

    def _configured(self, name: str) -> Request:
        if name in self.configured:
            return self.engine.admitted[name].request
        if name in self.engine.admitted:
            raise InputError(f"LSP {name} was made for requests, and follows them by itself")
        raise InputError(unknown("LSP", name, self.configured))

    def _hear(self, notice: Notice) -> None:
        if notice.what == "rejected":
            return
        record = self.engine.admitted.get(notice.name)
        if record and record.role in ("configured", "shared"):
            self._shown.add(notice.name)
        self._heard.append((notice, notice.name in self._shown))
        if notice.what == "released":
            self._shown.discard(notice.name)

    @contextmanager
    def _settling(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._settle()

    def _settle(self) -> None:
        """Follow up what the engine has done, once the table of requests agrees with it."""
        while self._heard:
            notice, shown = self._heard.popleft()
            self._listener.touched("lsp", notice.name)
            if shown:
                self._listener.lsp(notice)
            record = self.engine.admitted.get(notice.name)
            if record is None or notice.what in ("placed", "released"):
                continue
            lost = not notice.path and notice.name not in self.engine.ledger.lsps
            if lost and self._trunks and record.role == "shared":
                self._trunks.scatter(notice)
            else:
                self.bookings.pass_on(notice, shown)
