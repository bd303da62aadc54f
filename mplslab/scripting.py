"""The commands `run` and `simulate` as functions, for experiment scripts.

See docs/researchers/studies.md.

Each function imports what it needs, so that `import mplslab` stays quick.
"""

import json
import os
import pathlib
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar

from controllers.errors import InputError, LabError
from controllers.policy import Policy

if TYPE_CHECKING:
    from experiments.progress import Observer
    from experiments.run.results import Result, Run
    from experiments.scenario.model import Scenario
    from experiments.studies.driver import Driver, Study
    from experiments.studies.simulate.results import Simulation, Trial

FilePath = str | os.PathLike[str]
AnyScenario = FilePath | Mapping[str, Any]
AnyPolicy = FilePath | Mapping[str, Any] | Policy | type[Policy]
Table = list[dict[str, Any]]
Outcome = TypeVar("Outcome")
Wrapped = TypeVar("Wrapped")

MAX_SEEDS, MAX_JOBS = 1000, 256


def _csv_table(file: str, description: str) -> "cached_property[Table]":
    """An attribute of a result that has the rows of one of its CSV files."""
    rows: cached_property[Table] = cached_property(lambda result: result._table(file))
    rows.__doc__ = description
    return rows


class RunResult:
    """What `run` returns. A table has the rows of its CSV file, ready for `pandas.DataFrame`."""

    summary = _csv_table("summary.csv", "A row for each policy.")
    flows = _csv_table("flows.csv", "A row for each flow under each policy.")
    series = _csv_table("series.csv", "A row for each interval of each flow.")
    links = _csv_table("links.csv", "A row for each direction of each link.")
    link_series = _csv_table(
        "link-series.csv", "A row for each interval of each link direction that had traffic."
    )
    events = _csv_table("events.csv", "A row for each event.")
    paths = _csv_table("paths.csv", "A row for each listed path of each divided flow.")
    messages = _csv_table("messages.csv", "A row for each RSVP-TE message that is no refresh.")
    setups = _csv_table("setups.csv", "A row for each time that RSVP-TE brought an LSP up.")
    steps = _csv_table("steps.csv", "A row for each step of a series of traffic matrices.")

    def __init__(self, result: "Result", folder: pathlib.Path | None) -> None:
        self._result = result
        self.runs: list[Run] = result.runs
        """One for each policy, with the fields of a run in result.json as attributes."""
        self.folder = folder
        """Where the files are, or None if none were written."""

    def __repr__(self) -> str:
        policies = ", ".join(run.policy for run in self.runs)
        return f"<RunResult of {self._result.scenario['name']}: {policies}; {self.runs[0].how}>"

    @cached_property
    def data(self) -> dict[str, Any]:
        """What result.json holds."""
        return _as_in_json_file(self._result)

    def _table(self, name: str) -> Table:
        from experiments.run.csv_tables import table_rows

        return table_rows(self.data, name)


class SimulationResult:
    """What `simulate` returns. A table has the rows of its CSV file."""

    summary = _csv_table(
        "summary.csv",
        "A row for each policy and figure, with its mean and its confidence interval.",
    )
    figures = _csv_table(
        "runs.csv", "A row for each policy and seed, with a column for each figure, as in runs.csv."
    )
    series = _csv_table("series.csv", "A row for each interval of each run.")
    steps = _csv_table("steps.csv", "A row for each step of a series of traffic matrices.")
    final_lsps = _csv_table(
        "final-lsps.csv", "A row for each LSP that is left at the end. It needs `tables=True`."
    )
    final_requests = _csv_table(
        "final-requests.csv",
        "A row for each request that is left at the end. It needs `tables=True`.",
    )

    def __init__(self, simulation: "Simulation", folder: pathlib.Path | None) -> None:
        self._simulation = simulation
        self.runs: list[Trial] = simulation.runs
        """One for each policy and seed, with the fields of a run in simulation.json."""
        self.folder = folder
        """Where the files are, or None if none were written."""

    def __repr__(self) -> str:
        name, seeds = self._simulation.scenario["name"], self._simulation.seeds
        policies = ", ".join(each.policy for each in self._simulation.summary)
        return f"<SimulationResult of {name}: {policies}; seeds {seeds[0]} to {seeds[-1]}>"

    @cached_property
    def data(self) -> dict[str, Any]:
        """What simulation.json holds."""
        return _as_in_json_file(self._simulation)

    def _table(self, name: str) -> Table:
        from experiments.studies.simulate.tables import table_names, table_rows

        if name.startswith("final") and name not in table_names(self._simulation):
            raise InputError("the final LSPs and requests are kept only with tables=True")
        return table_rows(self._simulation, name)


def run(
    scenario: AnyScenario,
    dataplane: str | None = None,
    *,
    policies: AnyPolicy | Sequence[AnyPolicy] | None = None,
    seed: int | None = None,
    out: FilePath | None = None,
    pcap: bool = False,
    vm: bool = False,
    virtual_time: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> RunResult:
    """Run a scenario once for each policy, and measure loss and delay.

    `scenario` is a file, a built-in name or a dict. `dataplane` is "openflow" or "kernel" for real
    packets, or "sim", which needs no root; the default is the scenario's, or else "openflow".
    `policies` and `seed` replace the scenario's. Files are written only if `out` names a folder. On
    "sim", `jobs` policies run at once, and `scheduler` is the address of a Dask cluster for them.

    Bad input raises `InputError`. If a policy's run fails, the others are still made, and then a
    `LabError` is raised whose `result` has all that was measured.
    """
    from experiments.run.runner import RunOptions
    from experiments.studies.run import RunStudy
    from testbed.delivery import DOUBT

    options = RunOptions(
        RunOptions.dataplane if dataplane is None else str(dataplane), pcap, vm, virtual_time
    )
    driver = _driver(out, jobs, scheduler)
    if pcap and out is None:
        raise InputError("pcap=True needs `out`, a folder for the captures")
    loaded = load(scenario, policies, seed, real=not options.simulated)
    if dataplane is None and loaded.dataplane:
        options = RunOptions(loaded.dataplane, pcap, vm, virtual_time)
    result = _run_study(driver, RunStudy(loaded, options), RunResult)
    for each in result.runs:
        for warning in each.warnings:
            if warning.startswith(DOUBT):
                driver.observer.note(f"{each.policy}: {warning}")
    return result


def simulate(
    scenario: AnyScenario,
    *,
    policies: AnyPolicy | Sequence[AnyPolicy] | None = None,
    seed: int | None = None,
    seeds: int = 1,
    tables: bool = False,
    jobs: int | None = None,
    out: FilePath | None = None,
    scheduler: str | None = None,
) -> SimulationResult:
    """Simulate a scenario's requests with no packets, and count rejections, bandwidth and costs.

    It runs each policy with `seeds` seeds in a row, `jobs` runs at once, or one on each core. With
    `tables` it keeps the LSPs and requests that are left at the end. The other arguments and the
    errors are as for `run`.
    """
    from experiments.studies.simulate.study import SimulateStudy

    seeds, driver = _count("seeds", seeds, MAX_SEEDS), _driver(out, jobs, scheduler)
    study = SimulateStudy(load(scenario, policies, seed, real=False), seeds, tables)
    return _run_study(driver, study, SimulationResult)


def _driver(out: object, jobs: object, scheduler: object) -> "Driver":
    from experiments.studies.driver import Driver

    if scheduler is not None and not isinstance(scheduler, str):
        raise InputError(f"`scheduler` must be an address like tcp://HOST:8786, not {scheduler!r}")
    folder, workers = _folder(out), None if jobs is None else _count("jobs", jobs, MAX_JOBS)
    return Driver(_observer(), folder, workers, scheduler, write=folder is not None)


def _run_study(
    driver: "Driver",
    study: "Study[Outcome]",
    wrap: Callable[[Outcome, pathlib.Path | None], Wrapped],
) -> Wrapped:
    """An error, or Ctrl-C's `KeyboardInterrupt`, gets the finished work as its `result`."""
    try:
        return wrap(driver.run(study), study.folder)
    except (LabError, KeyboardInterrupt) as error:
        vars(error)["result"] = None if study.result is None else wrap(study.result, study.folder)
        raise


def load(scenario: object, policies: object, seed: object, real: bool) -> "Scenario":
    """A scenario from a script's arguments. It is not part of the public API."""
    from experiments.scenario.reading.python_values import as_in_a_file, python_document
    from experiments.scenario.scenario_file import load_scenario, parse_scenario

    seed = None if seed is None else _whole_number("seed", seed)
    requested = python_document("policies", () if policies is None else _listed(policies))
    if policies is not None and not requested.data:
        raise InputError("`policies` must list at least one policy, or be None for the scenario's")
    if isinstance(scenario, str | os.PathLike):
        loaded = load_scenario(os.fspath(scenario), requested, seed, real)
    elif isinstance(scenario, Mapping):
        if {"format", "scenario"} <= scenario.keys():  # A result, whose runs may be of any size.
            scenario = {key: scenario[key] for key in ("format", "scenario")}
        loaded = parse_scenario(python_document("scenario", scenario), requested, seed)
    else:
        found = type(scenario).__name__
        raise InputError(f"`scenario` must be a file, a built-in name or a dict, not {found}")
    return replace(loaded, document=as_in_a_file(loaded.document))


def _listed(policies: Any) -> Any:
    several = isinstance(policies, Sequence) or hasattr(type(policies), "tolist")
    return policies if several and not isinstance(policies, str) else [policies]


def _whole_number(name: str, value: object) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise InputError(f"`{name}` must be a whole number, not {value!r}")
    return int(value)


def _count(name: str, value: object, most: int) -> int:
    if not 1 <= (number := _whole_number(name, value)) <= most:
        raise InputError(f"`{name}` must be from 1 to {most:,}, not {number}")
    return number


def _folder(out: object) -> pathlib.Path | None:
    if out is not None and not isinstance(out, str | os.PathLike):
        raise InputError(f"`out` must be the path of a folder, not {out!r}")
    return None if out is None else pathlib.Path(out)


def _observer() -> "Observer":
    """An observer that prints notes on standard error, and no progress."""
    from experiments.progress import Observer

    class Notes(Observer):
        def note(self, text: str) -> None:
            print(text, file=sys.stderr, flush=True)

    return Notes()


def _as_in_json_file(result: "Result | Simulation") -> dict[str, Any]:
    from experiments.run.output import json_text
    from experiments.run.results import as_json

    data: dict[str, Any] = json.loads(json_text(as_json(result)))
    return data
