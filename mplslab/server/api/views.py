"""Build the API's replies from the state of the engine and the backend."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from controllers.addressing import Addressing
from controllers.dataplanes.branches import Branches
from controllers.dataplanes.sim import SimDataplane, WalkHop
from controllers.lsp import Lsp, Request, TrafficClass, delay_of
from controllers.signalling.frr import FrrSignalling
from controllers.tables import EXPLICIT_NULL, Fec
from controllers.te.admission import AdmissionControl
from controllers.te.protection import assess, sentences
from controllers.topology import Arc, Path
from controllers.units import format_size, format_time
from mplslab.server.api import replies, shares
from mplslab.server.changes import LabEvent
from mplslab.server.controller import Operation
from mplslab.server.settings import Settings
from testbed.backend import TrafficReport


def lsp_names(admission: AdmissionControl) -> list[str]:
    engine = admission.engine
    return [name for name, record in engine.admitted.items() if engine.is_signalled(record)]


def _fec_of_lsp(admission: AdmissionControl, name: str) -> Fec | None:
    """A shared LSP has no address of its own."""
    if admission.engine.admitted[name].role == "own":
        return admission.requests[admission.requests.on_lsp(name)[0].name].fec
    return admission.configured.get(name)


def lsp(admission: AdmissionControl, name: str) -> replies.LspReply:
    engine, requests = admission.engine, admission.requests
    record, held = engine.admitted[name], engine.ted.lsps.get(name)
    path, given = held.path if held else None, record.request.constraints
    assert record.role != "hop_by_hop"
    requested = requests.used_bps(name)
    measured = admission.auto_bandwidth.traffic.rate_bps(name) or 0
    labels, stacks = _labels(admission, name, path), engine.signalling.stacks(name)
    return replies.LspReply(
        **_demand(admission, record.request, path, _fec_of_lsp(admission, name)),
        state=requests.state((name,)),
        **_protection(admission, record.request, [name]),
        kind=record.role,
        pinned=record.request.pinned and record.request.explicit_path is not None,
        match=str(given.match) if given.match and not record.request.returning else None,
        load_share=given.load_share,
        labels=labels,
        stack=list(engine.signalling.pushed(name)),
        stacks=[*map(list, stacks), *([null] for null in labels[len(stacks) :])],
        auto_bandwidth=_auto_bandwidth(admission, record.request, name),
        used_bps=max(requested, measured),
        requested_bps=requested,
        measured_bps=measured,
        requests=[each.name for each in requests.on_lsp(name)],
    )


def _labels(admission: AdmissionControl, name: str, path: Path | None) -> list[int]:
    """No router hands out label 0, so the signalling does not list it."""
    labels = list(admission.signalling.labelling(name).labels)
    if path and admission.signalling.context.mpls.explicit_null and len(labels) == path.hops - 1:
        labels.append(EXPLICIT_NULL)
    return labels


def all_requests(admission: AdmissionControl) -> list[replies.RequestReply]:
    graphs: dict[str, Branches] = {}
    return [_request(admission, name, graphs) for name in admission.requests.names]


def request(admission: AdmissionControl, name: str) -> replies.RequestReply:
    return _request(admission, name, {})


def _request(
    admission: AdmissionControl, name: str, graphs: dict[str, Branches]
) -> replies.RequestReply:
    carried = admission.requests[name]
    return replies.RequestReply(
        **_demand(admission, carried.request, admission.requests.path(name), carried.fec),
        state=admission.requests.state(carried.lsps),
        **_protection(admission, carried.request, carried.lsps),
        auto_bandwidth=_auto_bandwidth(admission, carried.request, carried.lsps[0]),
        lsps=admission.lsps_of(name),
        stacks=_routed_stacks(admission, name),
        **shares.of_request(admission, name, graphs),
    )


def _routed_stacks(admission: AdmissionControl, name: str) -> list[list[int]] | None:
    """What FRRouting's tables put on each link of a request's path. It has no LSP to tell that."""
    signalling, path = admission.signalling, admission.requests.path(name)
    if not (isinstance(signalling, FrrSignalling) and path):
        return None
    tables = SimDataplane.reading(signalling.tables, signalling.context.mpls)
    stacks: list[tuple[int, ...]] = [()]
    for arc in path:
        outcomes, _, _ = tables.step(arc.source, stacks[-1], admission.requests[name].fec)
        hops = (hop for _, hop in outcomes if isinstance(hop, WalkHop))
        stacks.append(next((hop.labels for hop in hops if hop.arc == arc), ()))
    return [list(stack) for stack in stacks[1:]]


def links(admission: AdmissionControl) -> list[replies.LinkReply]:
    network, unreserved = admission.engine.network, admission.monitor.traffic_without_reservation()
    views = {kind.value: network.for_class(kind) for kind in TrafficClass}
    metrics = admission.engine.ted.metrics
    return [
        replies.LinkReply(
            link=arc.link + 1,
            number=arc.number,
            source=arc.source,
            destination=arc.target,
            up=network.is_up(arc),
            capacity_bps=arc.capacity_bps,
            reserved_bps=network.reserved(arc),
            backup_bps=admission.engine.ted.backup_bps[arc.index],
            available_bps={
                kind: view.available(arc) * view.is_up(arc) for kind, view in views.items()
            },
            load_bps=seen.load_bps if seen else None,
            available_peak_bps=seen.available_peak_bps if seen else None,
            available_effective_bps=seen.available_effective_bps if seen else None,
            unreserved_bps=unreserved[arc.index] if seen else None,
            queues=_queues(admission, arc) if seen else None,
            reservable_bps=network.reservable(arc),
            metric=metrics[arc.index].igp,
            te_metric=metrics[arc.index].te,
            colors=sorted(arc.colors),
            srlg=sorted(arc.srlg),
        )
        for arc in admission.engine.topology.arcs
        for seen in [admission.monitor.link(arc)]
    ]


def _queues(admission: AdmissionControl, arc: Arc) -> dict[str, replies.QueueReply]:
    queues = {kind.value: admission.monitor.queue(arc, kind) for kind in TrafficClass}
    return {kind: replies.QueueReply(**asdict(queue)) for kind, queue in queues.items()}


def events(happened: Iterable[LabEvent]) -> list[replies.EventReply]:
    return [replies.EventReply(**vars(event)) for event in happened]


def outcome(operation: Operation) -> dict[str, Any]:
    return {"changes": events(operation.completed()), "what_if": operation.what_if}


def traffic(report: TrafficReport, settings: Settings) -> replies.TrafficReply:
    stream, scale = report.stream, settings.scale
    size = stream.size_bytes and round(stream.size_bytes * scale)
    warnings = list(report.warnings)
    if size and report.elapsed_s >= report.seconds and not (report.running or report.completion_s):
        warnings.append(
            f"Not all of its {format_size(size)} arrived within its duration, "
            f"{format_time(report.seconds)}."
        )
    return replies.TrafficReply(
        name=report.name,
        source=stream.source,
        destination=stream.destination,
        address=stream.address,
        protocol="tcp" if stream.tcp else "udp",
        traffic_class=stream.traffic_class.value,
        rate_bps=stream.rate_bps and round(stream.rate_bps * scale),
        pattern=report.pattern,
        size_bytes=size,
        streams=stream.streams,
        duration_s=report.seconds,
        elapsed_s=report.elapsed_s,
        running=report.running,
        simulated=settings.dataplane_kind.simulated,
        sent=report.sent,
        received=report.received,
        loss_percent=report.loss_percent,
        delay_ms=report.delay_ms,
        outage_ms=report.outage_ms,
        throughput_bps=report.throughput_bps and report.throughput_bps * scale,
        completion_s=report.completion_s,
        warnings=warnings,
        partial=report.partial,
    )


def _auto_bandwidth(
    admission: AdmissionControl, asked: Request, lsp: str
) -> replies.AutoBandwidthReply | None:
    if (rule := asked.constraints.auto_bandwidth) is None:
        return None
    state = admission.auto_bandwidth.state(lsp)
    return replies.AutoBandwidthReply(
        **asdict(rule), active=state is not None, refusal=state.refusal if state else None
    )


def _protection(
    admission: AdmissionControl, asked: Request, names: Sequence[str]
) -> dict[str, Any]:
    """The backups of these LSPs, and how well they give what an LSP or a request has asked for."""
    engine = admission.engine
    lsps = [lsp for lsp in map(engine.ted.lsps.get, names) if lsp and lsp.request.protect]
    hops = [hop for lsp in lsps for hop in assess(engine.signalling, lsp, asked)]
    return {
        "bypasses": [bypass for lsp in lsps for bypass in _bypasses(admission, lsp)],
        "standby_paths": [
            replies.StandbyReply(lsp=lsp.name, **_backup(*standby))
            for lsp in lsps
            if (standby := engine.signalling.labelling(lsp.name).standby)
        ],
        "protected_hops": [
            replies.ProtectedHopReply(
                link=hop.arc.link + 1,
                source=hop.arc.source,
                destination=hop.arc.target,
                protection=None if hop.level == "none" else hop.level,
                shortfalls=list(hop.shortfalls),
            )
            for hop in hops
        ],
        "protection_warnings": sentences(hops),
    }


def _bypasses(admission: AdmissionControl, lsp: Lsp) -> Iterator[replies.BypassReply]:
    signalling, failed = admission.signalling, admission.engine.ted.failed_links
    taken = (signalling.path_in_use(lsp, failed) or lsp.path).arcs
    for arc, way in zip(lsp.path, signalling.labelling(lsp.name).bypasses, strict=False):
        if way:
            in_use = arc.link in failed and way[0].arcs[0] in taken
            yield replies.BypassReply(protects=arc.link + 1, in_use=in_use, **_backup(*way))


def _backup(path: Path, labels: Sequence[int]) -> dict[str, Any]:
    links = [arc.link + 1 for arc in path]
    return {"path": list(path.routers), "links": links, "labels": list(labels)}


def _demand(
    admission: AdmissionControl, asked: Request, path: Path | None, fec: Fec | None
) -> dict[str, Any]:
    topology, given = admission.engine.topology, asked.constraints
    reachable = fec and topology.routers[fec.egress].edge
    return {
        "name": asked.name,
        "source": asked.source,
        "destination": asked.destination,
        "bandwidth_bps": asked.bandwidth_bps,
        "minimum_bps": asked.minimum_bps,
        "traffic_class": asked.traffic_class.value,
        "priority": asked.priority,
        "hold_priority": asked.holding,
        "protect": asked.protect,
        "protection": given.protection if given.protect else None,
        "protect_bandwidth": given.protect_bandwidth,
        "include": sorted(given.include),
        "exclude": sorted(given.exclude),
        "via": list(given.via),
        "police": asked.police or admission.engine.controls.police,
        "path": list(path.routers) if path else None,
        "links": [arc.link + 1 for arc in path or ()],
        "address": Addressing(topology).fec_address(fec) if fec and reachable else None,
        "partner": asked.partner,
        "max_delay_s": asked.max_delay_s,
        "delay_s": delay_of(path) if path else None,
    }
