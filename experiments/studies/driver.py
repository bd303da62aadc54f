"""The one driver of all studies.

A `Study` says what its jobs are, how their results become its outcome, and which files and page
show that outcome. The `Driver` does the rest: it opens the output folder, runs the jobs in this
process, over the cores or on a Dask cluster, shows progress, and saves. After Ctrl-C, SIGTERM or an
error it still saves the finished work, which the study marks as partial.
"""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from controllers.errors import LabError
from experiments.progress import JobCount, Observer, TimeEstimate
from experiments.run.faults import Interrupted, Interruption
from experiments.run.output import REPORT, NoOutput, Output, PolicyFiles
from experiments.studies.parallel import Died, as_finished, cores

Job = TypeVar("Job")
JobResult = TypeVar("JobResult")
Outcome = TypeVar("Outcome")

DIED = "a simulation's process died; if memory ran out, try fewer at once with --jobs"

_STOPPING = "Stopping, and saving what was measured. Ctrl-C again leaves at once."
_QUICK_SAVE_S = 1.0


@dataclass
class Batch(Generic[Job, JobResult]):
    """Jobs that do not depend on each other. A worker calls `work(job)` for each.

    Unless the batch runs `here`, the function, the jobs and their results are pickled. A `LabError`
    from `work` stops the study, so a job that may fail alone returns its error.
    """

    work: Callable[[Job], JobResult]
    jobs: Sequence[Job]
    stage: str | None = None
    _: KW_ONLY
    unit: str = "run"
    """What the progress count calls a job."""
    here: bool = False
    """Run the jobs one after another in this process, even if there is a cluster."""
    isolated: bool = False
    """Never run a job in this process, even if there is only one worker."""
    local_workers: int | None = None
    """The number of jobs at once on this machine, in place of the user's choice."""
    done_before: int = 0
    """Jobs that an earlier command finished. They are only counted."""
    expected_s: float | None = None
    """The time that one job takes, if that is known."""
    wanted: Callable[[Job], bool] = lambda job: True
    """Asked just before a job starts. A job that is not wanted is skipped."""
    failed: Callable[[JobResult], bool] = lambda result: False
    if_died: Callable[[Job, Died], JobResult] | None = None
    """Makes the result of a job whose process died. Without it, the batch ends with an error."""
    collect: Callable[[Job, JobResult], None] | None = None
    """Takes each result as it arrives. Without it, the results are kept for `finished`."""
    results: dict[int, JobResult] = field(default_factory=dict, init=False)

    def finished(self) -> list[tuple[Job, JobResult]]:
        """The jobs that have a result so far, in the order of `jobs`."""
        return [(self.jobs[index], self.results[index]) for index in sorted(self.results)]


class Study(ABC, Generic[Outcome]):
    """Work that ends in one output folder. An instance is run once."""

    name: str
    """The start of the folder's name, if the user chooses none."""
    subfolders: Sequence[str] = ()
    """The labels of the policies or papers that have files of their own."""
    resumable = False
    """If true, the same command may be given again, and unchanged files are not written again."""

    result: Outcome | None = None
    """Set by the driver, even if it then raises an error. None if no work was finished."""
    folder: Path | None = None
    """Set by the driver, once the files and the report are there."""

    @contextmanager
    def prepared(self, driver: "Driver") -> Iterator[None]:
        """Check and acquire what the jobs need. The output folder is opened only after this."""
        yield

    def writing(self, output: Output) -> AbstractContextManager[None]:
        """Surrounds the jobs and the saving. By default, a full disk moves the results away."""
        return output.rescuing()

    @abstractmethod
    def run_jobs(self, driver: "Driver") -> None:
        """Give each batch of jobs to `driver.run_batch`."""

    @abstractmethod
    def outcome(self, stopped_by: LabError | None) -> Outcome | None:
        """The outcome of the jobs that have finished, or None if there is nothing to save."""

    @abstractmethod
    def files(self, outcome: Outcome) -> Mapping[str, str]:
        """The text of each JSON and CSV file, by name."""

    def subfolder_files(self, outcome: Outcome) -> PolicyFiles:
        """Each of these files is written once, so it must not change from one save to the next."""
        return {}

    @abstractmethod
    def page(self, outcome: Outcome) -> str:
        """The report, as HTML."""

    def error(self) -> LabError | None:
        """The error of jobs that failed alone. The driver raises it after saving."""
        return None

    def abort(self, cause: str) -> None:
        """End the current job early. A signal handler calls this: see `Driver.defer_signals`."""


class Driver:
    """Runs one study, `workers` jobs at once or one on each core, or on a Dask `scheduler`.

    With no `folder`, a new one is made under `results`. Without `write`, nothing is saved.
    """

    def __init__(
        self,
        observer: Observer,
        folder: Path | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        write: bool = True,
    ) -> None:
        self.observer = observer
        self.workers = workers
        self.scheduler = scheduler
        self.output: Output = NoOutput()
        self._folder = folder
        self._write = write
        self._study: Study[Any]
        self._interruption = Interruption(self._on_deferred_signal)
        self._said_stopping = False
        self._results = 0
        self._results_saved: int | None = None
        self._next_save = 0.0
        self._subfolder_files: set[tuple[str, str]] = set()

    def run(self, study: Study[Outcome]) -> Outcome:
        """Return the outcome. If this raises, `study.result` has the work that was finished."""
        self._study = study
        with ExitStack() as cleanup:
            cleanup.callback(self._close_output)
            resources = cleanup.enter_context(ExitStack())
            resources.enter_context(study.prepared(self))
            if self._write:
                self.output = Output(self._folder, study.name, study.subfolders, self.observer.note)
            with self._interruption, study.writing(self.output):
                stopped_by: LabError | None = LabError("the command ended early")
                try:
                    study.run_jobs(self)
                    stopped_by = None
                except Interrupted:
                    pass  # The signal itself is raised at the end of the `with` block.
                except LabError as error:
                    stopped_by = error
                    raise
                finally:
                    self.defer_signals()
                    resources.close()
                    self._finish(stopped_by)
        if failure := study.error():
            raise failure
        assert study.result is not None, "a study with no outcome must give an error"
        return study.result

    def run_batch(self, batch: Batch[Job, JobResult]) -> None:
        """Return when every job that is wanted has its result."""
        total = batch.done_before + len(batch.jobs)
        done, failed, died = batch.done_before, 0, False
        estimate = TimeEstimate(batch.expected_s)
        started: list[int] = []

        def show_count() -> None:
            left_s = estimate.left_s(total - done)
            self.observer.count(JobCount(done, total, batch.unit, failed, left_s))

        def wanted_jobs() -> Iterator[Job]:
            nonlocal done
            for index, job in enumerate(batch.jobs):
                if batch.wanted(job):
                    started.append(index)
                    estimate.job_started()
                    yield job
                else:
                    done += 1
                    show_count()

        if batch.stage:
            self.observer.stage(batch.stage)
        show_count()
        with ExitStack() as stack:
            stack.callback(self.observer.end_count)
            results = stack.enter_context(closing(self._execute(batch, wanted_jobs())))
            for position, result in results:
                index = started[position]
                if isinstance(result, Died) and batch.if_died:
                    result = batch.if_died(batch.jobs[index], result)
                if isinstance(result, Died):
                    died = True
                else:
                    self._collect(batch, index, result)
                done += 1
                failed += isinstance(result, Died) or batch.failed(result)
                estimate.job_finished()
                show_count()
        if died:
            raise LabError(DIED)

    def save_so_far(self, report: bool = False) -> None:
        """Save the outcome so far, so that not even `kill -9` loses it.

        Each save writes every result again. So after a slow save, calls are ignored for as long as
        that save took.
        """
        if not self._write or (began := time.monotonic()) < self._next_save:
            return
        with self._signals_deferred():
            if (outcome := self._study.outcome(None)) is not None:
                self._write_files(outcome, self._study.files(outcome))
                self._results_saved = self._results
                if report:
                    self.output.write(REPORT, self._draw(outcome))
        ended = time.monotonic()
        self._next_save = ended + (ended - began) if ended - began > _QUICK_SAVE_S else 0.0

    def defer_signals(self) -> None:
        """Until the current job's result is collected, Ctrl-C and SIGTERM only call `Study.abort`.

        A job in this process calls this once it can return what it has measured so far.
        """
        self._interruption.deferring = True

    def _execute(
        self, batch: Batch[Job, JobResult], jobs: Iterable[Job]
    ) -> Generator[tuple[int, JobResult | Died], None, None]:
        if self.scheduler and not batch.here:
            from experiments.studies import cluster  # Dask is slow to import.

            note = self.observer.note
            return cluster.as_finished(batch.work, jobs, self.workers, self.scheduler, note)
        workers = min(batch.local_workers or self.workers or cores(), len(batch.jobs))
        if batch.here or (workers <= 1 and not batch.isolated):  # It starts sooner than a worker.
            return ((position, batch.work(job)) for position, job in enumerate(jobs))
        return as_finished(batch.work, jobs, workers)

    def _collect(self, batch: Batch[Job, JobResult], index: int, result: JobResult) -> None:
        with self._signals_deferred():
            self._results += 1
            if batch.collect:
                batch.collect(batch.jobs[index], result)
            else:
                batch.results[index] = result

    @contextmanager
    def _signals_deferred(self) -> Iterator[None]:
        """A signal cannot cut the block short. It stops the study straight after the block."""
        self.defer_signals()
        yield
        self._interruption.deferring = False
        if cause := self._interruption.cause:
            raise Interrupted(cause)

    def _on_deferred_signal(self, cause: str) -> None:
        self._study.abort(cause)
        self._said_stopping = True
        with suppress(OSError):  # The signal may have interrupted the observer, so it is not used.
            os.write(2, f"\n{_STOPPING}\n".encode())

    def _finish(self, stopped_by: LabError | None) -> None:
        study = self._study
        if cause := self._interruption.cause:
            stopped_by = Interrupted(cause)
            if self._results and not self._said_stopping:
                self.observer.note(_STOPPING)
        study.result = outcome = study.outcome(stopped_by)
        if outcome is None or not self._write:
            return
        if study.resumable:
            files = {**study.files(outcome), REPORT: self._draw(outcome)}
            if not self.output.holds(files):
                self._write_files(outcome, files)
        else:
            if stopped_by or study.error() or self._results_saved != self._results:
                self._write_files(outcome, study.files(outcome))
            self.output.write(REPORT, self._draw(outcome))
        study.folder = self.output.folder

    def _close_output(self) -> None:
        self.output.discard_if_empty()
        self.output = NoOutput()  # Dropping the last reference unlocks the folder.

    def _write_files(self, outcome: object, files: Mapping[str, str]) -> None:
        for key, content in self._study.subfolder_files(outcome).items():
            if key not in self._subfolder_files:
                self.output.append(*key, content)
                self._subfolder_files.add(key)
        for name, text in files.items():  # Last, since `Output.holds` takes them for the whole.
            self.output.write(name, text)

    def _draw(self, outcome: object) -> str:
        self.observer.stage("drawing the report")
        return self._study.page(outcome)
