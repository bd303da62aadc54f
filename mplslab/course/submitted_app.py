"""Run a submitted OpenFlow application, confined, against real switches, and send probes."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from controllers.dataplanes.kinds import dataplane_kind
from controllers.errors import PolicyError, SetupError
from controllers.tables import Packet
from controllers.topology import Topology
from mplslab.course.confinement import ResourceLimits, confine_application, confined_environment
from mplslab.course.context import CheckContext
from mplslab.course.grades import NotJudgedError
from mplslab.course.probes import Probe
from testbed.backend import BackendConfig, ProbeResult
from testbed.sandbox.messages import Send

if TYPE_CHECKING:
    from testbed.emulated.application.process import ApplicationProcess
    from testbed.emulated.backend import Platform

_MOST_TRIES = 4
_ANSWERS_TO_SETTLE = 3
"""An application has so many times a policy's `answer_s` to handle all of its events."""
_MOST_THREADS = 64
"""Besides the two that serve each switch."""
_WALL_CLOCK_LIMIT_S = 900.0
_FOLDER = Path("/proc/self/cwd")
"""`nobody` may not pass through the folders above its own, which hold the switches' sockets."""


@dataclass(frozen=True)
class _Job:
    modules: dict[str, str]
    app: str
    probes: list[Probe]
    hidden: list[Path]
    limits: ResourceLimits
    unconfined: bool


def probe_application(
    context: CheckContext,
    topology: Topology,
    modules: Mapping[str, str],
    app: str,
    probes: Sequence[Probe],
    hidden: Sequence[Path],
) -> tuple[list[ProbeResult], list[str]]:
    """Return each probe's result, and notes. `modules` has the text of `app` and other files.

    Raise `PolicyError` if the submitted code fails, or a switch refuses one of its messages.
    """
    host = context.runner().host
    if host is None or not dataplane_kind(host.dataplane).open_vswitch:
        raise SetupError("an OpenFlow application can be checked only with --dataplane openflow")
    job = _Job(dict(modules), app, list(probes), list(hidden), context.limits, context.unconfined)
    config = BackendConfig(topology, host.dataplane, own_controller=True)
    return host.sandbox.call(_run, config, host.platform(), job)


def _run(
    send: Send, config: BackendConfig, platform: "Platform", job: _Job
) -> tuple[list[ProbeResult], list[str]]:
    """Runs in the sandbox, whose end also ends the application."""
    from testbed.emulated.backend import EmulatedBackend  # Linux only.
    from testbed.emulated.probe import probe

    backend = EmulatedBackend(config, platform)
    process = _start(config.topology, job)
    watch = _Watch(process, job.limits, len(config.topology.routers))
    changes, failed, results = watch.settle(), frozenset[int](), []
    for source, destination, links in job.probes:
        if links != failed:
            backend.set_failed_links(failed := links)
            changes = watch.settle()
        packet = Packet(backend.network.addresses.host_address(destination))
        for _ in range(_MOST_TRIES):
            result = probe(backend.network, backend.routers, source, packet, settled=True)
            before, changes = changes, watch.settle()
            # A probe that caused new rules may not have followed them.
            if result.arrived and changes == before:
                break
        results.append(result)
    return results, process.notes or []


def _start(topology: Topology, job: _Job) -> "ApplicationProcess":
    from testbed.emulated.application.process import ApplicationProcess
    from testbed.sandbox import linux
    from testbed.sandbox.worker import SCRATCH

    limits, scratch = job.limits, SCRATCH / "application"
    texts = {name: text.encode(errors="replace") for name, text in job.modules.items()}
    size = 4 * limits.file_bytes + sum(map(len, texts.values()))
    scratch.mkdir()
    linux.mount("tmpfs", str(scratch), options=f"size={size},nr_inodes={len(texts) + limits.files}")
    for name, text in texts.items():
        (scratch / name).write_bytes(text)
        (scratch / name).chmod(0o644)
    environment = confined_environment(_FOLDER)
    with_sockets = replace(limits, files=limits.files + len(topology.routers))
    prepare = partial(confine_application, with_sockets, job.hidden, job.unconfined)
    return ApplicationProcess(
        topology, _FOLDER / job.app, folder=scratch, environment=environment, prepare=prepare
    )


class _Watch:
    """Enforces the limits. Computing and sleeping count, but not waiting for a busy processor."""

    def __init__(
        self, process: "ApplicationProcess", limits: ResourceLimits, switches: int
    ) -> None:
        self._process, self._limits = process, limits
        self._most_threads = _MOST_THREADS + 2 * switches
        self._usage = psutil.Process(process.pid)
        self._give_up_at = time.monotonic() + _WALL_CLOCK_LIMIT_S
        self._computed_s = self._used_s = 0.0

    def settle(self) -> int:
        """Return how many changes the application has made to the tables so far."""
        self._used_s = 0.0
        try:
            changes = self._process.settle(self._has_time)
        except PolicyError as error:
            raise self._explained(str(error)) from None
        if errors := self._process.state().errors:
            raise self._explained(errors[0])
        if changes is None:
            limit_s = _ANSWERS_TO_SETTLE * self._limits.answer_s
            place = self._process.busy_at()
            raise PolicyError(f"{place}: the application was still busy after {limit_s:g} s")
        return changes

    def _explained(self, error: str) -> PolicyError:
        limit = (
            f"MemoryError (a submission may use {self._limits.memory_bytes >> 20} MiB of memory)"
        )
        return PolicyError(error.replace("MemoryError", limit))

    def _has_time(self) -> bool:
        from testbed.emulated.application.process import CHECK_EVERY_S

        if time.monotonic() > self._give_up_at:
            raise NotJudgedError(
                f"the machine is too busy to run the application in {_WALL_CLOCK_LIMIT_S:g} s"
            )
        with suppress(psutil.NoSuchProcess):  # A thread has just ended, or `settle` will raise.
            computed_s, threads = sum(self._usage.cpu_times()[:2]), self._usage.threads()
            used_s, self._computed_s = computed_s - self._computed_s, computed_s
            if self._process.notes is None:  # None of the submitted code has run yet.
                return True
            self._used_s += used_s
            if len(threads) > self._most_threads:
                raise PolicyError(f"the application has more than {_MOST_THREADS} threads")
            states = {psutil.Process(thread.id).status() for thread in threads}
            if states.isdisjoint((psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)):
                self._used_s += CHECK_EVERY_S
        in_time = self._used_s <= _ANSWERS_TO_SETTLE * self._limits.answer_s
        return in_time and not self._process.state().errors
