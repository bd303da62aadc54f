"""The controller of a live lab. It keeps the engine, the stored state and the routers consistent.

An operation is stored only when it is complete. If it fails half-way, the engine is reloaded from
the store, and the routers are reconciled with it as soon as they all answer.
"""

import logging
import math
import os
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from controllers.dataplanes.base import Dataplane
from controllers.errors import InputError, LabError, PolicyError
from controllers.loading.time_limit import DecisionTimer
from controllers.memory import collecting_seldom
from controllers.signalling.frr import check_costs
from controllers.signalling.installer import Installer, installing
from controllers.tables import Entry, Key
from controllers.te.admission import AdmissionControl
from controllers.te.engine import HOLD_S
from controllers.te.reasons import explaining
from experiments.run.message_log import Message
from experiments.scenario.label_tables import parse_tables
from experiments.scenario.model import MetricChange
from mplslab.server.changes import Changes, LabEvent
from mplslab.server.fec_allocator import FecAllocator
from mplslab.server.lab_daemon import LabDaemonGone
from mplslab.server.load_history import LoadHistory
from mplslab.server.mib_feed import MibFeed
from mplslab.server.route_mirror import RouteMirror, take_costs
from mplslab.server.settings import application_path
from mplslab.server.store import Store
from testbed.backend import LiveBackend, Updates

_MAX_WAIT_S = 0.25
_TIMERS_EVERY_S = 0.1
"""Timers that are due closer together than this are run together."""
_RETRY_S = 1.0
_LOCK_TIMEOUT_S = 30.0
_LOCK_TIMEOUT_PER_ENTRY_S = 0.002
"""A large lab gets more time, because reading all of its tables back holds the lock for long."""
_MAX_LOGGED = 80
_MAX_BATCH = 2000
_MAX_RESIZES = 100
"""Auto-bandwidth makes only so many at a time, so that commands get the lock in between."""

log = logging.getLogger("mplslab")


@dataclass(frozen=True)
class Operation:
    """One change that a user asked for. In a what-if, `admission` is a copy of the real one."""

    admission: AdmissionControl
    events: list[LabEvent]
    what_if: bool

    def completed(self) -> list[LabEvent]:
        """The events, once the routers have done all that the operation asked of them."""
        _await_routers(self.admission)
        return self.events


class Controller:
    """`new_network` is true if the routers have just started, and so have empty tables."""

    admission: AdmissionControl
    fecs: FecAllocator
    hand_written: bool
    """Whether the routers hold tables from a file, and nothing else."""

    def __init__(self, store: Store, backend: LiveBackend, new_network: bool) -> None:
        self.settings = store.settings()
        self.backend = backend
        self.last_error: str | None = None
        """The error that stops the controller's background work now, if there is one."""
        self._store = store
        self._changes = Changes()
        self._mibs = MibFeed(backend)
        self._mirror = RouteMirror(backend) if self.settings.frr else None
        self._lock = threading.RLock()
        self._start_time = time.monotonic()
        self._changes.epoch = time.time()
        self._timers_served = -math.inf
        self._needs_reconcile = True
        self._sent_metrics: object = None
        self._restarted_by_us: set[str] = set()
        self._policy = self.settings.spec.create()  # Only once: its file may change later.
        self.history = LoadHistory(self._policy, self.settings.scale)
        with collecting_seldom():
            self._load()
        self.failed_links = self.admission.engine.ted.failed_links
        """The links that are down in the network. The TE database may learn of them later."""
        if new_network:
            backend.set_failed_links(self.failed_links)
            if self._mirror:
                ted = self.admission.engine.ted
                costs = zip(ted.topology.arcs, ted.metrics, strict=True)
                backend.set_costs({a.index: m.igp for a, m in costs if m.igp != a.metric})
            with collecting_seldom():
                self._sync_routers()
        with self._storing():
            self._changes.events.append(
                LabEvent("lab", "up" if new_network else "controller restarted")
            )
            self._follow_routes(settled=new_network)
        if new_network and self.settings.controller:
            backend.start_application(self.settings.controller)
        self._handle_updates(Updates(self.failed_links))

    @contextmanager
    def locked(self) -> Iterator[AdmissionControl]:
        """Hold the controller's lock, to read its state. Use `transaction` to change it."""
        waited_s = 0.0
        while not self._lock.acquire(timeout=_LOCK_TIMEOUT_S):
            waited_s += _LOCK_TIMEOUT_S
            if waited_s >= _LOCK_TIMEOUT_PER_ENTRY_S * len(self.admission.engine.installer.entries):
                raise LabError(
                    f"the controller has been busy for {waited_s:g} s. If its policy is stuck, "
                    f"kill process {os.getpid()} and run `up`; traffic flows on meanwhile"
                )
        try:
            yield self.admission
        finally:
            self._lock.release()

    @contextmanager
    def transaction(self, what_if: bool = False) -> Iterator[Operation]:
        """Hold the lock, and store the block's changes at its end or roll them back on an error.

        An `InputError` rolls nothing back, so the block must raise it before it changes anything.
        """
        with self._lock:
            if what_if:
                trial = self._changes.for_what_if()
                trial.admission = self.admission.what_if_copy(trial)
                with explaining(trial.reasons), DecisionTimer().shared():
                    yield Operation(trial.admission, trial.events, True)
                return
            self._do_pending_work()
            with self._storing(asked=True):
                yield Operation(self.admission, self._changes.events, False)
                _await_routers(self.admission)

    def set_failed_links(self, operation: Operation, links: frozenset[int]) -> None:
        admission = operation.admission
        if operation.what_if:  # Show the final state, after LSPs have left their bypasses.
            _follow_links(admission, links, operation.events, [])
            admission.advance(admission.engine.now + HOLD_S)
        else:
            self.backend.set_failed_links(links)
            self.failed_links = links
            self._follow_failed_links()

    def set_metrics(self, operation: Operation, change: MetricChange) -> None:
        admission, engine = operation.admission, operation.admission.engine
        metrics = change.applied(engine.ted.metrics)
        if self._mirror and (cost := dict(change.values).get("igp")):
            # Only these arcs are written, so the costs that a user has set in vtysh stay.
            check_costs(engine.topology, costs := dict.fromkeys(change.arcs, cost))
            self.backend.set_costs(costs)
        if any(engine.ted.metrics[index] != new for index, new in metrics.items()):
            operation.events.append(LabEvent("link", "metric", change.subject, why=change.summary))
            admission.set_metrics(metrics)
            if operation.what_if:  # Show the final state.
                admission.advance(engine.now + HOLD_S)
            self._follow_routes(settled=True)

    def restart_router(self, router: str) -> list[str]:
        with self._lock:
            self.backend.restart_router(router)
            self._restarted_by_us.add(router)
            if self.last_error and self.admission.engine.awaits_routers:
                self._roll_back()  # Its speaker may be the one that did not answer.
                self.last_error = None
            mended = self.reconcile([router])
            self.catch_up()
            return mended

    def application_file(self) -> str:
        if self.settings.controller is None:
            raise InputError(
                "the lab's own controller programs these routers; after `down`, "
                "`up TOPOLOGY --controller APP.py` starts a lab for your application"
            )
        return self.settings.controller

    def restart_application(self, file: str | None) -> None:
        """A file that is not Python is refused while the earlier application still runs."""
        earlier = self.application_file()
        if file is not None and not Path(file).is_absolute():
            raise InputError(f"give the application's full path, not {file!r}")
        file = application_path(file or earlier)
        with self._lock:
            settings = replace(self.settings, controller=file)
            self._store.set_settings(settings)
            self.settings = settings
        try:
            self.backend.start_application(file)
        finally:
            self._handle_updates(Updates(self.failed_links))

    def check_own_lsps(self) -> None:
        """Raise `InputError` if the routers' tables are not the lab's to fill."""
        if self.settings.controller:
            raise InputError(
                "under --controller your application writes all the rules, so the lab has no LSPs, "
                "requests or tables of its own"
            )
        if self.hand_written:
            raise InputError("the routers hold hand-written tables; `router unload` removes them")

    def catch_up(self) -> None:
        """Take in what routers that write their own tables have done by now."""
        if self.admission.engine.awaits_routers and not self.last_error:
            self._handle_updates(Updates(self.failed_links))
        elif self._mirror and not self.last_error:
            with self.transaction():
                self._follow_routes(settled=False)

    def reconcile(self, restarted: Iterable[str] = ()) -> list[str]:
        """Read the routers' tables back, correct them, and describe each difference."""
        with self._lock:
            self._needs_reconcile = True
            self._changes.events += [LabEvent("router", "restarted", name) for name in restarted]
            mended = self._sync_routers()
            more = [f"and {len(mended) - _MAX_LOGGED} more"] * (len(mended) > _MAX_LOGGED)
            with self._storing():
                lines = mended[:_MAX_LOGGED] + more
                self._changes.events += [LabEvent("lab", "mended", why=line) for line in lines]
            return mended

    def write_tables(self, text: str | None, source: str = "") -> int:
        """Install only the entries in `text`, and count them. None restores the IP routes."""
        if self.settings.controller:
            self.check_own_lsps()
        count = len(self._parse_tables(text or "", source))
        with self._lock:
            if text is None and not self.hand_written:
                raise InputError("no hand-written tables are loaded")
            if self.admission.signalling.programs_routers:
                raise InputError("under this policy the routers write their own tables")
            if names := [*self.admission.requests.names, *self.admission.configured]:
                raise InputError(
                    "hand-written tables replace all others, so first delete the lab's LSPs and "
                    f"requests, such as {names[0]}"
                )
            self._store.set_tables(text)
            self._roll_back()
            self._sync_routers()
            with self._storing():
                what = "tables unloaded" if text is None else "tables loaded"
                self._changes.events.append(LabEvent("lab", what, why=source))
        return count

    def events(self, most: int, name: str | None = None) -> list[LabEvent]:
        with self._lock:
            return self._store.events(most, name)

    def messages(self, lsp: str) -> list[Message]:
        with self._lock:
            return self._store.messages(lsp)

    def _apply_updates(self, updates: Updates) -> None:
        """Act on the network's updates, and on any timer that is due."""
        self.failed_links = updates.failed_links
        if updates.faults:  # First, since the rest may fail because of them.
            with self._storing():
                self._changes.events += [LabEvent("lab", "fault", why=w) for w in updates.faults]
        if updates.notices:
            with self._storing():
                self._changes.events += [
                    LabEvent(
                        "router" if each.router else "lab", each.what, each.router, why=each.why
                    )
                    for each in updates.notices
                ]
        try:
            with explaining(self._changes.reasons):
                self.admission.measured(updates.readings)
        finally:  # A restarted router needs its tables, even if the policy fails on a reading.
            self.history.add(updates.readings)
            self._follow_frr(updates)
            if updates.restarted:
                by_themselves = sorted(updates.restarted - self._restarted_by_us)
                self._restarted_by_us -= updates.restarted
                self.reconcile(by_themselves)
            self._do_pending_work()
        with self._storing():
            self.admission.auto_bandwidth.measure_all(self.backend.entry_readings, _MAX_RESIZES)
            _await_routers(self.admission)

    def watch(self) -> None:
        """The main loop: handle the network's updates and the timers, until the network ends."""
        while True:
            with self._lock:
                due = self._next_timer()
            left = _MAX_WAIT_S if due is None else due - (time.monotonic() - self._start_time)
            self._handle_updates(self.backend.updates(min(_MAX_WAIT_S, max(0.0, left))))
            if self.last_error:
                time.sleep(_RETRY_S)

    def close(self) -> None:
        self._lock.acquire(timeout=_RETRY_S)  # Never released, so nothing more is stored.
        self._store.close()

    def _handle_updates(self, updates: Updates) -> None:
        try:
            with self._lock:
                # Ask again, since an operation may have changed links while we waited.
                latest = self.backend.updates(0)
                both = replace(
                    latest,
                    restarted=updates.restarted | latest.restarted,
                    readings=updates.readings + latest.readings,
                    deaths=updates.deaths + latest.deaths,
                    faults=updates.faults + latest.faults,
                    notices=updates.notices + latest.notices,
                )
                self._apply_updates(both)
            self.last_error = None
        except LabDaemonGone:
            raise
        except LabError as error:
            if self.last_error != str(error):
                log.warning("%s", error)
            self.last_error = str(error)

    def _do_pending_work(self) -> None:
        """Reconcile the routers if needed, run due timers, and react to changed links."""
        if self._needs_reconcile:
            self.reconcile()
        with self._storing():
            admission, changes = self.admission, self._changes
            now = time.monotonic() - self._start_time
            if admission.engine.awaits_routers:  # Their reports may be the effects of a failure.
                admission.engine.now = now
                _follow_links(admission, self.failed_links, changes.events, changes.messages)
            self._advance(now)
            _await_routers(admission)
            changes.tell_messages()
            self._follow_failed_links()

    def _follow_failed_links(self) -> None:
        admission, changes, failed = self.admission, self._changes, self.failed_links
        if self._mirror and failed != admission.engine.ted.failed_links:
            # With the old routes, every request on a failed link would be logged as down.
            effects = self._mirror.read(admission, settled=True)
            _follow_links(admission, failed, changes.events, changes.messages, effects)
            admission.follow_routes()
        else:
            _follow_links(admission, failed, changes.events, changes.messages)

    def _follow_frr(self, updates: Updates) -> None:
        """Take in what has happened in routers that run FRRouting."""
        if not self._mirror:
            return
        with self._storing():
            events = self._changes.events
            events += [LabEvent("router", "daemon died", name, why=w) for name, w in updates.deaths]
            if updates.metrics:
                take_costs(self.admission, updates.metrics, events)
            self._follow_failed_links()
            if updates.routes_version != self._mirror.version:
                self._follow_routes(settled=False)

    def _follow_routes(self, settled: bool) -> None:
        if self._mirror:
            self._changes.events += self._mirror.read(self.admission, settled)
            self.admission.follow_routes()

    def _next_timer(self) -> float | None:
        due = self.admission.next_timer
        if due is None or self.admission.signalling.answers_later:  # Reports are urgent.
            return due
        return max(due, self._timers_served + _TIMERS_EVERY_S)

    def _advance(self, now: float) -> None:
        admission = self.admission
        if (due := admission.next_timer) is not None and due <= now:
            if now < (self._next_timer() or 0):
                admission.engine.now = now
                return
            self._timers_served = now
        with _batched_removals(admission.engine.installer):
            admission.advance(now)

    @contextmanager
    def _storing(self, asked: bool = False) -> Iterator[None]:
        """Store the block's changes, or roll back if it fails.

        If a user `asked` for the work and the policy failed before any change, no rollback is
        needed. Background work always needs one, or the timer that started it would be lost.
        """
        changes, timer, ted = self._changes, DecisionTimer(), self.admission.engine.ted
        version = ted.version
        try:
            with explaining(changes.reasons), timer.shared():
                yield
            if not changes.empty:
                self._mibs.publish(self.admission.engine, changes.lsps)
                self._store.save(self.admission, changes)
            self._send_metrics()
        except InputError:
            raise
        except PolicyError:
            untouched = changes.empty and ted.version == version
            # A decision that ran out of time may have left the TE database's indexes incomplete.
            if not (asked and untouched) or timer.ended or self.admission.signalling.answers_later:
                self._roll_back()
            raise
        except Exception:
            self._roll_back()
            raise
        finally:
            changes.clear()

    def _send_metrics(self) -> None:
        if self._mirror:  # The routers' costs are right, and the controller's are a copy.
            return
        if (metrics := self.admission.engine.ted.metrics) is not self._sent_metrics:
            self.backend.set_metrics([each.igp for each in metrics])
            self._sent_metrics = metrics

    def _roll_back(self) -> None:
        """Reload the stored state. The routers are reconciled with it later."""
        earlier = self.admission
        self._needs_reconcile = True
        self._load()
        self.admission.monitor = earlier.monitor
        self.admission.engine.counters = earlier.engine.counters

    def _load(self) -> None:
        admission = self.settings.admission(self._changes, self._policy)
        engine = admission.engine
        engine.lenient = True
        engine.advance(time.monotonic() - self._start_time)
        admission.signalling.connect(self.backend)
        self._store.load(admission)
        if (written := self._store.tables()) is not None:
            entries = self._parse_tables(written, "the stored tables")
            engine.installer.apply(installing(entries))
        elif not self.settings.controller:
            for router in engine.topology.edge_routers:  # So that any host can reach any other.
                engine.signalling.route_to(router)
        self.hand_written = written is not None
        engine.installer.dataplane = self.backend
        engine.reconsider()
        if self._mirror:
            self._mirror.version = None
        self._changes.clear()
        self._changes.admission = admission
        self.admission, self.fecs = admission, FecAllocator(admission)

    def _parse_tables(self, text: str, source: str) -> list[Entry]:
        return parse_tables(text, source, self.settings.topology, self.settings.mpls.max_stack)

    def _sync_routers(self) -> list[str]:
        """Send all entries to the routers and all LSPs to SNMP, and return what differed."""
        mended = []
        engine = self.admission.engine
        # With RSVP-TE, the backend takes only the IP routes from here, and the rest from speakers.
        ours = engine.awaits_routers or not engine.signalling.programs_routers
        if ours and not self.settings.controller:
            mended = self.backend.reconcile(list(engine.installer.entries.values()))
        self._mibs.publish_all(engine)
        self._needs_reconcile = False
        return mended


def _await_routers(admission: AdmissionControl) -> None:
    """A plan is stored as a whole: one that the routers have half done may over-reserve a link."""
    if admission.engine.awaits_routers:
        admission.await_answers()


def _follow_links(
    admission: AdmissionControl,
    failed: frozenset[int],
    events: list[LabEvent],
    messages: list[Message],
    effects: Sequence[LabEvent] = (),
) -> None:
    """`effects` are logged after the links' events, and before those of the LSPs and requests."""
    if changed := sorted(failed ^ admission.engine.ted.failed_links):
        for link in changed:
            topology = admission.engine.topology
            name = "-".join(topology.links[link].between)
            if number := topology.arcs[2 * link].number:
                name += f" number {number}"
            events.append(LabEvent("link", "down" if link in failed else "up", name))
            messages.append(
                Message.link_change(time.time(), topology.arcs[2 * link], link in failed)
            )
        events += effects
        admission.set_failed_links(failed)


class _RemovalBatch:
    """A dataplane wrapper that collects removals. It sends them before any installation."""

    def __init__(self, dataplane: Dataplane) -> None:
        self._dataplane = dataplane
        self._held: list[Key] = []

    def apply(self, install: Sequence[Entry], remove: Sequence[Key]) -> None:
        if install or len(self._held) >= _MAX_BATCH:
            self.flush()
        if install:
            self._dataplane.apply(install, remove)
        else:
            self._held += remove

    def flush(self) -> None:
        held, self._held = self._held, []
        if held:
            self._dataplane.apply([], held)


@contextmanager
def _batched_removals(installer: Installer) -> Iterator[None]:
    """Remove drained entries in a few large messages, and not in one for each LSP.

    After a `DataplaneError` the routers may hold entries that the installer has forgotten.
    """
    routers = installer.dataplane
    installer.dataplane = batch = _RemovalBatch(routers)
    try:
        yield
    finally:
        installer.dataplane = routers
        batch.flush()
