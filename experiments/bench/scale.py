"""Measures the decision time and memory of `team`, at the size that the TEAM paper aims at."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from controllers.dataplanes.sim import SimDataplane
from controllers.loading.spec import PolicySpec
from controllers.tables import Fec
from controllers.te.admission import AdmissionControl
from experiments.bench import workload
from experiments.bench.figures import BenchmarkFigure, BenchmarkSize, at_most


@dataclass(frozen=True)
class _Decisions:
    decisions_s: list[float]
    signalled: int
    megabytes: float


def measure(size: BenchmarkSize, team: PolicySpec) -> list[BenchmarkFigure]:
    def in_new_process(count: int) -> _Decisions:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            return fresh.submit(_decide, team, size.routers, count).result()

    tenths = [sum(in_new_process(size.lsps // 10).decisions_s) for _ in range(size.repeats)]
    whole = in_new_process(size.lsps)
    times = sorted(whole.decisions_s)
    where = f"{size.lsps:,} requests on {size.routers} routers"
    return [
        BenchmarkFigure(f"LSPs that team makes for {where}", whole.signalled, ""),
        BenchmarkFigure(
            "99 % of its decisions", 1000 * times[len(times) * 99 // 100], "ms", at_most(5)
        ),
        BenchmarkFigure("Its slowest decision", 1000 * times[-1], "ms"),
        BenchmarkFigure("Its process, at the most", whole.megabytes, "MB", at_most(300)),
        BenchmarkFigure(
            "All its decisions",
            sum(times),
            "s",
            at_most(12, of_baseline=True),
            median(tenths),
            "a tenth as many",
        ),
    ]


def _decide(team: PolicySpec, routers: int, count: int) -> _Decisions:
    topology = workload.gabriel(routers)
    admission, times = AdmissionControl(topology, team, SimDataplane()), []
    asked = workload.with_priorities(workload.requests(topology, count, distinct=True))
    for number, request in enumerate(asked):
        began = time.perf_counter()
        admission.request(request, Fec(request.destination, number))
        times.append(time.perf_counter() - began)
    signalled = sum(map(admission.engine.is_signalled, admission.engine.admitted.values()))
    return _Decisions(times, signalled, _peak_bytes() / 1e6)


def _peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would count the memory that the parent had when it started this process.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])
