"""Run a scenario once for each of its policies, and save what comes of it."""

import platform
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from controllers.addressing import check_size
from controllers.delegation import is_distributed
from controllers.errors import InputError, unknown
from controllers.policies.loading import PolicySpec
from experiments.arrivals import expanded
from experiments.output import REPORT, Output
from experiments.results import Result, Run
from experiments.scenario import Scenario
from experiments.simulation import simulate
from testbed.messages import FileChunk, Progress

if TYPE_CHECKING:
    from experiments.venue import Venue

DATAPLANES = ("openflow", "kernel", "sim")
_LIBRARIES = {"openflow": ("mininet", "os-ken"), "kernel": ("mininet", "pyroute2"), "sim": ()}


@dataclass(frozen=True)
class Options:
    dataplane: str = "openflow"
    pcap: bool = False
    vm: bool = False
    virtual_time: bool = False

    def __post_init__(self) -> None:
        if self.dataplane not in DATAPLANES:
            raise InputError(unknown("dataplane", self.dataplane, DATAPLANES))
        for flag in ("pcap", "vm", "virtual_time"):
            if self.dataplane == "sim" and getattr(self, flag):
                name = flag.replace("_", "-")
                raise InputError(f"--{name} is for real packets, and the sim dataplane sends none")


class Observer:
    """Is told how the work goes. This one keeps quiet."""

    def stage(self, text: str, fraction: float | None = None) -> None:
        pass

    def note(self, text: str) -> None:
        pass


class Experiment:
    """One scenario on one dataplane. With no `folder`, a new one is made under `results`."""

    def __init__(
        self, scenario: Scenario, options: Options, observer: Observer, folder: Path | None
    ) -> None:
        self._scenario = expanded(scenario, real=options.dataplane != "sim")
        self._options = options
        self._observer = observer
        self._folder = folder
        self._created = datetime.now().astimezone().isoformat(timespec="seconds")
        self._versions = library_versions(options.dataplane)
        self._runs: list[Run] = []

    def run(self) -> tuple[Result, Path]:
        """Return the result and its folder. If a run fails, those before it are still saved."""
        scenario = self._scenario
        with ExitStack() as stack:
            venue = None if self._options.dataplane == "sim" else self._open_venue(stack)
            labels = [policy.label for policy in scenario.policies]
            output = Output(self._folder, scenario.name, labels, self._observer.note)
            stack.callback(self._finish, output)
            for policy in scenario.policies:
                self._observer.stage(f"{policy.label}: starting")
                run = self._emulate(venue, policy, output) if venue else simulate(scenario, policy)
                self._runs.append(run)
                output.keep_policy(policy)
                output.save(self._result())
        return self._result(), output.folder

    def _open_venue(self, stack: ExitStack) -> "Venue":
        venue = stack.enter_context(venue_for(self._scenario, self._options, self._observer))
        self._versions |= venue.versions()
        return venue

    def _emulate(self, venue: "Venue", policy: PolicySpec, output: Output) -> Run:
        def listen(message: Progress | FileChunk) -> None:
            if isinstance(message, FileChunk):
                output.append(policy.label, message.name, message.data)
            else:
                self._observer.stage(f"{policy.label}: {message.stage}", message.fraction)

        return venue.run(self._scenario, policy, self._options.pcap, listen)

    def _finish(self, output: Output) -> None:
        if not self._runs:
            output.discard_if_empty()
            return
        self._observer.stage("drawing the report")
        from experiments.report.page import render_report  # Matplotlib is slow to import.

        result = self._result()
        output.write(REPORT, render_report(self._scenario, result))
        if result.partial:
            done = ", ".join(run.policy for run in self._runs)
            self._observer.note(f"The runs that finished ({done}) are saved in {output.folder}.")

    def _result(self) -> Result:
        return Result(
            created=self._created,
            partial=len(self._runs) < len(self._scenario.policies),
            intervals_s=self._scenario.boundaries(),
            versions=self._versions,
            scenario=dict(self._scenario.document),
            runs=self._runs,
        )


def venue_for(
    scenario: Scenario, options: Options, observer: Observer
) -> "AbstractContextManager[Venue]":
    """A place to send the scenario's packets, if this machine has all that they take."""
    from experiments.venue import memory_for, open_venue  # Linux only, unlike the simulator.
    from testbed.machine import require_snmp

    check_size(scenario.topology)
    observer.stage("checking this machine")
    if any(each.controls.measurement or is_distributed(each) for each in scenario.policies):
        require_snmp()
    return open_venue(
        options.dataplane,
        vm=options.vm,
        virtual_time=options.virtual_time,
        memory_mb=memory_for(scenario),
        stage=observer.stage,
        note=observer.note,
    )


def library_versions(dataplane: str) -> dict[str, str | None]:
    versions: dict[str, str | None] = {"python": platform.python_version()}
    for library in ("mplslab", *_LIBRARIES[dataplane]):
        versions[library] = None
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions
