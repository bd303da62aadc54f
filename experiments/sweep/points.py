"""One run of a sweep, as a worker makes it on any machine."""

import random
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from controllers.errors import InputError, LabError, SetupError, unknown
from experiments.admission import Admission
from experiments.arrivals import expanded
from experiments.discrete.results import HOW
from experiments.discrete.trials import play
from experiments.disk import scratch_folder
from experiments.optimum.distance import Distance
from experiments.results import Run, how_made
from experiments.runner import DATAPLANES, Observer, Options, venue_for
from experiments.scenario import Scenario
from experiments.simulation import simulate
from experiments.sweep.distances import distances
from experiments.sweep.parcel import Parcel
from experiments.sweep.turns import turn_to_send

DISCRETE = "discrete"


@dataclass(frozen=True)
class Backend:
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

    def chosen_for(self, scenario: Scenario) -> "Backend":
        if self.dataplane:
            return self
        has = {key for key, value in scenario.document.items() if value}
        commanded = "commands" in has and not has & {"flows", "demands"}
        return Backend(
            DISCRETE if scenario.streams or scenario.topology.shared or commanded else "sim"
        )


@dataclass(frozen=True)
class Point:
    key: str
    seed: int
    parcel: Parcel
    backend: Backend


@dataclass(frozen=True)
class Record:
    """What came of a point. It holds nothing that depends on where or when it was simulated."""

    key: str
    seed: int
    error: str | None = None
    trusted: bool = True
    vm: bool = False
    warnings: list[str] = field(default_factory=list)
    traffic: dict[str, int | float | None] = field(default_factory=dict)
    admission: Admission | None = None
    optimum: dict[str, int | float | None] = field(default_factory=dict)


def run_point(point: Point) -> Record:
    """Only a `SetupError` is raised, since every other point would meet it too."""
    with scratch_folder("mplslab-point-") as folder:
        try:
            if point.parcel.files:
                _seed_globals(point.seed)
            record = _run(point, point.parcel.unpack(Path(folder), point.seed))
        except SetupError:
            raise
        except (Exception, SystemExit) as error:
            text = str(error) if isinstance(error, LabError) else f"{type(error).__name__}: {error}"
            record = Record(point.key, point.seed, error=text)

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


def _run(point: Point, scenario: Scenario) -> Record:
    (policy,), backend = scenario.policies, point.backend
    if backend.dataplane == DISCRETE:
        trial = play(scenario, policy)
        record = Record(point.key, point.seed, warnings=trial.warnings, admission=trial.admission)
        return _with_distance(record, trial.optimum)
    if not backend.real:
        return _record(point, simulate(scenario, policy))
    scenario = expanded(scenario, real=True)
    options = Options(str(backend.dataplane), vm=backend.vm, virtual_time=backend.virtual_time)
    with turn_to_send():  # The solver would disturb the next point's packets too.
        with venue_for(scenario, options, Observer()) as venue:
            run = venue.run(scenario, policy, False, lambda message: None)
        return _record(point, run)


def _record(point: Point, run: Run) -> Record:
    record = Record(
        point.key, point.seed, None, run.trusted, run.vm, run.warnings, _traffic(run), run.admission
    )
    return _with_distance(record, run.optimum)


def _with_distance(record: Record, distance: Distance | None) -> Record:
    figures, warnings = distances(distance)
    return replace(record, optimum=figures, warnings=[*record.warnings, *warnings])


def _traffic(run: Run) -> dict[str, int | float | None]:
    outages = [flow.outage_ms for flow in run.flows if flow.outage_ms is not None]
    loads = [link.utilization_percent for link in run.links]
    return vars(run.totals) | {
        "outage_ms": max(outages, default=None),
        "peak_utilization_percent": max(loads, default=None),
    }
