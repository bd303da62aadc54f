"""Send a probe through a live lab, and hold its journey against the controller's tables."""

from dataclasses import dataclass

from controllers.dataplanes.readback import Way, backup_of
from controllers.dataplanes.sim import SimDataplane
from controllers.journeys import Journey
from controllers.lsp import TrafficClass
from controllers.tables import Entry, Fec, Label, Prefix
from controllers.topology import Arc
from experiments.live.autopsy import Scene
from experiments.live.comparison import Intent, intent_of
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
    before = intent_of(controller)
    journey = controller.rig.probe(ingress, fec, kind.dscp)
    intent = intent_of(controller)
    seen = [(crossing.arc, crossing.labels) for crossing in journey.crossings]
    planned = any(seen == _plan(each, ingress, fec) for each in (intent, before))
    arrivals = [(ingress, ()), *((arc.target, labels) for arc, labels in seen)]
    entries = [_entry_for(intent, router, labels, fec) for router, labels in arrivals]
    bypassed = tuple(
        _is_bypass(intent, entry, *left) for entry, left in zip(entries, seen, strict=False)
    )
    if journey.arrived:
        return Trace(journey, bypassed, planned, None)
    router, labels = arrivals[-1]
    (table,) = controller.rig.tables([router])
    if router == fec.egress and not topology.routers[router].edge and len(labels) == 1:
        held = table.look_up(labels, "")  # With no host to pass it to, popping is the end.
        if held and held.way == Way("deliver"):
            return Trace(journey, bypassed, planned, None)
    scene = Scene(topology, intent.failed_links, router, labels, fec, table, entries[-1])
    return Trace(journey, bypassed, planned, scene.cause(journey))


def _plan(intent: Intent, ingress: str, fec: Fec) -> list[tuple[Arc, tuple[int, ...]]]:
    model = SimDataplane()
    model.apply(list(intent.entries.values()), ())
    return [(hop.arc, hop.labels) for hop in model.walk(ingress, fec, intent.failed_links).hops]


def _entry_for(intent: Intent, router: str, labels: tuple[int, ...], fec: Fec) -> Entry | None:
    if labels:
        return intent.entries.get((router, Label(labels[0])))
    return intent.entries.get((router, fec)) or intent.entries.get((router, Prefix(fec.egress)))


def _is_bypass(intent: Intent, entry: Entry | None, arc: Arc, labels: tuple[int, ...]) -> bool:
    if entry is None:
        return False
    owner = intent.owners.get(entry.key)
    if owner and owner.purpose == "bypass":
        way: Way | None = Way("send", entry.labels, entry.arc)
    else:
        way = backup_of(entry)
    return way is not None and (arc, labels[: len(way.labels)]) == (way.arc, way.labels)
