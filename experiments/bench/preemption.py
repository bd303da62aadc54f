"""Times LSPs that must push others aside on a full network, among few LSPs and among many."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from experiments.bench import workload
from experiments.bench.figures import BenchmarkFigure, BenchmarkSize, at_most
from experiments.scenario.networks import load_topology

_POLICIES = {"cspf with preemption": {"name": "cspf", "preemption": "PB"}, "ars": {"name": "ars"}}
_OVERLOAD = 2.5
"""Times the usual workload. About a fifth of it then finds no room."""
_FEWER = 20


def measure(
    size: BenchmarkSize, up: Callable[..., AbstractContextManager[Any]]
) -> list[BenchmarkFigure]:
    """Each is a live lab on `sim`, which gets N LSPs, and then N/10 of the highest priority."""
    topology, many = load_topology(size.backbone), size.lsps // 2

    def each_ms(policy: dict[str, str], count: int) -> float:
        asked = workload.requests(topology, count + count // 10)
        larger = (replace(x, bandwidth_bps=round(_OVERLOAD * x.bandwidth_bps)) for x in asked)
        bodies = list(map(workload.body, larger))
        with up(size.backbone, dataplane="sim", policy=policy) as lab:
            lab.add_lsps(bodies[:count])
            began = time.perf_counter()
            lab.add_lsps([body | {"priority": 0} for body in bodies[count:]])
            return 1000 * (time.perf_counter() - began) / (count // 10)

    few = max(10, many // _FEWER)
    return [
        BenchmarkFigure(
            f"Add an LSP to {many:,} on a full {topology.name}, by {name}",
            each_ms(policy, many),
            "ms",
            at_most(3, of_baseline=True),
            each_ms(policy, few),
            f"to {few:,}",
        )
        for name, policy in _POLICIES.items()
    ]
