"""Times the studies at research sizes, each through its command in a new process."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from controllers.errors import LabError
from experiments.bench import workload
from experiments.bench.figures import BenchmarkFigure, BenchmarkSize, at_most
from experiments.scenario.topology_file import topology_yaml

_LOAD = "--load", "80%"


class Timed(NamedTuple):
    """`megabytes` is the peak of the command's largest process."""

    seconds: float
    megabytes: float
    data: dict[str, Any]


def timed(*arguments: str, result: str) -> Timed:
    """Run a command, and read the JSON file `result` that it writes."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as said:
        command = [sys.executable, "-m", "mplslab", *arguments, "--out", folder]
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=said, stderr=said) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            said.seek(0)
            last = said.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise LabError(f"`{arguments[0]}` failed: {last}")
        megabytes = usage.ru_maxrss / (1e3 if sys.platform == "linux" else 1e6)
        return Timed(seconds, megabytes, json.loads(Path(folder, result).read_bytes()))


def _compare(network: str, policy: str, *options: str) -> Timed:
    arguments = "compare", network, *_LOAD, "--policy", policy, *options
    return timed(*arguments, result="comparison.json")


def optimal(size: BenchmarkSize) -> list[BenchmarkFigure]:
    large = workload.scale_free(*size.large)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, f"{large.name}.yaml")).write_text(topology_yaml(large, "NetworkX"))
        name = f"{len(large.routers)} routers and {len(large.links):,} links"
        return [
            *_optimal_on(size.research, size.research, seconds=15, gap=1),
            *_optimal_on(str(file), name, seconds=60, gap=2),
        ]


def _optimal_on(network: str, name: str, seconds: float, gap: float) -> list[BenchmarkFigure]:
    ours, cspf = _compare(network, "optimal"), _compare(network, "cspf")
    found = ours.data["rows"][0]["optimum"]
    if found["peak_gap_percent"] is None:
        raise LabError(f"optimal left some demand out on {name}")
    what = f"Compare optimal on {name}, {found['requests']:,} demands"
    return [
        BenchmarkFigure(what, ours.seconds, "s", at_most(seconds), cspf.seconds, "cspf"),
        BenchmarkFigure("Its peak above the bound", found["peak_gap_percent"], "%", at_most(gap)),
        BenchmarkFigure("Its memory", ours.megabytes, "MB", at_most(2000), cspf.megabytes, "cspf"),
    ]


def survey(size: BenchmarkSize) -> list[BenchmarkFigure]:
    ours = timed("survey", size.research, *_LOAD, result="survey.json")
    what = f"Survey {len(ours.data['rows']) - 1} failures of {size.research}"
    once = _compare(size.research, "cspf").seconds
    return [BenchmarkFigure(what, ours.seconds, "s", at_most(100), once, "placing it once")]


def series(size: BenchmarkSize) -> list[BenchmarkFigure]:
    ours = _compare("zoo:Abilene", "ecmp", "--steps", str(size.steps))
    solved = sum(x["least_peak_percent"] is not None for x in ours.data["rows"][0]["steps"])
    what = f"Compare ecmp on zoo:Abilene, {solved} matrices with their bounds"
    once = _compare("zoo:Abilene", "ecmp").seconds
    return [BenchmarkFigure(what, ours.seconds, "s", at_most(15), once, "one matrix")]
