"""The benchmarks by name."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from controllers.errors import InputError, LabError, SetupError, unknown
from experiments.bench.figures import Figure, Size
from experiments.progress import Observer
from experiments.scenario.policies import requested_choice

NAMES = ("help", "placement", "team", "up", "forwarding", "install", "largest")


@dataclass(frozen=True)
class Outcome:
    """`skipped` says what this machine lacks for it, and `failed` what went wrong."""

    name: str
    figures: list[Figure] = field(default_factory=list)
    skipped: str | None = None
    failed: str | None = None


def run(
    names: Sequence[str], size: Size, up: Callable[[str], Any], observer: Observer
) -> Iterator[Outcome]:
    for name in names:
        if name not in NAMES:
            raise InputError(unknown("benchmark", name, NAMES))
    for name in dict.fromkeys(names or NAMES):
        observer.stage(f"measuring {name}")
        try:
            yield Outcome(name, _measure(name, size, up))
        except SetupError as error:
            yield Outcome(name, skipped=str(error))
        except LabError as error:
            yield Outcome(name, failed=str(error))


def _measure(name: str, size: Size, up: Callable[[str], Any]) -> list[Figure]:
    from experiments.bench import placement, scale, startup

    if name == "team":
        return scale.measure(size, requested_choice("team", []).load())
    if name in ("help", "placement"):
        return startup.measure(size) if name == "help" else placement.measure(size)
    if sys.platform != "linux" or os.geteuid() != 0:
        raise SetupError("it sends real packets, which needs root on Linux")
    from experiments.bench import live, switches
    from testbed.sandbox import machine

    machine.require_programs("openflow")
    if name in ("up", "forwarding"):
        return (switches.up_and_down if name == "up" else switches.forwarding)(size)
    return (live.install if name == "install" else live.largest)(size, up)
