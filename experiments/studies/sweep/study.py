"""The study `sweep`: run the points that the folder's checkpoint still lacks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from controllers.errors import LabError, unknown
from controllers.units import count
from experiments.build import build
from experiments.disk import DiskFull
from experiments.run.faults import Interrupted
from experiments.run.output import Output, PolicyFiles
from experiments.studies.driver import Batch, Driver, Study
from experiments.studies.parallel import Died
from experiments.studies.sweep.checkpoint import Checkpoint
from experiments.studies.sweep.grid import Grid
from experiments.studies.sweep.points import PointRecord, SweepPoint, is_turn_taken, run_point
from experiments.studies.sweep.results import SweepResult, render_tables


class SweepStudy(Study[SweepResult]):
    """With `retry`, points that failed are run again. `plotted` are the keys of metrics to show."""

    resumable = True

    def __init__(self, grid: Grid, retry: bool = False, plotted: Sequence[str] = ()) -> None:
        self.grid = grid
        self.name = f"{grid.scenario.name}-sweep"
        self.subfolders = grid.policies
        self._retry = retry
        self._plotted = plotted
        self._any_finished = self._any_failed = False

    def checkpoint(self, folder: Path) -> Checkpoint:
        return Checkpoint(folder, {"mplslab": build(), **self.grid.inputs})

    def missing(self, checkpoint: Checkpoint) -> list[SweepPoint]:
        return [
            point
            for point in self.grid.points()
            if (record := checkpoint.records.get((point.key, point.seed))) is None
            or (self._retry and record.error is not None)
        ]

    @contextmanager
    def writing(self, output: Output) -> Iterator[None]:
        """On a full disk the results stay where they are, since the sweep can go on from there."""
        self._checkpoint = checkpoint = self.checkpoint(output.folder)
        try:
            yield
        except DiskFull as error:
            if not checkpoint.records:
                raise
            raise DiskFull(
                f"{error}. {output.folder} keeps {count(len(checkpoint.records), 'point')}: make "
                "room or move the folder, and give the same command with it as --out"
            ) from None
        finally:
            checkpoint.discard_if_empty()

    def run_jobs(self, driver: Driver) -> None:
        grid, checkpoint = self.grid, self._checkpoint
        self._note = note = driver.observer.note
        if checkpoint.damaged:
            note(f"Left out {count(checkpoint.damaged, 'record')} that could not be read.")
        points = self.missing(checkpoint)
        checkpoint.save(partial=bool(points))
        total = sum(1 for _ in grid.points())
        distinct = f", of which {total:,} differ" * (total < grid.size)
        note(f"{count(grid.size, 'point')}{distinct}; {len(points):,} to run.")
        if not points:
            return
        folder = driver.output.folder
        note(f"If it is stopped, the same command with --out {folder} goes on from there.")
        if grid.mode.real and not driver.scheduler and is_turn_taken():
            note("Another sweep is sending packets on this machine, so the two take turns.")
        batch: Batch[SweepPoint, PointRecord] = Batch(
            run_point,
            points,
            "running the points",
            unit="point",
            isolated=True,
            local_workers=1 if grid.mode.real else None,
            done_before=total - len(points),
            failed=lambda record: record.error is not None,
            if_died=_record_of_death,
            collect=self._collect,
        )
        driver.run_batch(batch)
        checkpoint.save()

    def outcome(self, stopped_by: LabError | None) -> SweepResult | None:
        if isinstance(stopped_by, DiskFull):  # The tables would not fit either.
            return None
        if stopped_by and not isinstance(stopped_by, Interrupted) and not self._any_finished:
            return None  # A mistake such as a wrong scheduler must not replace an earlier report.
        result = SweepResult(self.grid, self._checkpoint.records, self._plotted, stopped_by)
        if not result.finished:
            return None
        # Which metrics exist depends on the runs, so a wrong key shows only now.
        for key in dict.fromkeys(self._plotted):
            if key not in result.metrics:
                self._note(f"--plot: {unknown('figure', key, result.metrics)}")
        return result

    def files(self, outcome: SweepResult) -> dict[str, str]:
        return render_tables(outcome)

    def subfolder_files(self, outcome: SweepResult) -> PolicyFiles:
        return {
            (setting.policy, f"policy/{name.partition('/')[2]}"): code
            for setting in self.grid.settings
            for name, code in setting.packed.files.items()
        }

    def page(self, outcome: SweepResult) -> str:
        from experiments.studies.sweep.page import render_sweep  # Matplotlib is slow to import.

        return render_sweep(outcome)

    def _collect(self, point: SweepPoint, record: PointRecord) -> None:
        self._checkpoint.add(record)
        self._any_finished = True
        if record.error is not None and not self._any_failed:
            self._any_failed = True
            self._note(f"A point failed, and the others go on: {record.error}")


def _record_of_death(point: SweepPoint, died: Died) -> PointRecord:
    return PointRecord(point.key, point.seed, error=f"its process ended {died.how}")
