"""The routes for the lab as a whole, its links and their control charts, and its routers."""

import os
from dataclasses import fields
from typing import Annotated, Any

from fastapi import APIRouter, BackgroundTasks, Query
from pydantic import Field

from controllers.errors import InputError
from controllers.measurement.charts import Design, Kind
from controllers.measurement.detectors import Observation
from controllers.policy import Learner
from controllers.tables import Label
from experiments.run.admission_statistics import agent_work
from experiments.scenario.events import Groups, failure_target, links_of
from experiments.scenario.reading.names import tidy_name
from experiments.scenario.topology_file import topology_json
from mplslab.server.api import bodies, replies, views
from mplslab.server.api.application import application_notes, application_reply
from mplslab.server.api.context import ControllerParam, LabParam, NotFoundError, WhatIf, known
from mplslab.server.api.replies import ReplyModel
from mplslab.server.controller import Controller
from mplslab.server.load_history import KEPT_READINGS
from mplslab.server.store import KEPT_EVENTS

router = APIRouter()


@router.get("/status", tags=["Lab"])
def status(lab: LabParam) -> replies.StatusReply:
    controller, directory, settings = lab.controller, lab.directory, lab.controller.settings
    notes = controller.backend.notes()
    if settings.scale != 1:
        notes.append(f"Links and traffic run at 1/{settings.scale:g} of the rates shown.")
    if not settings.transmission_time:
        notes.append("Links have no transmission time.")
    if controller.hand_written:
        notes.append("The routers hold hand-written tables, which no failure changes.")
    if application := application_reply(controller) if settings.controller else None:
        notes += application_notes(application)
    if controller.last_error:
        notes.append(f"The controller is held up, and keeps trying: {controller.last_error}.")
    running = sum(report.running for report in controller.backend.traffic())
    with controller.locked() as admission:
        engine, requests = admission.engine, admission.requests
        counters = engine.counters
        counts = {each.name: getattr(counters, each.name) for each in fields(counters)}
        if work := agent_work(admission):
            for key in ("messages", "refreshes", "retries"):
                counts[f"agent_{key}"] = sum(getattr(each, key) for each in work.values())
        tables, labels = engine.signalling.tables, len(engine.signalling.labels.in_use)
        if settings.frr:
            labels = sum(isinstance(match, Label) for _, match in tables)
        return replies.StatusReply(
            name=directory.name,
            version=lab.version,
            topology=engine.topology.name,
            dataplane=settings.dataplane,
            simulated=settings.dataplane_kind.simulated,
            policy=settings.spec.label,
            signalling=engine.controls.signalling,
            application=application,
            routing=engine.policy.scheme if isinstance(engine.policy, Learner) else None,
            scale=settings.scale,
            transmission_time=settings.transmission_time,
            php=settings.php,
            explicit_null=settings.explicit_null,
            ttl=settings.ttl,
            diffserv=settings.config().mpls.diffserv if settings.frr else settings.diffserv,
            routers=len(engine.topology.routers),
            links=len(engine.topology.links),
            links_down=len(engine.ted.failed_links),
            lsps=len(views.lsp_names(admission)),
            requests=len(requests),
            without_path=[name for name in admission.configured if name not in engine.ted.lsps]
            + [name for name in requests.names if not requests.path(name)],
            traffic=running,
            entries=len(tables),
            labels=labels,
            timer_pending=admission.next_timer is not None,
            silent_agents=sorted(admission.monitor.silent),
            actions={name: value for name, value in counts.items() if isinstance(value, int)},
            controller_pid=os.getpid(),
            keeper_pid=directory.lab_daemon.pid(),
            socket=str(directory.socket),
            url=f"http://127.0.0.1:{settings.port}" if settings.port else None,
            token_file=str(directory.token_file),
            state_file=str(directory.state),
            notes=notes,
        )


@router.get("/topology", tags=["Lab"])
def topology(controller: ControllerParam) -> dict[str, Any]:
    """The topology, as `topo show --json` prints it. `GET /links` has the present metrics."""
    return topology_json(controller.settings.topology)


@router.get("/events", tags=["Lab"])
def events(
    controller: ControllerParam,
    limit: Annotated[int, Query(ge=1, le=KEPT_EVENTS)] = 100,
    name: Annotated[
        str | None, Query(description="Only those of this LSP, request or link")
    ] = None,
) -> list[replies.EventReply]:
    """The latest events, oldest first."""
    return views.events(controller.events(limit, name and tidy_name(name)))


@router.post("/down", tags=["Lab"], status_code=202)
def down(lab: LabParam, later: BackgroundTasks) -> None:
    """End the lab, just after answering. Its state stays stored."""
    later.add_task(lab.end)


@router.get("/links", tags=["Links"])
def list_links(controller: ControllerParam) -> list[replies.LinkReply]:
    with controller.locked() as admission:
        return views.links(admission)


@router.post("/links/down", tags=["Links"])
def link_down(
    controller: ControllerParam, body: bodies.LinkChoiceBody, what_if: WhatIf = False
) -> replies.OutcomeReply:
    """Fail links. The answer comes when the LSPs that have no bypass have been rerouted."""
    return _set_links(controller, body, False, what_if)


@router.post("/links/up", tags=["Links"])
def link_up(
    controller: ControllerParam, body: bodies.LinkChoiceBody, what_if: WhatIf = False
) -> replies.OutcomeReply:
    return _set_links(controller, body, True, what_if)


@router.post("/links/metric", tags=["Links"])
def link_metric(
    controller: ControllerParam, body: bodies.LinkMetricBody, what_if: WhatIf = False
) -> replies.OutcomeReply:
    """Change metrics. IP routes follow at once, and LSPs move to better paths a second later."""
    change = body.change(_link_words(body.between, body.number), controller.settings.topology)
    with controller.transaction(what_if) as operation:
        controller.set_metrics(operation, change)
        return replies.OutcomeReply(**views.outcome(operation))


@router.post("/routers/{name:path}/restart", tags=["Routers"], response_model_exclude_none=True)
def restart_router(controller: ControllerParam, name: str) -> replies.MendedReply:
    """Restart a router. It loses its tables, and the controller installs them again."""
    name = known("router", name, controller.settings.topology.routers)
    note = f"FRRouting has started again on {name}, and is learning its routes."
    mended = controller.restart_router(name)
    if controller.settings.controller:
        note = f"{name} has started again with empty tables, which your application must fill."
        return replies.MendedReply(mended=mended, note=note)
    return replies.MendedReply(mended=mended, note=note if controller.settings.frr else None)


@router.post("/routers/reconcile", tags=["Routers"], response_model_exclude_none=True)
def reconcile(controller: ControllerParam) -> replies.MendedReply:
    """Read every router's tables back, and correct what differs."""
    note = "FRRouting fills the routers' tables, so the controller has left them alone."
    if controller.settings.controller:
        raise InputError(
            "your application fills the routers' tables, so the lab has nothing to compare them "
            "with; `controller restart` empties them, and runs it again"
        )
    mended = controller.reconcile()
    return replies.MendedReply(mended=mended, note=note if controller.settings.frr else None)


@router.put("/routers/tables", tags=["Routers"])
def load_tables(controller: ControllerParam, body: bodies.WrittenTablesBody) -> dict[str, int]:
    """Replace all that the routers hold with hand-written tables, and count their `entries`."""
    return {"entries": controller.write_tables(body.text, body.source)}


@router.delete("/routers/tables", tags=["Routers"])
def unload_tables(controller: ControllerParam) -> dict[str, int]:
    """Remove the hand-written tables, and bring the IP routes back."""
    return {"entries": controller.write_tables(None)}


def _set_links(
    controller: Controller, body: bodies.LinkChoiceBody, up: bool, what_if: bool
) -> replies.OutcomeReply:
    network = controller.settings.topology
    if bool(body.between) == bool(body.srlg):
        raise InputError("name either the routers that the links are `between`, or an `srlg`")
    if body.number is not None and len(body.between or ()) != 2:
        raise InputError("a link's number goes with two routers")
    words = Groups(body.srlg) if body.srlg else _link_words(body.between or [], body.number)
    links = links_of(failure_target(words, network)[1], network)
    with controller.transaction(what_if) as operation:
        failed = controller.failed_links
        controller.set_failed_links(operation, failed - links if up else failed | links)
        return replies.OutcomeReply(**views.outcome(operation))


def _link_words(between: list[str], number: int | None) -> list[str]:
    return between if number is None else [*between, str(number)]


class ChartPointReply(ReplyModel):
    """Shares of the capacity. While the limits are being learned, there is only the `mean`."""

    time: float = Field(description="Seconds since 1970")
    mean: float
    value: float | None = Field(default=None, description="The mean, or the moving average")
    center: float | None = None
    lower: float | None = None
    upper: float | None = None
    signal: str | None = Field(default=None, description="The rule that the point breaks")


class ChartReply(ReplyModel):
    source: str
    destination: str
    kind: Kind
    subgroup: int
    baseline: int
    by_policy: bool = Field(description="Whether the policy keeps this chart, and acts on it")
    threshold: float | None = Field(description="The load above which the policy acts")
    simulated: bool
    points: list[ChartPointReply]


@router.get("/links/{link}/chart", tags=["Links"])
def link_chart(
    controller: ControllerParam,
    link: int,
    back: Annotated[bool, Query(description="From the link's second router to its first")] = False,
    kind: Annotated[Kind | None, Query(description="By default the policy's own, if any")] = None,
    subgroup: Annotated[int, Query(ge=1, le=25, description="Used with `kind`")] = 2,
    limit: Annotated[int, Query(ge=1, le=KEPT_READINGS)] = 60,
) -> ChartReply:
    """The latest points of a link's control chart, for one direction.

    Links are numbered as in `GET /links`.
    """
    topology = controller.settings.topology
    if not 1 <= link <= len(topology.links):
        raise NotFoundError(f"there is no link {link}; the last is {len(topology.links)}")
    arc, design = topology.arcs[2 * (link - 1) + back], Design(kind or "xbar", subgroup)
    with controller.locked():
        own = None if kind else controller.history.of_policy(arc)
        design, threshold, series = own or (design, None, controller.history.chart(arc, design))
    return ChartReply(
        source=arc.source,
        destination=arc.target,
        kind=design.kind,
        subgroup=design.subgroup,
        baseline=design.baseline,
        by_policy=own is not None,
        threshold=threshold,
        simulated=controller.settings.dataplane_kind.simulated,
        points=[_point(*each) for each in series[-limit:]],
    )


def _point(time: float, judged: Observation) -> ChartPointReply:
    if (point := judged.point) is None:
        return ChartPointReply(time=time, mean=judged.mean)
    return ChartPointReply(
        time=time,
        mean=point.mean,
        value=point.value,
        center=point.center,
        lower=point.lower,
        upper=point.upper,
        signal=point.rule,
    )
