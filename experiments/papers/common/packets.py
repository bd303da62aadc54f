"""Runs with traffic. Each is made on real packets if this machine can, and also simulated."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial

from controllers.errors import SetupError
from experiments.confidence import mean_of
from experiments.papers.common.claims import Claim, Topic, always_lower, shown
from experiments.papers.common.jobs import ExperimentJob, grouped
from experiments.progress import Observer
from experiments.report.figures import Panel, Plot, Table
from experiments.report.wording import capitalised
from experiments.run.admission_results import unserved
from experiments.run.csv_tables import render_tables
from experiments.run.results import Run, as_json
from experiments.run.runner import Runner, RunOptions, open_runner, simulate
from experiments.studies.driver import Batch, Driver
from experiments.studies.parallel import cores
from testbed.sandbox.memory import free_memory

HERE = RunOptions("openflow")
LAB_VM = RunOptions("kernel", vm=True, virtual_time=True)
TOPIC = "On real packets"

_VM_MEMORY_MB = 3072
_KEPT_OPEN = ExitStack()

Jobs = Sequence[ExperimentJob[str]]
Read = Callable[[Run], float | None]


def turned_away(run: Run) -> float | None:
    return unserved(run.admission)


def operations(run: Run) -> int:
    return run.admission.actions.setups + run.admission.actions.resizes


FIGURES: Mapping[str, Read] = {
    "Refused or dropped (%)": turned_away,
    "Set-ups and resizes": operations,
    "Packets lost (%)": lambda run: run.totals.loss_percent,
    "Delay (ms)": lambda run: run.totals.delay_ms,
    "Delivered (kb/s)": lambda run: run.totals.throughput_bps / 1000,
}


class PacketRuns:
    """`places` are tried in turn. `for_packets` may change the jobs that get real packets.

    If none were sent, `error` says why.
    """

    def __init__(
        self,
        paper: str,
        jobs: Jobs,
        for_packets: Callable[[Jobs], Jobs] | None = None,
        places: Sequence[RunOptions] = (HERE, LAB_VM),
    ) -> None:
        self.error: str | None = None
        self._paper = paper
        self._places = places
        self._for_packets = for_packets or list
        self._simulated = Batch(run_simulated, jobs, f"{paper}: simulating traffic")
        self._real: Batch[ExperimentJob[str], Run] = Batch(run_simulated, [])

    @property
    def batches(self) -> list[Batch[ExperimentJob[str], Run]]:
        return [self._simulated, self._real]

    def run(self, driver: Driver, wanted: bool) -> None:
        driver.run_batch(self._simulated)
        if not wanted:
            self.error = "the command had --no-packets"
            return
        errors = []
        for options in self._places:
            try:
                self._send(driver, options)
                return
            except SetupError as error:
                if self._real.results:
                    raise
                where = "the lab VM" if options.vm else options.dataplane
                errors.append(f"{where} cannot run here: {error}")
        self._real, self.error = Batch(run_simulated, []), "; and ".join(errors)
        driver.observer.note(f"For {self._paper}, no real packets are sent: {self.error}")

    @property
    def simulated(self) -> dict[tuple[str, str], list[Run]]:
        """By experiment and policy."""
        return grouped(self._simulated)

    @property
    def real(self) -> dict[tuple[str, str], list[Run]]:
        return grouped(self._real)

    @property
    def best(self) -> dict[tuple[str, str], list[Run]]:
        """The real runs, and the simulated ones where there are none."""
        return self.simulated | self.real

    @property
    def first(self) -> Run:
        return next(iter((self.real or self.simulated).values()))[0]

    def tables(self, prefix: str = "packets-") -> dict[str, str]:
        """The tables of `run`. The policy's column also names the experiment and the repeat."""
        rows = [
            as_json(run) | {"policy": f"{name} {policy} {number}{suffix}"}
            for runs, suffix in ((self.best, ""), (self._beside(), " simulated"))
            for (name, policy), repeats in runs.items()
            for number, run in enumerate(repeats, start=1)
        ]
        tables = render_tables({"runs": rows}) if rows else {}
        return {prefix + name: text for name, text in tables.items()}

    def caveats(self) -> Iterator[str]:
        if self.error:
            yield f"No real packets were sent: {self.error.removesuffix('.')}."
        for (name, policy), repeats in self.real.items():
            if not all(run.trusted for run in repeats):
                said = " ".join(dict.fromkeys(text for run in repeats for text in run.warnings))
                yield f"The real packets of {name} under {policy} are not trusted. {said}"

    def stamps(self) -> dict[str, str]:
        beside = ", beside the fluid model" * bool(self.real)
        stamp = f"{capitalised(self.first.how)}{beside}; one run for each policy."
        return dict.fromkeys([TOPIC, f"{self._paper}-packets", f"{self._paper}-runs"], stamp)

    def figures(self, note: str, plotted: Sequence[str]) -> list[Plot | Table]:
        """Real beside simulated, for a paper with one experiment. `plotted` are of `FIGURES`."""
        sides = {"real packets": self.real} if self.real else {}
        sides["simulated"] = self.simulated
        keys = list(self.simulated)

        def panel(title: str) -> Panel:
            series = {
                side: [mean_of(map(FIGURES[title], runs.get(key, ()))) for key in keys]
                for side, runs in sides.items()
            }
            return Panel(title, "", "", [policy for _, policy in keys], series)

        def cell(key: tuple[str, str], read: Read) -> str:
            figures = (list(map(read, runs.get(key, ()))) for runs in sides.values())
            first, *others = (shown(each, "") for each in figures)
            return first + "".join(f" ({each})" for each in others)

        rows = [[key[1], *(cell(key, read) for read in FIGURES.values())] for key in keys]
        title = f"The main comparison, scaled down to {self.first.admission.requests} requests"
        beside = "Simulated figures are in brackets. " * bool(self.real)
        return [
            Plot(f"{self._paper}-packets", title, list(map(panel, plotted)), note),
            Table(
                f"{self._paper}-runs",
                "The same runs in full",
                ["Policy", *FIGURES],
                rows,
                f"{beside}A request that is too short for iperf only reserves its bandwidth.",
            ),
        ]

    def claims(self, text: str, read: Read, unit: str, less: str, more: str) -> list[Claim]:
        """That the policy `less` has the lower figure on real packets, if any were sent."""
        if not self.real:
            return []
        real, model = (
            [[read(run) for run in by_policy[policy]] for policy in (less, more)]
            for runs in (self.real, self.simulated)
            for by_policy in [{policy: repeats for (_, policy), repeats in runs.items()}]
        )
        verdict = always_lower(real[0], real[1], unit)
        beside = f"{verdict.ours} (simulated: {always_lower(model[0], model[1], unit).ours})"
        topic = Topic(self._paper, TOPIC, self.first.dataplane)
        cause = "This is one short run, in which a few requests decide it."
        return [topic.claim(text, replace(verdict, ours=beside), cause)]

    def _beside(self) -> dict[tuple[str, str], list[Run]]:
        real = self.real
        return {key: runs for key, runs in self.simulated.items() if key in real}

    def _send(self, driver: Driver, options: RunOptions) -> None:
        require_machine()
        observer, jobs = driver.observer, self._for_packets(self._simulated.jobs)
        if options.virtual_time and not driver.scheduler and _has_room_for_two_vms(driver):
            stage = f"{self._paper}: real packets, in two lab VMs"
            self._real = Batch(partial(_run_in_own_vm, options), jobs, stage, isolated=True)
            self._real.local_workers = 2
            driver.run_batch(self._real)
            return
        with open_runner(None, options, observer, _VM_MEMORY_MB) as runner:
            if driver.scheduler:
                observer.note("The runs on real packets are made on this machine.")
            self._real = Batch(partial(self._run_real, runner, observer), jobs, here=True)
            driver.run_batch(self._real)

    def _run_real(self, runner: Runner, observer: Observer, job: ExperimentJob[str]) -> Run:
        observer.stage(f"{self._paper}: real packets for {job.experiment} under {job.policy.label}")
        return runner.run(job.scenario, job.policy)


def only(*policies: str) -> Callable[[Jobs], Jobs]:
    """For a quick run, which sends packets for the two sides of the main comparison alone."""
    return lambda jobs: [job for job in jobs if job.policy.label in policies]


def run_simulated(job: ExperimentJob[str]) -> Run:
    return simulate(job.scenario, job.policy)


def require_machine() -> None:
    if sys.platform != "linux":
        raise SetupError("real packets need Linux")
    from testbed.sandbox.machine import require_snmp

    require_snmp()


def _has_room_for_two_vms(driver: Driver) -> bool:
    """In virtual time, neither disturbs the other's figures."""
    free = free_memory()
    has_memory = free is not None and free.megabytes >= 2 * _VM_MEMORY_MB
    return has_memory and (driver.workers or cores()) > 1


def _run_in_own_vm(options: RunOptions, job: ExperimentJob[str]) -> Run:
    return _own_vm(options).run(job.scenario, job.policy)


@cache
def _own_vm(options: RunOptions) -> Runner:
    """A worker boots its VM once. The VM ends when the worker does."""
    return _KEPT_OPEN.enter_context(open_runner(None, options, Observer(), _VM_MEMORY_MB))
