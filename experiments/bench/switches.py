"""The lab's Open vSwitch network against stock Mininet's: up and down, and one LSP."""

from statistics import median

from controllers import routing
from controllers.topology import Path, Topology
from experiments.bench import jobs
from experiments.bench.figures import Figure, Size, Target
from experiments.scenario.networks import load_topology
from testbed.sandbox import machine
from testbed.sandbox.client import Sandbox

_STOCK = "stock Mininet"
_ROUTERS = 5


def up_and_down(size: Size) -> list[Figure]:
    topology = load_topology(size.backbone)
    ours, stock = [], []
    with Sandbox() as sandbox:
        netem = sandbox.call(machine.probe).netem
        for _ in range(min(3, size.repeats)):
            up_s = sandbox.call(jobs.bring_up, topology, netem)
            ours.append(up_s + (sandbox.teardown_s or 0.0))
            stock.append(sandbox.call(jobs.stock_up_and_down, topology))
    what = f"{topology.name} with {len(topology.edge_routers)} hosts, up and down"
    return [Figure(what, median(ours), "s", Target("at most", 0.5, True), median(stock), _STOCK)]


def forwarding(size: Size) -> list[Figure]:
    topology = load_topology(size.backbone)
    path = _path(topology)
    with Sandbox() as sandbox:
        netem = sandbox.call(machine.probe).netem
        ours = sandbox.call(jobs.carry, topology, path, size.seconds, netem)
        stock = sandbox.call(jobs.stock_carry, topology, path, size.seconds)
    trip = f"Round trip over {len(path.routers)} routers of {topology.name}, less the links' delay"
    trip_ms = ours.round_trip_ms - 2000 * path.delay_s  # Stock Mininet's links have none.
    rate = f"{jobs.RATE_BPS / 1e6:g} Mb/s"
    return [
        Figure(trip, trip_ms, "ms", Target("at most", 2), stock.round_trip_ms, _STOCK),
        Figure(f"Sent, of {rate}", ours.sent_bps / 1e6, "Mb/s", None, stock.sent_bps / 1e6, _STOCK),
        Figure("Lost", ours.loss_percent, "%", Target("at most", 0), stock.loss_percent, _STOCK),
    ]


def _path(topology: Topology) -> Path:
    """The first shortest path between hosts that has five routers, or comes nearest to that."""
    costs, ends = routing.metrics(topology), topology.edge_routers
    paths = (routing.cheapest_path(topology, a, b, costs) for a in ends for b in ends)
    return min(filter(None, paths), key=lambda path: abs(len(path.routers) - _ROUTERS))
