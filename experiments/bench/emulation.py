"""The benchmarks that need real packets.

Two compare the lab's Open vSwitch network with stock Mininet: bringing it up and down, and
forwarding on one LSP. Two test a live lab at its largest: the most LSPs, and the most routers.
"""

import pathlib
import random
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from statistics import median
from typing import Any

import psutil

from controllers import routing
from controllers.errors import LabError, SetupError
from controllers.topology import Path, Topology
from experiments.bench import jobs, workload
from experiments.bench.figures import (
    BenchmarkFigure,
    BenchmarkSize,
    BenchmarkTarget,
    at_least,
    at_most,
)
from experiments.scenario.networks import load_topology
from experiments.scenario.topology_file import topology_yaml
from testbed.sandbox import machine
from testbed.sandbox.client import Sandbox

_STOCK = "stock Mininet"
_PATH_ROUTERS = 5
_FORWARDING_BPS = 100_000_000

StartLab = Callable[[str], AbstractContextManager[Any]]
"""Starts an `openflow` lab under `cspf` on a topology, and returns its `Lab`."""

_STREAMS = 10
_STREAM_RATE = "200kbps"


def up_and_down(size: BenchmarkSize) -> list[BenchmarkFigure]:
    topology = load_topology(size.backbone)
    ours, stock = [], []
    with Sandbox() as sandbox:
        netem = sandbox.call(machine.probe).netem
        for _ in range(min(3, size.repeats)):
            up_s = sandbox.call(jobs.bring_up, topology, netem)
            ours.append(up_s + (sandbox.teardown_s or 0.0))
            stock.append(sandbox.call(jobs.stock_up_and_down, topology))
    what = f"{topology.name} with {len(topology.edge_routers)} hosts, up and down"
    target = at_most(0.5, of_baseline=True)
    return [BenchmarkFigure(what, median(ours), "s", target, median(stock), _STOCK)]


def forwarding(size: BenchmarkSize) -> list[BenchmarkFigure]:
    topology = load_topology(size.backbone)
    path = _path(topology)
    # The lab's links are shaped. A rate near their capacity would measure a full queue.
    rate_bps = min(_FORWARDING_BPS, *(arc.capacity_bps // 2 for arc in path))
    with Sandbox() as sandbox:
        netem = sandbox.call(machine.probe).netem
        ours = sandbox.call(jobs.carry, topology, path, rate_bps, size.seconds, netem)
        stock = sandbox.call(jobs.stock_carry, topology, path, rate_bps, size.seconds)
    trip = f"Round trip over {len(path.routers)} routers of {topology.name}, less the links' delay"
    trip_ms = ours.round_trip_ms - 2000 * path.delay_s  # Stock Mininet's links have none.
    sent = f"Sent, of {rate_bps / 1e6:g} Mb/s"
    return [
        BenchmarkFigure(trip, trip_ms, "ms", at_most(2), stock.round_trip_ms, _STOCK),
        BenchmarkFigure(sent, ours.sent_bps / 1e6, "Mb/s", None, stock.sent_bps / 1e6, _STOCK),
        BenchmarkFigure("Lost", ours.loss_percent, "%", at_most(0), stock.loss_percent, _STOCK),
    ]


def _path(topology: Topology) -> Path:
    """The first shortest path between hosts that has five routers, or comes nearest to that."""
    costs, ends = routing.metrics(topology), topology.edge_routers
    paths = (routing.cheapest_path(topology, a, b, costs) for a in ends for b in ends)
    return min(filter(None, paths), key=lambda path: abs(len(path.routers) - _PATH_ROUTERS))


def install(size: BenchmarkSize, up: StartLab) -> list[BenchmarkFigure]:
    topology = load_topology(size.backbone)
    asked = workload.requests(topology, size.lsps)
    with Sandbox() as sandbox:
        entries_per_s = sandbox.call(jobs.ofctl_rate, topology, 4 * size.sample)
    singly, bulk = asked[: size.single_calls], asked[size.single_calls :]
    with up(size.backbone) as lab:
        began = time.perf_counter()
        for each in singly:
            lab.add_lsp(each.name, each.source, each.destination, each.bandwidth_bps)
        single_rate = len(singly) / (time.perf_counter() - began)
        began = time.perf_counter()
        placed = lab.add_lsps(map(workload.body, bulk))["placed"]
        bulk_rate = placed / (time.perf_counter() - began)
        held = lab.lsps()
        sample = random.Random(1).sample(held, size.sample)
        traces = [lab.trace(lsp["name"]) for lsp in sample]
        mended = lab.reconcile()["mended"]
    if mended:
        raise LabError(f"the routers' tables were not as planned: {mended[0]}")
    ofctl = entries_per_s * len(held) / sum(len(lsp["links"]) for lsp in held)
    carried = sum(trace["arrived"] and trace["as_planned"] for trace in traces)
    baseline = ofctl, "ovs-ofctl for each entry"
    return [
        BenchmarkFigure("Install LSPs in one call", bulk_rate, "LSPs/s", at_least(1000), *baseline),
        BenchmarkFigure(
            "Install LSPs a call each", single_rate, "LSPs/s", at_least(200), *baseline
        ),
        BenchmarkFigure(f"Held in a live {topology.name}", len(held), "LSPs", at_least(size.lsps)),
        BenchmarkFigure(
            f"Of {size.sample} drawn from those, carried a probe",
            carried,
            "",
            at_least(size.sample),
        ),
    ]


def largest(size: BenchmarkSize, up: StartLab) -> list[BenchmarkFigure]:
    figures = _live_lab(size.routers, size.seconds, up, at_most(15))
    if size.most_routers:
        try:
            figures += _live_lab(size.most_routers, size.seconds, up, None)
        except SetupError:  # The smaller lab has started, so only memory can be lacking.
            what = f"Free memory, too little for {size.most_routers} routers"
            figures.append(BenchmarkFigure(what, psutil.virtual_memory().available / 1e6, "MB"))
    return figures


def _live_lab(
    routers: int, seconds: float, up: StartLab, start: BenchmarkTarget | None
) -> list[BenchmarkFigure]:
    topology = workload.gabriel(routers)
    asked = workload.requests(topology, _STREAMS, distinct=True)
    with tempfile.TemporaryDirectory() as folder:
        file = pathlib.Path(folder, "largest.yaml")
        file.write_text(topology_yaml(topology, "TopoHub"))
        free, began = psutil.virtual_memory().available, time.perf_counter()
        with up(str(file)) as lab:
            up_s = time.perf_counter() - began
            for each in asked:
                lab.add_lsp(each.name, each.source, each.destination, _STREAM_RATE)
            for each in asked:
                lab.start_traffic(each.name, duration=seconds)
            streams = [lab.wait_for_traffic(each.name) for each in asked]
            used = free - psutil.virtual_memory().available
    sent, received = (sum(stream[key] for stream in streams) for key in ("sent", "received"))
    if not sent:
        raise LabError("the streams sent nothing")
    lost = 100 * (sent - received) / sent
    return [
        BenchmarkFigure(f"A live lab of {routers} routers and hosts, up", up_s, "s", start),
        BenchmarkFigure("Its memory", used / 1e6, "MB"),
        BenchmarkFigure(f"Lost, of {sent:,} packets on {_STREAMS} LSPs", lost, "%", at_most(0)),
    ]
