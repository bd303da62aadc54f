"""`run`: a scenario once for each of its policies, on any dataplane."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial

from controllers.errors import InputError, LabError
from controllers.loading.spec import PolicySpec
from controllers.memory import collecting_seldom
from experiments.build import library_versions
from experiments.disk import DiskFull
from experiments.progress import Observer
from experiments.run.csv_tables import render_tables
from experiments.run.faults import Abort, Interrupted, fault_of, joined
from experiments.run.optimum_gap import with_all_bounds
from experiments.run.output import RESULT, Output, PolicyFiles, json_file, policy_files
from experiments.run.results import Fault, Result, Run, timestamp
from experiments.run.runner import Runner, RunOptions, open_runner
from experiments.scenario.arrivals import expanded, slowness
from experiments.scenario.model import Scenario
from experiments.studies.driver import DIED, Batch, Driver, Study
from experiments.studies.parallel import repeatable
from testbed.delivery import PARTIAL
from testbed.sandbox.client import SandboxLost
from testbed.sandbox.messages import FileChunk, Progress, Send


@dataclass(frozen=True)
class _Attempt:
    """One policy's result. With an `error`, `run` has what was measured before it, if anything."""

    run: Run | None
    error: LabError | None = None


class RunStudy(Study[Result]):
    """If one policy's run fails, the others are still made.

    The runs are made in this process, so Ctrl-C also keeps the first part of the current run. On
    the sim dataplane they go to workers instead, if the driver has several or a cluster.
    """

    def __init__(self, scenario: Scenario, options: RunOptions) -> None:
        self.scenario = scenario
        self.name = scenario.name
        self.subfolders = self._labels = [policy.label for policy in scenario.policies]
        self._expanded = expanded(scenario, real=not options.simulated)
        self._options = options
        self._created = timestamp()
        self._versions = library_versions(options.dataplane)
        self._runs: dict[str, Run] = {}
        self._faults: list[Fault] = []
        self._errors: list[tuple[str, LabError]] = []
        self._sandbox_lost = False
        self._abort = Abort()

    @contextmanager
    def prepared(self, driver: Driver) -> Iterator[None]:
        self._driver = driver
        self._here = not driver.scheduler and (driver.workers or 1) == 1
        if not self._options.simulated:
            self._refuse_workers()
        elif warning := slowness(self._expanded):
            driver.observer.note(warning)
        with open_runner(self._expanded, self._options, driver.observer) as self._runner:
            self._versions |= self._runner.versions()
            yield

    @contextmanager
    def writing(self, output: Output) -> Iterator[None]:
        with output.rescuing(), collecting_seldom() if self._options.simulated else nullcontext():
            yield

    def run_jobs(self, driver: Driver) -> None:
        options, scenario = self._options, self._expanded
        batch: Batch[PolicySpec, _Attempt] = Batch(
            self._run_here if self._here else partial(_run_in_worker, scenario, options),
            scenario.policies,
            None if self._here else "simulating",
            here=self._here,
            expected_s=None if options.simulated or options.virtual_time else scenario.duration_s,
            wanted=lambda policy: not self._sandbox_lost,
            failed=lambda attempt: attempt.error is not None,
            if_died=lambda policy, died: _Attempt(None, LabError(DIED)),
            collect=self._collect,
        )
        driver.run_batch(batch)

    def abort(self, cause: str) -> None:
        self._abort.ask(cause)

    def outcome(self, stopped_by: LabError | None) -> Result | None:
        if not self._runs:
            return None
        faults = list(self._faults)
        if stopped_by or self._sandbox_lost:
            why = stopped_by or LabError("the experiment ended before its turn")
            started = {*self._runs, *(fault.policy for fault in faults)}
            faults += [fault_of(label, why) for label in self._labels if label not in started]
        return Result(
            created=self._created,
            partial=bool(faults) or len(self._runs) < len(self._labels),
            faults=sorted(faults, key=lambda fault: self._labels.index(fault.policy)),
            intervals_s=self._expanded.boundaries(),
            versions=self._versions,
            scenario=dict(self._expanded.document),
            runs=[self._runs[label] for label in self._labels if label in self._runs],
        )

    def files(self, outcome: Result) -> dict[str, str]:
        data = outcome.to_json()
        return {RESULT: json_file(data), **render_tables(data)}

    def subfolder_files(self, outcome: Result) -> PolicyFiles:
        return policy_files(each for each in self.scenario.policies if each.label in self._runs)

    def page(self, outcome: Result) -> str:
        from experiments.report.page import render_report  # Matplotlib is slow to import.

        return render_report(self._expanded, outcome)

    def error(self) -> LabError | None:
        errors = sorted(self._errors, key=lambda each: self._labels.index(each[0]))
        return joined(errors) if errors else None

    def _refuse_workers(self) -> None:
        if self._driver.scheduler:
            raise InputError(
                "--scheduler is for --dataplane sim, since `run` sends real packets only on this "
                "machine; `sweep` can send them on a cluster's workers"
            )
        if not self._here:
            raise InputError(
                "--jobs is for --dataplane sim, since runs on real packets would disturb each other"
            )

    def _run_here(self, policy: PolicySpec) -> _Attempt:
        self._abort = Abort()
        self._driver.observer.stage(f"{policy.label}: starting")
        if self._options.simulated:  # With real packets, the listener does this once they flow.
            self._driver.defer_signals()
        listener = self._listener(policy.label)
        attempt = _attempt(self._runner, self._expanded, policy, listener, self._abort)
        self._driver.defer_signals()
        return attempt

    def _listener(self, label: str) -> Send:
        """Shows the progress of a run on real packets, and saves its logs and captures."""
        driver, capturing, reached_s = self._driver, True, 0.0

        def listen(message: Progress | FileChunk) -> None:
            nonlocal capturing, reached_s
            if isinstance(message, Progress):
                if message.fraction is not None:
                    driver.defer_signals()
                    reached_s = message.fraction * self._expanded.duration_s
                driver.observer.stage(f"{label}: {message.stage}", message.fraction)
            elif not message.name.endswith(".pcap"):
                driver.output.append(label, message.name, message.data)
            elif capturing:
                try:
                    driver.output.capture(label, message.name, message.data)
                except DiskFull as error:
                    capturing = False
                    full = DiskFull(f"the captures end soon after {reached_s:g} s: {error}")
                    self._record_fault(full, fault_of(label, full, reached_s))

        return listen

    def _collect(self, policy: PolicySpec, attempt: _Attempt) -> None:
        run, error, label = attempt.run, attempt.error, policy.label
        other_faults = [fault for fault in self._faults if fault.policy == label]
        if error:
            self._record_fault(error, (run and run.fault) or fault_of(label, error))
            self._sandbox_lost = isinstance(error, SandboxLost)
            if run and not run.fault:
                other_faults.append(self._faults[-1])
        if run:
            warnings = [*run.warnings, *(f"{PARTIAL}: {fault.cause}." for fault in other_faults)]
            self._runs[label] = with_all_bounds(replace(run, warnings=warnings))
            self._driver.save_so_far()

    def _record_fault(self, error: LabError, fault: Fault) -> None:
        self._faults.append(fault)
        if not isinstance(error, Interrupted):
            self._errors.append((fault.policy, error))
            if fault.policy != self._labels[-1]:  # The last policy's error is printed soon anyway.
                self._driver.observer.note(f"{fault.policy}: {error}")


def _run_in_worker(scenario: Scenario, options: RunOptions, policy: PolicySpec) -> _Attempt:
    with open_runner(scenario, options, Observer()) as runner, collecting_seldom():
        return _attempt(runner, scenario, policy, lambda message: None, Abort())


def _attempt(
    runner: Runner, scenario: Scenario, policy: PolicySpec, listener: Send, abort: Abort
) -> _Attempt:
    measured: list[Run] = []
    try:
        with repeatable(policy, scenario.seed):
            return _Attempt(runner.run(scenario, policy, listener, abort, measured.append))
    except LabError as error:
        return _Attempt(measured[0] if measured else None, error)
