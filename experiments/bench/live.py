"""Live labs at their largest: the most LSPs, and the most routers."""

import random
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import psutil

from controllers.errors import LabError
from controllers.lsp import Request
from experiments.bench import jobs, workload
from experiments.bench.figures import Figure, Size, Target
from experiments.scenario.networks import load_topology
from experiments.scenario.topology_file import topology_yaml
from testbed.sandbox.client import Sandbox

Up = Callable[[str], AbstractContextManager[Any]]
"""Starts an `openflow` lab under `cspf` on a topology, and gives its `Lab`."""

_STREAMS = 10
_STREAM_RATE = "200kbps"


def install(size: Size, up: Up) -> list[Figure]:
    topology = load_topology(size.backbone)
    asked = workload.requests(topology, size.lsps)
    with Sandbox() as sandbox:
        entries_per_s = sandbox.call(jobs.ofctl_rate, topology, 4 * size.sample)
    singly, bulk = asked[: size.sample], asked[size.sample :]
    with up(size.backbone) as lab:
        began = time.perf_counter()
        for each in singly:
            lab.add_lsp(each.name, each.source, each.destination, each.bandwidth_bps)
        singly_s, began = time.perf_counter() - began, time.perf_counter()
        placed = lab.add_lsps(map(_body, bulk))["placed"]
        bulk_s = time.perf_counter() - began
        held = lab.lsps()
        sample = random.Random(1).sample(held, size.sample)
        traces = [lab.trace(lsp["name"]) for lsp in sample]
        mended = lab.reconcile()["mended"]
    if mended:
        raise LabError(f"the routers' tables were not as planned: {mended[0]}")
    ofctl = entries_per_s * len(held) / sum(len(lsp["links"]) for lsp in held)
    carried = sum(trace["arrived"] and trace["as_planned"] for trace in traces)
    theirs = "ovs-ofctl for each entry"
    return [
        Figure("Install LSPs in one call", placed / bulk_s, "LSPs/s", _least(1000), ofctl, theirs),
        Figure("Install LSPs a call each", size.sample / singly_s, "LSPs/s", None, ofctl, theirs),
        Figure(f"Held in a live {topology.name}", len(held), "LSPs", _least(size.lsps)),
        Figure(
            f"Of {size.sample} drawn from those, carried a probe", carried, "", _least(size.sample)
        ),
    ]


def largest(size: Size, up: Up) -> list[Figure]:
    topology = workload.gabriel(size.routers)
    asked = workload.requests(topology, _STREAMS, distinct=True)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "largest.yaml")
        file.write_text(topology_yaml(topology, "TopoHub"))
        free, began = psutil.virtual_memory().available, time.perf_counter()
        with up(str(file)) as lab:
            up_s = time.perf_counter() - began
            for each in asked:
                lab.add_lsp(each.name, each.source, each.destination, _STREAM_RATE)
            for each in asked:
                lab.start_traffic(each.name, duration=size.seconds)
            streams = [lab.wait_for_traffic(each.name) for each in asked]
            used = free - psutil.virtual_memory().available
    sent, received = (sum(stream[key] for stream in streams) for key in ("sent", "received"))
    if not sent:
        raise LabError("the streams sent nothing")
    lost = 100 * (sent - received) / sent
    return [
        Figure(f"A live lab of {size.routers} routers and hosts, up", up_s, "s"),
        Figure("Its memory", used / 1e6, "MB"),
        Figure(f"Lost, of {sent:,} packets on {_STREAMS} LSPs", lost, "%", Target("at most", 0)),
    ]


def _least(limit: float) -> Target:
    return Target("at least", limit)


def _body(lsp: Request) -> dict[str, Any]:
    ends = {"source": lsp.source, "destination": lsp.destination}
    return {"name": lsp.name, **ends, "bandwidth": lsp.bandwidth_bps}
