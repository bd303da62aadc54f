"""JOINED:
Runs on real packets take turns on a machine, whichever sweep, worker or user they belong to.

A point's distance from the optimum, as figures of a sweep.

One run of a sweep, as a worker makes it on any machine.
"""

import fcntl
import os
import random
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from controllers.dataplanes.kinds import DATAPLANES
from controllers.errors import InputError, LabError, SetupError, unknown
from experiments.disk import scratch_folder
from experiments.progress import Observer
from experiments.run.admission_results import AdmissionStatistics
from experiments.run.optimum_gap import RUN_LIMITS, OptimumGap, with_bounds
from experiments.run.results import Run, how_made
from experiments.run.runner import RunOptions, open_runner
from experiments.scenario.arrivals import expanded
from experiments.scenario.model import Scenario
from experiments.studies.simulate.results import HOW
from experiments.studies.simulate.trials import play
from experiments.studies.sweep.packing import PackedScenario

# Not under TMPDIR or HOME, which differ from one process to the next.
LOCK = Path("/run/lock" if Path("/run/lock").is_dir() else "/tmp", "mplslab-sweep.lock")


@contextmanager
def turn_to_send() -> Iterator[None]:
    """Waits for the run that is under way. The kernel ends the turn of a process that dies."""
    with _opened() as descriptor:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def is_taken() -> bool:
    with _opened() as descriptor:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


@contextmanager
def _opened() -> Iterator[int]:
    try:
        # In a sticky folder, even root may not open another's file with O_CREAT alone.
        with suppress(FileExistsError):
            made = os.open(LOCK, os.O_CREAT | os.O_EXCL)
            os.fchmod(made, 0o444)
            os.close(made)
        descriptor = os.open(LOCK, os.O_RDONLY | os.O_NOFOLLOW)
    except OSError as error:
        raise SetupError(f"cannot take turns by {LOCK}: {error.strerror}") from None
    try:
        yield descriptor
    finally:
        os.close(descriptor)


DISTANCES = {
    "busiest_offered_bps": "Requested when busiest (Mb/s)",
    "busiest_carried_bps": "Carried when busiest (Mb/s)",
    "admissible_bps": "Most admissible (Mb/s)",
    "carried_gap_percent": "Carried below optimum (%)",
    "busiest_peak_percent": "Peak when busiest (%)",
    "least_peak_percent": "Least possible peak (%)",
    "peak_gap_percent": "Peak above optimum (%)",
}
"""The fields of `OptimumGap`. The prefix tells them from the figures that are means over a run."""

GAPS = "carried_gap_percent", "peak_gap_percent"

# With a time limit, the figures would depend on how fast or busy a worker is.
_LIMITS = replace(RUN_LIMITS, seconds=None)


def distances(bare: OptimumGap | None) -> tuple[dict[str, int | float | None], list[str]]:
    """The figures, and a warning if they lack the bounds."""
    if (found := with_bounds(bare, _LIMITS)) is None:
        return {}, []
    values = {key: getattr(found, key.removeprefix("busiest_")) for key in DISTANCES}
    rounded = {key: value and round(value, 4) for key, value in values.items()}
    return rounded, [found.note] if found.note else []


DISCRETE = "discrete"


@dataclass(frozen=True)
class RunMode:
    """How the points are run. With no `dataplane`, the scenario decides."""

    dataplane: str | None = None
    vm: bool = False
    virtual_time: bool = False

    def __post_init__(self) -> None:
        if self.dataplane not in (None, DISCRETE, *DATAPLANES):
            raise InputError(unknown("dataplane", str(self.dataplane), [*DATAPLANES, DISCRETE]))
        if (self.vm or self.virtual_time) and not self.real:
            flag = "--vm" if self.vm else "--virtual-time"
            raise InputError(f"{flag} is for real packets: add --dataplane openflow or kernel")

    @property
    def real(self) -> bool:
        return self.dataplane not in (None, DISCRETE, "sim")

    @property
    def how(self) -> str:
        if self.dataplane == DISCRETE:
            return HOW
        return how_made(self.dataplane or "sim", self.vm, self.virtual_time)

    def chosen_for(self, scenario: Scenario) -> "RunMode":
        if self.dataplane:
            return self
        has = {key for key, value in scenario.document.items() if value}
        commanded = "commands" in has and not has & {"flows", "demands"}
        return RunMode(
            DISCRETE if scenario.streams or scenario.topology.shared or commanded else "sim"
        )


@dataclass(frozen=True)
class SweepPoint:
    key: str
    seed: int
    bundle: PackedScenario
    backend: RunMode


@dataclass(frozen=True)
class PointRecord:
    """What came of a point. It holds nothing that depends on where or when it was simulated."""

    key: str
    seed: int
    error: str | None = None
    trusted: bool = True
    vm: bool = False
    warnings: list[str] = field(default_factory=list)
    traffic: dict[str, int | float | None] = field(default_factory=dict)
    admission: AdmissionStatistics | None = None
    optimum: dict[str, int | float | None] = field(default_factory=dict)


def run_point(point: SweepPoint) -> PointRecord:
    """Only a `SetupError` is raised, since every other point would meet it too."""
    with scratch_folder("mplslab-point-") as folder:
        try:
            if point.bundle.files:
                _seed_globals(point.seed)
            record = _run(point, point.bundle.unpack(Path(folder), point.seed))
        except SetupError:
            raise
        except (Exception, SystemExit) as error:
            text = str(error) if isinstance(error, LabError) else f"{type(error).__name__}: {error}"
            record = PointRecord(point.key, point.seed, error=text)

    def anywhere(text: str) -> str:
        here = rf"{re.escape(folder)}/(?:\d+/|scenario\.yaml:1: )| at 0x[0-9a-f]+(?=>)"
        return re.sub(here, "", text).encode(errors="replace").decode()

    return replace(
        record,
        error=record.error and anywhere(record.error),
        warnings=[anywhere(text) for text in record.warnings],
        admission=record.admission and replace(record.admission, series=[]),
    )


def _seed_globals(seed: int) -> None:
    """A user's policy may draw from these, and not from `network.random`."""
    import numpy

    random.seed(seed)
    numpy.random.seed(seed % 2**32)


def _run(point: SweepPoint, scenario: Scenario) -> PointRecord:
    (policy,), backend = scenario.policies, point.backend
    if backend.dataplane == DISCRETE:
        trial = play(scenario, policy)
        record = PointRecord(
            point.key, point.seed, warnings=trial.warnings, admission=trial.admission
        )
        return _with_distance(record, trial.optimum)
    scenario = expanded(scenario, backend.real)
    options = RunOptions(str(backend.dataplane), vm=backend.vm, virtual_time=backend.virtual_time)
    # The turn includes the bounds, since the solver would disturb the next point's packets.
    with turn_to_send() if backend.real else nullcontext():
        with open_runner(scenario, options, Observer()) as runner:
            run = runner.run(scenario, policy)
        return _record(point, run)


def _record(point: SweepPoint, run: Run) -> PointRecord:
    record = PointRecord(
        point.key, point.seed, None, run.trusted, run.vm, run.warnings, _traffic(run), run.admission
    )
    return _with_distance(record, run.optimum)


def _with_distance(record: PointRecord, distance: OptimumGap | None) -> PointRecord:
    figures, warnings = distances(distance)
    return replace(record, optimum=figures, warnings=[*record.warnings, *warnings])


def _traffic(run: Run) -> dict[str, int | float | None]:
    outages = [flow.outage_ms for flow in run.flows if flow.outage_ms is not None]
    loads = [link.utilization_percent for link in run.links]
    return vars(run.totals) | {
        "outage_ms": max(outages, default=None),
        "peak_utilization_percent": max(loads, default=None),
    }
