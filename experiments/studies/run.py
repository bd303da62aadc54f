"""Run a scenario once for each of its policies, and save what comes of it."""

import os
import time
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from controllers.errors import LabError
from controllers.loading.spec import PolicySpec
from controllers.memory import collecting_seldom
from experiments.build import library_versions
from experiments.disk import DiskFull
from experiments.progress import Observer
from experiments.run.faults import Abort, Interrupted, Interruption, Keep, fault_of, joined
from experiments.run.optimum_gap import with_bounds
from experiments.run.output import REPORT, NoOutput, Output
from experiments.run.results import Fault, Result, Run, timestamp
from experiments.run.runner import Runner, RunOptions, open_runner
from experiments.scenario.arrivals import expanded, slowness
from experiments.scenario.model import Scenario
from testbed.delivery import PARTIAL
from testbed.sandbox.client import SandboxLost
from testbed.sandbox.messages import FileChunk, Progress

_QUICK_SAVE_S = 1.0


class Experiment:
    """One scenario on one dataplane. With no `folder`, a new one is made under `results`.

    Without `write`, no folder is made and no report is drawn.
    """

    def __init__(
        self,
        scenario: Scenario,
        options: RunOptions,
        observer: Observer,
        folder: Path | None,
        write: bool = True,
    ) -> None:
        self._scenario = expanded(scenario, real=not options.simulated)
        self._options = options
        self._observer = observer
        self._folder = folder
        self._write = write
        self._created = timestamp()
        self._versions = library_versions(options.dataplane)
        self._runs: list[Run] = []
        self._faults: list[Fault] = []
        self._errors: list[tuple[str, LabError]] = []
        self._runs_saved = 0
        self._next_save = 0.0
        self._abort = Abort()
        self._interruption = Interruption(self._wind_up)
        self.saved: tuple[Result, Path] | None = None
        """What `run` returns, or has saved in spite of the error that it raises."""

    def run(self) -> tuple[Result, Path]:
        """Return the result and its folder.

        If a policy's run fails, the others are still made, all that was measured is saved, and
        then the error is raised.
        """
        scenario = self._scenario
        with ExitStack() as place:
            runner = place.enter_context(open_runner(scenario, self._options, self._observer))
            self._versions |= runner.versions()
            if self._options.simulated and (warning := slowness(scenario)):
                self._observer.note(warning)
            labels = [policy.label for policy in scenario.policies]
            note = self._observer.note
            output = (
                Output(self._folder, scenario.name, labels, note) if self._write else NoOutput()
            )
            collector = collecting_seldom() if self._options.simulated else nullcontext()
            with self._interruption, output.rescuing(), collector:
                try:
                    self._run_all(runner, output)
                finally:
                    self._interruption.deferring = True
                    place.close()
                    self._finish(output)
        if self._errors:
            raise joined(self._errors)
        return self.result(), output.folder

    def _run_all(self, runner: Runner, output: Output) -> None:
        for policy in self._scenario.policies:
            self._abort = Abort()
            self._interruption.deferring = self._options.simulated  # Packets have yet to flow.
            if self._interruption.cause:
                return
            self._observer.stage(f"{policy.label}: starting")
            kept: list[Run] = []
            lost = False
            try:
                kept.append(self._make(policy, runner, output, kept.append))
            except LabError as error:
                self._fail(policy.label, error, kept[0].fault if kept else None)
                lost = isinstance(error, SandboxLost)
            self._interruption.deferring = True
            if kept:
                run = self._with_warnings(kept[0])
                self._runs.append(replace(run, optimum=with_bounds(run.optimum)))
                output.keep_policy(policy)
                self._save_so_far(output)
            if lost:
                return

    def _save_so_far(self, output: Output) -> None:
        """Each save writes every run again, so after a slow one the runs get as much time."""
        if (began := time.monotonic()) >= self._next_save:
            output.save(self.result())
            self._runs_saved, ended = len(self._runs), time.monotonic()
            self._next_save = ended + (ended - began) if ended - began > _QUICK_SAVE_S else 0.0

    def _make(self, policy: PolicySpec, runner: Runner, output: Output, keep: Keep) -> Run:
        capturing, reached_s = True, 0.0

        def listen(message: Progress | FileChunk) -> None:
            nonlocal capturing, reached_s
            if isinstance(message, Progress):
                if message.fraction is not None:
                    self._interruption.deferring = True
                    reached_s = message.fraction * self._scenario.duration_s
                self._observer.stage(f"{policy.label}: {message.stage}", message.fraction)
            elif not message.name.endswith(".pcap"):
                output.append(policy.label, message.name, message.data)
            elif capturing:
                try:
                    output.capture(policy.label, message.name, message.data)
                except DiskFull as error:
                    capturing = False
                    full = DiskFull(f"the captures end soon after {reached_s:g} s: {error}")
                    self._fail(policy.label, full, fault_of(policy.label, full, reached_s))

        return runner.run(self._scenario, policy, listen, self._abort, keep)

    def _wind_up(self, cause: str) -> None:
        self._abort.ask(cause)
        # Not by way of the observer, which the signal may have interrupted.
        with suppress(OSError):
            os.write(2, b"\nStopping, and saving what was measured. Ctrl-C again leaves at once.\n")

    def _fail(self, policy: str, error: LabError, fault: Fault | None) -> None:
        self._faults.append(fault or fault_of(policy, error))
        if not isinstance(error, Interrupted):
            self._errors.append((policy, error))
            if policy != self._scenario.policies[-1].label:
                self._observer.note(f"{policy}: {error}")

    def _with_warnings(self, run: Run) -> Run:
        lacking = [f for f in self._faults if f.policy == run.policy and f is not run.fault]
        return replace(run, warnings=[*run.warnings, *(f"{PARTIAL}: {f.cause}." for f in lacking)])

    def _finish(self, output: Output) -> None:
        if not self._runs:
            return
        known = {each.policy for each in self._runs} | {each.policy for each in self._faults}
        cause = self._interruption.cause
        why = Interrupted(cause) if cause else LabError("the experiment ended before its turn")
        labels = (policy.label for policy in self._scenario.policies)
        self._faults += [fault_of(label, why) for label in labels if label not in known]
        if not self._write:
            return
        result = self.result()
        if self._faults or self._runs_saved < len(self._runs):
            output.save(result)
        self._observer.stage("drawing the report")
        from experiments.report.page import render_report  # Matplotlib is slow to import.

        output.write(REPORT, render_report(self._scenario, result))
        self.saved = result, output.folder

    def result(self) -> Result:
        """What has been measured so far."""
        return Result(
            created=self._created,
            partial=bool(self._faults) or len(self._runs) < len(self._scenario.policies),
            faults=self._faults,
            intervals_s=self._scenario.boundaries(),
            versions=self._versions,
            scenario=dict(self._scenario.document),
            runs=self._runs,
        )
