"""Send probes through label tables, on real routers or in the simulator."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from controllers.addressing import Addressing
from controllers.dataplanes.sim import WRONG_HOST, SimDataplane, Walk
from controllers.errors import InputError, unknown
from controllers.tables import Entry, Fec, MplsConfig, Packet
from controllers.topology import Topology
from experiments.scenario.label_tables import PORTABLE_STACK
from mplslab.course.context import ATTEMPTS, CheckContext
from mplslab.course.grades import NotJudgedError
from testbed.backend import BackendConfig, ProbeResult
from testbed.sandbox.messages import Send

if TYPE_CHECKING:
    from testbed.emulated.backend import Platform

_MOST_SHOWN = 8
_MOST_WALKS = 1000


class Probe(NamedTuple):
    source: str
    destination: str
    failed_links: frozenset[int]

    @classmethod
    def of(
        cls, topology: Topology, source: str, destination: str, down: Sequence[str] | None
    ) -> "Probe":
        """`down` has the two ends of a failed link. A wrong name raises `InputError`."""
        for name in (source, destination):
            if name not in topology.edge_routers:
                raise InputError(unknown("edge router", name, topology.edge_routers))
        if source == destination:
            raise InputError(f"a probe from {source} must go to another router")
        require_path(topology, down)
        arcs = topology.arcs_between(*down) if down else ()
        return cls(source, destination, frozenset(arc.link for arc in arcs))


def require_path(topology: Topology, routers: Sequence[str] | None) -> None:
    """Raise `InputError` if routers are given, and links do not join them in this order."""
    if routers and (fault := topology.route_fault(routers, routers[0], routers[-1])):
        raise InputError(fault)


@dataclass(frozen=True)
class Trace:
    """The way that a probe for the host behind `destination` went. `str` tells it in words.

    `labels` has the stack on each link between the `routers`, top first. `host` names the router
    whose host got the packet, even if that is the wrong one.
    """

    destination: str
    routers: tuple[str, ...]
    labels: tuple[tuple[int, ...], ...]
    arrived: bool
    host: str | None

    def __str__(self) -> str:
        source, *later = self.routers
        probe = f"the probe from h-{source} to h-{self.destination}"
        if not later and not self.host:
            return f"{probe} never left {source}"
        hops = zip(self.labels[:_MOST_SHOWN], later, strict=False)
        steps = "".join(f" {stack_text(labels)} {router}" for labels, router in hops)
        if len(later) > _MOST_SHOWN:
            return f"{probe} went {source}{steps} and on, for {len(later)} links in all"
        end = f"was handed to h-{self.host}" if self.host else "went no further"
        return f"{probe} went {source}{steps}" + f", and {end}" * (not self.arrived)


def stack_text(labels: Sequence[int]) -> str:
    return f"[{'/'.join(map(str, labels)) or 'IP'}]"


def trace_of(probe: Probe, result: ProbeResult) -> Trace:
    routers = probe.source, *(each.arc.target for each in result.crossings)
    labels = tuple(each.labels for each in result.crossings)
    return Trace(probe.destination, routers, labels, result.arrived, result.host)


def probe_tables(
    context: CheckContext, topology: Topology, entries: Sequence[Entry], probes: Sequence[Probe]
) -> list[list[Trace]]:
    """The traces of each probe. Real probes are repeated if one is lost that should arrive.

    Where the tables divide traffic, a mark must not depend on the branch that the hash chose. So
    the simulator's trace of every branch then follows the real one.
    """
    model = SimDataplane(MplsConfig(max_stack=PORTABLE_STACK))  # Marks are the same everywhere.
    model.apply(entries, ())
    branches = [_branches(model, topology, probe) for probe in probes]
    if context.options.simulated:
        return branches
    host = context.runner().host
    assert host
    config = BackendConfig(topology, host.dataplane)
    for _ in range(ATTEMPTS):
        results = host.sandbox.call(_send_probes, config, host.platform(), entries, probes)
        seen = list(zip(map(trace_of, probes, results), branches, strict=True))
        lost = [real for real, ways in seen if not real.arrived and all(x.arrived for x in ways)]
        if not lost:
            return [[real, *ways] if len(ways) > 1 else [real] for real, ways in seen]
    raise NotJudgedError(
        f"{'; '.join(map(str, lost))}, though the tables should deliver it; is the machine busy?"
    )


def _branches(model: SimDataplane, topology: Topology, probe: Probe) -> list[Trace]:
    """What would happen to the probe, for each choice of next hops that the tables allow."""
    source, egress, failed_links = probe

    def traced(walk: Walk) -> Trace:
        routers = source, *(hop.arc.target for hop in walk.hops)
        host = routers[-1] if not walk.dropped or walk.dropped.endswith(WRONG_HOST) else None
        labels = tuple(hop.labels for hop in walk.hops)
        return Trace(egress, routers, labels, not walk.dropped, host)

    packet = Packet(Addressing(topology).host_address(egress), "udp")
    walks = model.walks(source, Fec(egress, 0), failed_links, packet=packet)
    return [traced(walk) for walk in islice(walks, _MOST_WALKS)]


def _send_probes(
    send: Send,
    config: BackendConfig,
    platform: "Platform",
    entries: Sequence[Entry],
    probes: Sequence[Probe],
) -> list[ProbeResult]:
    """Runs in the sandbox. There is no controller, so only the tables can repair a failure."""
    from testbed.emulated.backend import EmulatedBackend  # Linux only.
    from testbed.emulated.probe import probe

    backend = EmulatedBackend(config, platform)
    backend.apply(entries, ())
    results = []
    down: frozenset[int] = frozenset()
    for source, destination, failed_links in probes:
        if changed := failed_links != down:
            backend.set_failed_links(down := failed_links)
        packet = Packet(backend.network.addresses.host_address(destination))
        results.append(probe(backend.network, backend.routers, source, packet, settled=changed))
    return results
