"""How long the command line takes to answer."""

import subprocess
import sys
import time
from statistics import median

from experiments.bench.figures import Figure, Size, Target


def measure(size: Size) -> list[Figure]:
    def seconds(*arguments: str) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - began

    ours = median(seconds("-m", "mplslab", "--help") for _ in range(size.repeats))
    bare = median(seconds("-c", "pass") for _ in range(size.repeats))
    return [Figure("mplslab --help", ours, "s", Target("at most", 0.3), bare, "Python alone")]
