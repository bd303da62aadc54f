"""The size that the TEAM paper aims at, under `team`: the time of a decision, and memory."""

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
from experiments.bench.figures import Figure, Size, Target


@dataclass(frozen=True)
class _Outcome:
    decisions_s: list[float]
    signalled: int
    megabytes: float


def measure(size: Size, team: PolicySpec) -> list[Figure]:
    def alone(count: int) -> _Outcome:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            return fresh.submit(_decide, team, size.routers, count).result()

    tenths = [sum(alone(size.lsps // 10).decisions_s) for _ in range(size.repeats)]
    whole = alone(size.lsps)
    times = sorted(whole.decisions_s)
    where = f"{size.lsps:,} requests on {size.routers} routers"
    return [
        Figure(f"LSPs that team makes for {where}", whole.signalled, ""),
        Figure("99 % of its decisions", 1000 * times[len(times) * 99 // 100], "ms", _under(5)),
        Figure("Its slowest decision", 1000 * times[-1], "ms"),
        Figure("Its process, at the most", whole.megabytes, "MB", _under(300)),
        Figure(
            "All its decisions",
            sum(times),
            "s",
            Target("at most", 12, True),
            median(tenths),
            "a tenth as many",
        ),
    ]


def _under(limit: float) -> Target:
    return Target("at most", limit)


def _decide(team: PolicySpec, routers: int, count: int) -> _Outcome:
    topology = workload.gabriel(routers)
    admission, times = AdmissionControl(topology, team, SimDataplane()), []
    asked = workload.with_priorities(workload.requests(topology, count, distinct=True))
    for number, request in enumerate(asked):
        began = time.perf_counter()
        admission.request(request, Fec(request.destination, number))
        times.append(time.perf_counter() - began)
    signalled = sum(map(admission.engine.is_signalled, admission.engine.admitted.values()))
    return _Outcome(times, signalled, _peak_bytes() / 1e6)


def _peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # There, getrusage would count what the parent had when it started this process.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])
