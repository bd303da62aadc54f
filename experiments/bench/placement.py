"""Times CSPF placement in `run` and in the engine, against a bare NetworkX loop and pyNTM."""

import gc
import io
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from statistics import median

import networkx

from controllers.dataplanes.sim import SimDataplane
from controllers.errors import LabError
from controllers.loading.spec import PolicySpec
from controllers.lsp import Request
from controllers.tables import Fec
from controllers.te.admission import AdmissionControl
from controllers.topology import Topology
from experiments.bench import workload
from experiments.bench.commands import timed
from experiments.bench.figures import BenchmarkFigure, BenchmarkSize, at_most
from experiments.scenario.networks import load_topology

Work = Callable[[], int]
"""Places the requests, and returns how many of them were placed."""


def measure(size: BenchmarkSize) -> list[BenchmarkFigure]:
    topology = load_topology(size.backbone)
    asked = workload.requests(topology, size.lsps)
    turns = [
        (_seconds(_engine(topology, asked), asked), _seconds(_bare(topology, asked), asked))
        for _ in range(size.repeats)
    ]
    ours, bare = map(median, zip(*turns, strict=True))
    placing, whole = _through_run(size.backbone, asked)
    what, loop = (
        f"Place {len(asked):,} LSPs by CSPF on {topology.name}",
        (bare, "a bare NetworkX loop"),
    )
    figures = [
        BenchmarkFigure(f"{what}, in run", placing, "s", at_most(1.5, of_baseline=True), *loop),
        BenchmarkFigure("That whole command", whole, "s", at_most(6, of_baseline=True), *loop),
        BenchmarkFigure("The engine alone", ours, "s", at_most(1, of_baseline=True), *loop),
    ]
    if find_spec("pyNTM"):
        theirs, target = _seconds(_pyntm(topology, asked), asked), at_most(0.1, of_baseline=True)
        figures.append(BenchmarkFigure("The engine alone", ours, "s", target, theirs, "pyNTM"))
    return figures


def _through_run(network: str, asked: Sequence[Request]) -> tuple[float, float]:
    """The seconds that `run --dataplane sim` takes to place them as flows, and in all."""
    flows = (
        f"  - {{name: {x.name}, from: {x.source}, to: {x.destination}, rate: {x.bandwidth_bps}bps}}"
        for x in asked
    )
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "placement.yaml")
        file.write_text("\n".join([f"topology: {network}", "flows:", *flows]))
        done = timed("run", str(file), "--dataplane", "sim", result="result.json")
    return done.data["runs"][0]["timing"]["placement_s"], done.seconds


def _seconds(work: Work, asked: Sequence[Request]) -> float:
    gc.collect()
    began = time.perf_counter()
    placed = work()
    seconds = time.perf_counter() - began
    if placed < 0.9 * len(asked):  # Rejections take a different time, and skew the result.
        raise LabError(f"only {placed:,} of {len(asked):,} LSPs were placed")
    return seconds


def _engine(topology: Topology, asked: Sequence[Request]) -> Work:
    admission = AdmissionControl(topology, PolicySpec("cspf", "cspf"), SimDataplane())
    fecs = [Fec(request.destination, number) for number, request in enumerate(asked)]

    def work() -> int:
        with admission.in_bulk():
            for request, fec in zip(asked, fecs, strict=True):
                admission.add_lsp(request, fec)
        return len(admission.configured)

    return work


def _bare(topology: Topology, asked: Sequence[Request]) -> Work:
    graph: networkx.DiGraph[str] = networkx.DiGraph()
    for arc in topology.arcs:
        graph.add_edge(arc.source, arc.target, metric=arc.metric, free=arc.capacity_bps)

    def place(source: str, destination: str, bandwidth: int) -> bool:
        def weight(_: str, __: str, link: dict[str, int]) -> int | None:
            return link["metric"] if link["free"] >= bandwidth else None

        try:
            path = networkx.dijkstra_path(graph, source, destination, weight)
        except networkx.NetworkXNoPath:
            return False
        for a, b in pairwise(path):
            graph[a][b]["free"] -= bandwidth
        return True

    return lambda: sum(place(r.source, r.destination, r.bandwidth_bps) for r in asked)


def _pyntm(topology: Topology, asked: Sequence[Request]) -> Work:
    """The model is built from objects, so that pyNTM's slow reading of files is left out."""
    from pyNTM import RSVP_LSP, Interface, Model, Node

    nodes = {name: Node(name) for name in topology.routers}
    interfaces = {
        Interface(str(a), a.metric, a.capacity_bps, nodes[a.source], nodes[a.target], a.link + 1)
        for a in topology.arcs
    }
    lsps = {RSVP_LSP(nodes[r.source], nodes[r.destination], r.name, r.bandwidth_bps) for r in asked}
    model = Model(interfaces, set(nodes.values()), set(), lsps)

    def work() -> int:
        with redirect_stdout(io.StringIO()):
            model.update_simulation()
        return sum(lsp.path != "Unrouted" for lsp in lsps)

    return work
