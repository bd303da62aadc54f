"""Run what a sweep still lacks, on this machine or on a cluster, and save the results."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from controllers.errors import unknown
from controllers.units import count
from experiments.build import build
from experiments.disk import DiskFull
from experiments.progress import Observer
from experiments.run.output import REPORT, Output
from experiments.studies.parallel import Died, as_finished
from experiments.studies.sweep.checkpoint import Checkpoint
from experiments.studies.sweep.grid import Grid
from experiments.studies.sweep.points import PointRecord, SweepPoint, is_taken, run_point
from experiments.studies.sweep.results import SweepMetric, SweepResult, render_tables


@dataclass(frozen=True)
class Sweep:
    """With `retry`, points that failed are run again. `plotted` are keys of figures."""

    grid: Grid
    observer: Observer
    workers: int | None = None
    scheduler: str | None = None
    retry: bool = False
    plotted: Sequence[str] = ()

    def checkpoint(self, folder: Path) -> Checkpoint:
        return Checkpoint(folder, {"mplslab": build(), **self.grid.inputs})

    def missing(self, checkpoint: Checkpoint) -> list[SweepPoint]:
        return [
            point
            for point in self.grid.points()
            if (record := checkpoint.records.get((point.key, point.seed))) is None
            or (self.retry and record.error is not None)
        ]

    def run(self, folder: Path | None) -> tuple[SweepResult, list[SweepMetric], Path]:
        """Return the outcome, the figures to show of it, and its folder."""
        grid, note = self.grid, self.observer.note
        output = Output(folder, f"{grid.scenario.name}-sweep", grid.policies, note)
        checkpoint = self.checkpoint(output.folder)
        if checkpoint.damaged:
            note(f"Left out {count(checkpoint.damaged, 'record')} that could not be read.")
        try:
            checkpoint.save()
            self._complete(checkpoint, output.folder)
            checkpoint.save()
            outcome = SweepResult(grid, checkpoint.records)
            figures = self._figures(outcome)
            self._write(outcome, figures, output)
        except DiskFull as error:
            if not checkpoint.records:
                raise
            raise DiskFull(
                f"{error}. {output.folder} keeps {count(len(checkpoint.records), 'point')}: make "
                "room or move the folder, and give the same command with it as --out"
            ) from None
        finally:
            checkpoint.discard_if_empty()
            output.discard_if_empty()
        return outcome, figures, output.folder

    def _complete(self, checkpoint: Checkpoint, folder: Path) -> None:
        points, note = self.missing(checkpoint), self.observer.note
        total = sum(1 for _ in self.grid.points())
        same = f", of which {total:,} differ" * (total < self.grid.size)
        note(f"{count(self.grid.size, 'point')}{same}; {len(points):,} to run.")
        if not points:
            return
        note(f"If it is stopped, the same command with --out {folder} goes on from there.")
        if self.scheduler:
            from experiments.studies import cluster  # Dask is slow to import.

            results = cluster.as_finished(run_point, points, self.workers, self.scheduler, note)
        elif self.grid.backend.real:
            if is_taken():
                note("Another sweep is sending packets on this machine, so the two take turns.")
            results = as_finished(run_point, points, 1)
        else:
            results = as_finished(run_point, points, self.workers)
        done, failed = total - len(points), 0
        self._show(done, total, failed)
        with closing(results):
            for index, record in results:
                if isinstance(record, Died):
                    why = f"its process ended {record.how}"
                    record = PointRecord(points[index].key, points[index].seed, error=why)
                checkpoint.add(record)
                done, failed = done + 1, failed + (record.error is not None)
                if failed == 1 and record.error is not None:
                    note(f"A point failed, and the others go on: {record.error}")
                self._show(done, total, failed)

    def _show(self, done: int, total: int, failed: int) -> None:
        text = f"{done:,} of {count(total, 'point')}" + f", {failed:,} failed" * bool(failed)
        self.observer.stage(text, done / total)

    def _figures(self, outcome: SweepResult) -> list[SweepMetric]:
        """Which figures there are depends on the runs, so a wrong key shows only now."""
        chosen = []
        for key in dict.fromkeys(self.plotted):
            if key in outcome.figures:
                chosen.append(outcome.figures[key])
            else:
                self.observer.note(f"--plot: {unknown('figure', key, outcome.figures)}")
        return chosen or outcome.headline

    def _write(self, outcome: SweepResult, figures: Sequence[SweepMetric], output: Output) -> None:
        self.observer.stage("drawing the report")
        from experiments.studies.sweep.page import render_sweep  # Matplotlib is slow to import.

        files = render_tables(outcome) | {REPORT: render_sweep(outcome, figures)}
        paths = {output.folder / name: text.encode() for name, text in files.items()}
        if all(path.is_file() and path.read_bytes() == data for path, data in paths.items()):
            return
        kept = {
            (setting.policy, name.partition("/")[2]): code
            for setting in self.grid.settings
            for name, code in setting.bundle.files.items()
        }
        for (policy, name), code in kept.items():
            output.append(policy, f"policy/{name}", code)
        for name, text in files.items():  # Last, since the next call takes them for the whole.
            output.write(name, text)
