"""One point of a sweep: how it is run, the run itself on any worker, and its record."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from controllers.dataplanes.kinds import DATAPLANES, dataplane_kind
from controllers.errors import InputError, LabError, SetupError, unknown
from controllers.te.optimum.problem import RUN_LIMITS
from experiments.disk import scratch_folder
from experiments.progress import Observer
from experiments.run.admission_results import AdmissionStatistics
from experiments.run.optimum_gap import with_bounds
from experiments.run.results import Run, how_made
from experiments.run.runner import RunOptions, open_runner
from experiments.scenario.arrivals import expanded
from experiments.scenario.model import Scenario
from experiments.studies.parallel import seeded_globals
from experiments.studies.simulate.results import HOW, Trial
from experiments.studies.simulate.trials import play
from experiments.studies.sweep.packing import PackedScenario

DISCRETE = "discrete"
"""The value of --dataplane for runs as in `simulate`."""

# Not under TMPDIR or HOME, which differ from one process to the next.
LOCK = Path("/run/lock" if Path("/run/lock").is_dir() else "/tmp", "mplslab-sweep.lock")

DISTANCES = {
    "busiest_offered_bps": "Requested when busiest (Mb/s)",
    "busiest_carried_bps": "Carried when busiest (Mb/s)",
    "admissible_bps": "Most admissible (Mb/s)",
    "carried_gap_percent": "Carried below optimum (%)",
    "busiest_peak_percent": "Peak when busiest (%)",
    "least_peak_percent": "Least possible peak (%)",
    "peak_gap_percent": "Peak above optimum (%)",
}
"""Fields of `OptimumGap`. The prefix `busiest_` keeps them apart from the means over a run."""

GAPS = "carried_gap_percent", "peak_gap_percent"

# With a time limit, the figures would depend on how fast or busy a worker is.
_LIMITS = replace(RUN_LIMITS, seconds=None)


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
        if self.dataplane is None or self.dataplane == DISCRETE:
            return False
        return not dataplane_kind(self.dataplane).simulated

    @property
    def how(self) -> str:
        if self.dataplane == DISCRETE:
            return HOW
        return how_made(self.dataplane or "sim", self.vm, self.virtual_time)

    def chosen_for(self, scenario: Scenario) -> "RunMode":
        if self.dataplane:
            return self
        if scenario.dataplane:
            return RunMode(scenario.dataplane)
        has = {key for key, value in scenario.document.items() if value}
        commanded = "commands" in has and not has & {"flows", "demands"}
        return RunMode(
            DISCRETE if scenario.streams or scenario.topology.shared or commanded else "sim"
        )


@dataclass(frozen=True)
class SweepPoint:
    key: str
    seed: int
    packed: PackedScenario
    mode: RunMode


@dataclass(frozen=True)
class PointRecord:
    """A point's result. Nothing in it depends on where or when the point was simulated."""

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
    """An error goes into the record, except `SetupError`, which every point would meet."""
    with scratch_folder("mplslab-point-") as folder:
        try:
            with seeded_globals(point.seed) if point.packed.files else nullcontext():
                record = _run(point, point.packed.unpack(Path(folder), point.seed))
        except SetupError:
            raise
        except (Exception, SystemExit) as error:
            text = str(error) if isinstance(error, LabError) else f"{type(error).__name__}: {error}"
            record = PointRecord(point.key, point.seed, error=text)

    def without_local_details(text: str) -> str:
        here = rf"{re.escape(folder)}/(?:\d+/|scenario\.yaml:1: )| at 0x[0-9a-f]+(?=>)"
        return re.sub(here, "", text).encode(errors="replace").decode()

    return replace(
        record,
        error=record.error and without_local_details(record.error),
        warnings=[without_local_details(text) for text in record.warnings],
        admission=record.admission and replace(record.admission, series=[]),
    )


def _run(point: SweepPoint, scenario: Scenario) -> PointRecord:
    (policy,), mode = scenario.policies, point.mode
    if mode.dataplane == DISCRETE:
        return _record(point, play(scenario, policy))
    scenario = expanded(scenario, mode.real)
    options = RunOptions(str(mode.dataplane), vm=mode.vm, virtual_time=mode.virtual_time)
    # The turn includes the bounds, since the solver would disturb the next point's packets.
    with turn_to_send() if mode.real else nullcontext():
        with open_runner(scenario, options, Observer()) as runner:
            run = runner.run(scenario, policy)
        return replace(_record(point, run), trusted=run.trusted, vm=run.vm, traffic=_traffic(run))


def _traffic(run: Run) -> dict[str, int | float | None]:
    outages = [flow.outage_ms for flow in run.flows if flow.outage_ms is not None]
    loads = [link.utilization_percent for link in run.links]
    return vars(run.totals) | {
        "outage_ms": max(outages, default=None),
        "peak_utilization_percent": max(loads, default=None),
    }


def _record(point: SweepPoint, run: Run | Trial) -> PointRecord:
    """The record has the distance from the optimum, or a warning if the bounds are unknown."""
    record = PointRecord(point.key, point.seed, warnings=run.warnings, admission=run.admission)
    if (found := run.optimum and with_bounds(run.optimum, _LIMITS)) is None:
        return record
    values = {key: getattr(found, key.removeprefix("busiest_")) for key in DISTANCES}
    rounded = {key: value and round(value, 4) for key, value in values.items()}
    return replace(record, optimum=rounded, warnings=[*run.warnings, *filter(None, [found.note])])


@contextmanager
def turn_to_send() -> Iterator[None]:
    """Wait until no other sweep, worker or user on this machine is sending real packets.

    The kernel releases the lock of a process that dies.
    """
    import fcntl  # Windows lacks it.

    with _lock_file() as descriptor:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def is_turn_taken() -> bool:
    import fcntl

    with _lock_file() as descriptor:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


@contextmanager
def _lock_file() -> Iterator[int]:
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
