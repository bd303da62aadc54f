"""Send a probe through a live lab, and hold its journey against the controller's tables."""

from dataclasses import dataclass

from controllers.dataplanes.readback import Way, backup_of
from controllers.dataplanes.sim import SimDataplane
from controllers.engine import Engine
from controllers.journeys import Journey
from controllers.lsp import TrafficClass
from controllers.tables import Entry, Fec, Label, Prefix
from controllers.topology import Arc
from experiments.live.autopsy import Scene
from experiments.live.controller import Controller


@dataclass(frozen=True)
class Trace:
    """`bypassed` says of each crossing whether it is part of a bypass. `cause` is of its death."""

    journey: Journey
    bypassed: tuple[bool, ...]
    as_planned: bool
    cause: str | None


def trace(controller: Controller, ingress: str, fec: Fec, kind: TrafficClass) -> Trace:
    topology = controller.settings.topology
    with controller.looking():
        before = _plan(controller, ingress, fec)
    journey = controller.rig.probe(ingress, fec, kind.dscp)
    if journey.arrived and _steps(journey) != before:  # Perhaps by the tables of a moment ago.
        journey = controller.rig.probe(ingress, fec, kind.dscp, settled=True)
    seen = _steps(journey)
    arrivals = [(ingress, ()), *((arc.target, labels) for arc, labels in seen)]
    with controller.looking() as broker:
        engine, failed_links = broker.engine, controller.failed_links
        planned = seen in (before, _plan(controller, ingress, fec))
        entries = [_entry_for(engine, router, labels, fec) for router, labels in arrivals]
        bypassed = tuple(
            _is_bypass(engine, entry, *left) for entry, left in zip(entries, seen, strict=False)
        )
    if journey.arrived:
        return Trace(journey, bypassed, planned, None)
    router, labels = arrivals[-1]
    (table,) = controller.rig.tables([router])
    if router == fec.egress and not topology.routers[router].edge and len(labels) == 1:
        held = table.look_up(labels, "")  # With no host to pass it to, popping is the end.
        if held and held.way == Way("deliver"):
            return Trace(journey, bypassed, planned, None)
    scene = Scene(topology, failed_links, router, labels, fec, table, entries[-1])
    return Trace(journey, bypassed, planned, scene.cause(journey))


def _steps(journey: Journey) -> list[tuple[Arc, tuple[int, ...]]]:
    return [(crossing.arc, crossing.labels) for crossing in journey.crossings]


def _plan(controller: Controller, ingress: str, fec: Fec) -> list[tuple[Arc, tuple[int, ...]]]:
    model = SimDataplane()
    model.entries = controller.broker.engine.installer.entries  # A walk only reads them.
    return [(hop.arc, hop.labels) for hop in model.walk(ingress, fec, controller.failed_links).hops]


def _entry_for(engine: Engine, router: str, labels: tuple[int, ...], fec: Fec) -> Entry | None:
    entries = engine.installer.entries
    if labels:
        return entries.get((router, Label(labels[0])))
    return entries.get((router, fec)) or entries.get((router, Prefix(fec.egress)))


def _is_bypass(engine: Engine, entry: Entry | None, arc: Arc, labels: tuple[int, ...]) -> bool:
    if entry is None:
        return False
    if engine.signalling.is_on_bypass(entry):
        way: Way | None = Way("send", entry.labels, entry.arc)
    else:
        way = backup_of(entry)
    return way is not None and (arc, labels[: len(way.labels)]) == (way.arc, way.labels)
