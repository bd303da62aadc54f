"""JOINED: A live lab's controller: it keeps the broker, the stored state and the routers in step.

An operation is stored only when it is complete. If it fails half-way, the broker goes back to what
is stored, and the routers are brought into line with that as soon as they all answer.

Take the entries that have drained off the routers together, not with a message for each LSP.
"""

import logging
import math
import os
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from controllers.dataplanes.base import Dataplane
from controllers.errors import InputError, LabError, PolicyError
from controllers.loading.time_limit import DecisionTimer
from controllers.signalling.agents.transport import RemoteTransport
from controllers.signalling.installer import Installer, installing
from controllers.tables import Entry, Key
from controllers.te.admission import AdmissionControl
from controllers.te.delegation import Delegator
from controllers.te.engine import HOLD_S
from controllers.te.reasons import explaining
from experiments.scenario.label_tables import parse_tables
from mplslab.server.changes import Changes, LabEvent
from mplslab.server.fec_allocator import FecAllocator
from mplslab.server.lab_daemon import LabDaemonGone
from mplslab.server.load_history import LoadHistory
from mplslab.server.store import Store
from testbed.backend import LiveBackend, Tunnel, Updates

_MAX_WAIT_S = 0.25
_TIMERS_EVERY_S = 0.1
"""Timers that fall due closer together than this are served in one go."""
_RETRY_S = 1.0
_LOCK_TIMEOUT_S = 30.0
_LOCK_TIMEOUT_PER_ENTRY_S = 0.002
"""A large lab's controller is busy for long, as when it reads all tables back, and is not stuck."""
_MAX_LOGGED = 80

log = logging.getLogger("mplslab")


@dataclass(frozen=True)
class Operation:
    """`events` grows as the broker works. A what-if has a copy of the broker."""

    admission: AdmissionControl
    events: list[LabEvent]
    what_if: bool


class Controller:
    """`new_network` says that the routers have just been started, and have nothing to mend."""

    admission: AdmissionControl
    fecs: FecAllocator
    hand_written: bool
    """Whether the routers hold tables from a file, and nothing else."""

    def __init__(self, store: Store, backend: LiveBackend, new_network: bool) -> None:
        self.settings = store.settings()
        self.backend = backend
        self.last_error: str | None = None
        """What keeps the controller from its own work just now."""
        self._store = store
        self._changes = Changes()
        self._lock = threading.RLock()
        self._start_time = time.monotonic()
        self._timers_served = -math.inf
        self._needs_reconcile = True
        self._restarted_by_us: set[str] = set()
        self._policy = self.settings.spec.create()  # Once, for its file may change or go.
        self.history = LoadHistory(self._policy, self.settings.scale)
        self._load()
        self.failed_links = self.admission.engine.ted.failed_links
        """As the network last had them. The broker follows, as soon as it can."""
        if new_network:
            backend.set_failed_links(self.failed_links)
            self._sync_routers()
        with self._storing():
            self._changes.events.append(
                LabEvent("lab", "up" if new_network else "controller restarted")
            )
        self._handle_updates(Updates(self.failed_links))

    @contextmanager
    def locked(self) -> Iterator[AdmissionControl]:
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
        """An `InputError` must come before any change, as it does from the broker."""
        with self._lock:
            if what_if:
                trial = Changes()
                trial.admission = self.admission.what_if_copy(trial)
                with explaining(trial.reasons), DecisionTimer().shared():
                    yield Operation(trial.admission, trial.events, True)
                return
            self._do_pending_work()
            with self._storing(asked=True):
                yield Operation(self.admission, self._changes.events, False)

    def set_failed_links(self, operation: Operation, links: frozenset[int]) -> None:
        admission = operation.admission
        if not operation.what_if:
            self.backend.set_failed_links(links)
            self.failed_links = links
        _follow_links(admission, links, operation.events)
        if operation.what_if:  # On to where things settle, with LSPs off their bypasses.
            admission.advance(admission.engine.now + HOLD_S)

    def restart_router(self, router: str) -> list[str]:
        with self._lock:
            self.backend.restart_router(router)
            self._restarted_by_us.add(router)
            return self.reconcile([router])

    def reconcile(self, restarted: Iterable[str] = ()) -> list[str]:
        """Read the routers' tables back, and put right whatever differs."""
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
        """Have the routers hold only the entries in `text`, or with None their IP routes again."""
        count = len(parse_tables(text or "", source, self.settings.topology))
        with self._lock:
            if text is None and not self.hand_written:
                raise InputError("no hand-written tables are loaded")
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

    def _apply_updates(self, updates: Updates) -> None:
        """Act on the news, and on any timer that is due."""
        self.failed_links = updates.failed_links
        try:
            with explaining(self._changes.reasons):
                self.admission.measured(updates.readings)
        finally:  # A policy that fails on a reading must not keep a router from its tables.
            self.history.add(updates.readings)
            if updates.restarted:
                by_themselves = sorted(updates.restarted - self._restarted_by_us)
                self._restarted_by_us -= updates.restarted
                self.reconcile(by_themselves)
            self._do_pending_work()

    def watch(self) -> None:
        """Follow the network and the clock, until the network has gone."""
        while True:
            with self._lock:
                due = self._next_timer()
            left = _MAX_WAIT_S if due is None else due - (time.monotonic() - self._start_time)
            self._handle_updates(self.backend.updates(min(_MAX_WAIT_S, max(0.0, left))))
            if self.last_error:
                time.sleep(_RETRY_S)

    def close(self) -> None:
        self._lock.acquire(timeout=_RETRY_S)  # For good: nothing may be stored after this.
        self._store.close()

    def _handle_updates(self, updates: Updates) -> None:
        try:
            with self._lock:
                # Asked again, since an operation may have changed links in the meantime.
                latest = self.backend.updates(0)
                readings = updates.readings + latest.readings
                self._apply_updates(
                    Updates(latest.failed_links, updates.restarted | latest.restarted, readings)
                )
            self.last_error = None
        except LabDaemonGone:
            raise
        except LabError as error:
            if self.last_error != str(error):
                log.warning("%s", error)
            self.last_error = str(error)

    def _do_pending_work(self) -> None:
        """Do what is owed to the routers, the clock and the links, before anything new."""
        if self._needs_reconcile:
            self.reconcile()
        with self._storing():
            self._advance(time.monotonic() - self._start_time)
            _follow_links(self.admission, self.failed_links, self._changes.events)

    def _next_timer(self) -> float | None:
        due = self.admission.next_timer
        if due is None or isinstance(self.admission, Delegator):  # Agents' news cannot wait.
            return due
        return max(due, self._timers_served + _TIMERS_EVERY_S)

    def _advance(self, now: float) -> None:
        admission = self.admission
        if (due := admission.next_timer) is not None and due <= now:
            if now < (self._next_timer() or 0):
                admission.engine.now = now
                return
            self._timers_served = now
        with batched_removals(admission.engine.installer):
            admission.advance(now)

    @contextmanager
    def _storing(self, asked: bool = False) -> Iterator[None]:
        """What is `asked` for may simply fail. Our own work would lose the timer that led to it."""
        changes, timer, ted = self._changes, DecisionTimer(), self.admission.engine.ted
        version = ted.version
        try:
            with explaining(changes.reasons), timer.shared():
                yield
            if not changes.empty:
                self.backend.publish({name: _tunnel(self.admission, name) for name in changes.lsps})
                self._store.save(self.admission, changes)
        except InputError:
            raise
        except PolicyError:
            untouched = changes.empty and ted.version == version
            # A decision that was cut off may have left the ledger's indexes half made.
            if not (asked and untouched) or timer.ended or isinstance(self.admission, Delegator):
                self._roll_back()
            raise
        except Exception:
            self._roll_back()
            raise
        finally:
            changes.clear()

    def _roll_back(self) -> None:
        """Go back to what is stored. The routers have yet to follow."""
        earlier = self.admission
        self._needs_reconcile = True
        self._load()
        self.admission.monitor, self.admission.engine.counters = (
            earlier.monitor,
            earlier.engine.counters,
        )

    def _load(self) -> None:
        admission = self.settings.admission(self._changes, self._policy)
        engine = admission.engine
        engine.lenient = True
        engine.advance(time.monotonic() - self._start_time)
        if isinstance(admission, Delegator):
            admission.transport = RemoteTransport(self.backend)
        self._store.load(admission)
        if (written := self._store.tables()) is not None:
            entries = parse_tables(written, "the stored tables", engine.topology)
            engine.installer.apply(installing(entries))
        else:
            for router in engine.topology.edge_routers:  # So that any host can reach any other.
                engine.igp.route_to(router)
        self.hand_written = written is not None
        engine.installer.dataplane = self.backend
        engine.reconsider()
        self._changes.clear()
        self._changes.admission = admission
        self.admission, self.fecs = admission, FecAllocator(admission)

    def _sync_routers(self) -> list[str]:
        """Give the routers and their SNMP agents all that the broker has; say what differed."""
        mended = self.backend.reconcile(list(self.admission.engine.installer.entries.values()))
        names = self.admission.engine.admitted
        self.backend.publish(
            {name: _tunnel(self.admission, name) for name in names}, everything=True
        )
        self._needs_reconcile = False
        return mended


def _follow_links(
    admission: AdmissionControl, failed: frozenset[int], events: list[LabEvent]
) -> None:
    if changed := sorted(failed ^ admission.engine.ted.failed_links):
        for link in changed:
            topology = admission.engine.topology
            name = "-".join(topology.links[link].between)
            if number := topology.arcs[2 * link].number:
                name += f" number {number}"
            events.append(LabEvent("link", "down" if link in failed else "up", name))
        admission.set_failed_links(failed)


def _tunnel(admission: AdmissionControl, name: str) -> Tunnel | None:
    engine = admission.engine
    record, lsp = engine.admitted.get(name), engine.ted.lsps.get(name)
    if record is None or not engine.is_signalled(record):
        return None
    signalling = engine.signalling
    return Tunnel(
        number=record.number,
        request=record.request,
        path=lsp.path if lsp else None,
        labels=signalling.labelling(name).labels[:1],
        transit=signalling.transit(name),
        fecs=tuple(signalling.ftn.fecs_on(name)),
    )


_MAX_BATCH = 2000


class _RemovalBatch:
    """Holds removals back until something is to be installed, so that the order is kept."""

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
def batched_removals(installer: Installer) -> Iterator[None]:
    """After a `DataplaneError` the routers may hold entries that the installer has forgotten."""
    routers = installer.dataplane
    installer.dataplane = batch = _RemovalBatch(routers)
    try:
        yield
    finally:
        installer.dataplane = routers
        batch.flush()
