"""Runs the benchmarks by name."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from controllers.errors import InputError, LabError, SetupError, unknown
from experiments.bench.figures import BenchmarkFigure, BenchmarkSize, at_most
from experiments.progress import Observer
from experiments.scenario.policies import requested_choice

NAMES = (
    "help",
    "placement",
    "preemption",
    "team",
    "optimal",
    "survey",
    "series",
    "up",
    "forwarding",
    "install",
    "largest",
    "setup",
    "refresh",
    "convergence",
)


@dataclass(frozen=True)
class BenchmarkResult:
    """`skipped` says what this machine lacks for the benchmark, and `failed` what went wrong."""

    name: str
    figures: list[BenchmarkFigure] = field(default_factory=list)
    skipped: str | None = None
    failed: str | None = None


def run(
    names: Sequence[str], size: BenchmarkSize, up: Callable[..., Any], observer: Observer
) -> Iterator[BenchmarkResult]:
    for name in names:
        if name not in NAMES:
            raise InputError(unknown("benchmark", name, NAMES))
    for name in dict.fromkeys(names or NAMES):
        observer.stage(f"measuring {name}")
        try:
            yield BenchmarkResult(name, _measure(name, size, up))
        except SetupError as error:
            yield BenchmarkResult(name, skipped=str(error))
        except LabError as error:
            yield BenchmarkResult(name, failed=str(error))


def _measure(name: str, size: BenchmarkSize, up: Callable[..., Any]) -> list[BenchmarkFigure]:
    from experiments.bench import commands, placement, preemption, scale

    studies = {"optimal": commands.optimal, "survey": commands.survey, "series": commands.series}
    if name in studies:
        return studies[name](size)
    if name == "preemption":
        return preemption.measure(size, up)
    if name == "team":
        return scale.measure(size, requested_choice("team", []).load())
    if name == "help":
        return _startup(size)
    if name == "placement":
        return placement.measure(size)
    if name == "setup" and sys.platform == "linux":  # The lab VM needs no root.
        from experiments.bench import rsvp

        return rsvp.setup_time(size)
    if name == "convergence" and sys.platform == "linux":
        from experiments.bench import frr

        return frr.convergence()
    if sys.platform != "linux" or os.geteuid() != 0:
        raise SetupError("it sends real packets, which needs root on Linux")
    from experiments.bench import emulation, rsvp
    from testbed.sandbox import machine

    machine.require_programs("openflow")
    if name == "refresh":
        return rsvp.holding(size, up)
    if name in ("up", "forwarding"):
        return (emulation.up_and_down if name == "up" else emulation.forwarding)(size)
    return (emulation.install if name == "install" else emulation.largest)(size, up)


def _startup(size: BenchmarkSize) -> list[BenchmarkFigure]:
    """How long the command line takes to answer `--help`."""

    def seconds(*arguments: str) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - began

    ours = median(seconds("-m", "mplslab", "--help") for _ in range(size.repeats))
    bare = median(seconds("-c", "pass") for _ in range(size.repeats))
    return [BenchmarkFigure("mplslab --help", ours, "s", at_most(0.3), bare, "Python alone")]
