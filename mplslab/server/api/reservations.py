"""The routes for LSPs and requests."""

from collections.abc import Sequence
from functools import partial

from fastapi import APIRouter
from pydantic import Field

from controllers.errors import InputError, Refused
from controllers.lsp import Request
from controllers.network import BlockedError
from controllers.path_constraints import is_constrained
from controllers.policy import Reject
from controllers.tables import Fec
from controllers.te.admission import AdmissionControl, Outcome
from experiments.scenario.lsps import build_lsps
from mplslab.server.api import bodies, replies, views
from mplslab.server.api.context import ControllerParam, WhatIf, in_worker_thread, known
from mplslab.server.controller import Controller, Operation
from mplslab.server.fec_allocator import FecAllocator

router = APIRouter()


@router.get("/lsps", tags=["LSPs"])
def list_lsps(controller: ControllerParam) -> list[replies.LspReply]:
    with controller.locked() as admission:
        return [views.lsp(admission, name) for name in views.lsp_names(admission)]


@router.post("/lsps", tags=["LSPs"], status_code=201)
@in_worker_thread
def add_lsp(
    controller: ControllerParam, body: bodies.NewLspBody, what_if: WhatIf = False
) -> replies.LspOutcomeReply:
    """Configure an LSP. The answer comes when the routers have confirmed it."""
    request = body.as_lsp(controller.settings.topology)
    with controller.transaction(what_if) as operation:
        _check_can_add(controller, operation.admission, request)
        place = partial(operation.admission.add_lsp, request)
        outcome = controller.fecs.allocate_for(request, place, keep=not what_if)
        if not isinstance(outcome, Reject):
            return _lsp_outcome(operation, body.name)
    raise _refused("LSP", body.name, outcome, what_if)


@router.get("/lsps/{name:path}", tags=["LSPs"])
def show_lsp(controller: ControllerParam, name: str) -> replies.LspReply:
    with controller.locked() as admission:
        return views.lsp(admission, _find_lsp(admission, name))


@router.patch("/lsps/{name:path}", tags=["LSPs"])
def change_lsp(
    controller: ControllerParam, name: str, body: bodies.LspChangeBody, what_if: WhatIf = False
) -> replies.LspOutcomeReply:
    """Resize a configured LSP, or move any LSP, without losing a packet."""
    if (body.bandwidth is None) == (body.path is None):
        raise InputError("give either `bandwidth` or `path`")
    with controller.transaction(what_if) as operation:
        admission = operation.admission
        name = _find_lsp(admission, name)
        if body.bandwidth is None:
            outcome = _move(admission, name, body.path or [])
        else:
            outcome = admission.resize_lsp(name, body.bandwidth)
        if outcome is None:
            return _lsp_outcome(operation, name)
    raise _refused("the change to LSP", name, outcome, what_if)


@router.delete("/lsps/{name:path}", tags=["LSPs"])
def delete_lsp(
    controller: ControllerParam, name: str, what_if: WhatIf = False
) -> replies.OutcomeReply:
    """Tear down a configured LSP that carries no request."""
    with controller.transaction(what_if) as operation:
        admission = operation.admission
        name = _find_lsp(admission, name)
        fecs = admission.fecs_of_lsp(name)
        admission.remove_lsp(name)
        for fec in () if what_if else fecs:
            controller.fecs.free(fec)
        return replies.OutcomeReply(**views.outcome(operation))


@router.get("/requests", tags=["Requests"])
def list_requests(controller: ControllerParam) -> list[replies.RequestReply]:
    with controller.locked() as admission:
        return views.all_requests(admission)


@router.post("/requests", tags=["Requests"], status_code=201)
@in_worker_thread
def add_request(
    controller: ControllerParam, body: bodies.NewRequestBody, what_if: WhatIf = False
) -> replies.RequestOutcomeReply:
    """Ask for bandwidth between two hosts. The engine finds, makes or enlarges the LSPs for it."""
    if body.lsp and body.path:
        raise InputError("give `lsp` or `path`, not both")
    request = body.request(body.bandwidth, controller.settings.topology, pinned=True)
    with controller.transaction(what_if) as operation:
        admission = operation.admission
        _check_can_add(controller, admission, request)
        place = partial(admission.request, request, via=body.lsp or ())
        outcome = controller.fecs.allocate_for(request, place, keep=not what_if)
        if not isinstance(outcome, Reject):
            placed = views.request(admission, body.name)
            return replies.RequestOutcomeReply(**dict(placed), **views.outcome(operation))
    raise _refused("request", body.name, outcome, what_if)


@router.get("/requests/{name:path}", tags=["Requests"])
def show_request(controller: ControllerParam, name: str) -> replies.RequestReply:
    with controller.locked() as admission:
        return views.request(admission, known("request", name, admission.requests.names))


@router.delete("/requests/{name:path}", tags=["Requests"])
def delete_request(
    controller: ControllerParam, name: str, what_if: WhatIf = False
) -> replies.OutcomeReply:
    """Release a request's bandwidth."""
    with controller.transaction(what_if) as operation:
        requests = operation.admission.requests
        carried = requests[known("request", name, requests.names)]
        fecs = requests.fecs(carried.request.name)
        operation.admission.release(carried.request.name)
        for fec in () if what_if else fecs:
            controller.fecs.free(fec)
        return replies.OutcomeReply(**views.outcome(operation))


class NewLspsBody(bodies.Body):
    lsps: list[bodies.NewLspBody]


class RefusalReply(replies.ReplyModel):
    name: str
    why: str


class BulkOutcomeReply(replies.OutcomeReply):
    placed: int
    refused: list[RefusalReply] = Field(
        description="The LSPs that were not set up; all others were"
    )


@router.post("/lsps/bulk", tags=["LSPs"])
def add_lsps(
    controller: ControllerParam, body: NewLspsBody, what_if: WhatIf = False
) -> BulkOutcomeReply:
    """Configure LSPs in this order. The answer comes when the routers have confirmed them all."""
    requests = build_lsps(body.lsps, controller.settings.topology)
    with controller.transaction(what_if) as operation:
        admission = operation.admission
        _check_can_add(controller, admission, *requests)
        fecs = FecAllocator(admission) if what_if else controller.fecs
        with admission.in_bulk():
            refusals = _add_all(admission, fecs, requests)
        refused = [RefusalReply(name=name, why=why) for name, why in refusals.items()]
        placed = len(requests) - len(refused)
        return BulkOutcomeReply(placed=placed, refused=refused, **views.outcome(operation))


def _add_all(
    admission: AdmissionControl, fecs: FecAllocator, requests: Sequence[Request]
) -> dict[str, str]:
    """Return why each refused LSP was refused.

    RSVP-TE signals the LSPs side by side, unless a later one may preempt an earlier one.
    """
    side_by_side = admission.engine.awaits_routers and not admission.engine.controls.preemption
    outcomes: dict[str, Outcome] = {}
    unanswered: dict[str, list[Fec]] = {}

    def add(request: Request, fec: Fec, back: Fec | None = None) -> Outcome:
        name, own = request.name, [fec, back] if back else [fec]
        if (
            side_by_side and not request.constraints.match
        ):  # The next `match` is checked against it.
            admission.submit_lsp(request, own, partial(outcomes.__setitem__, name))
        else:
            outcomes[name] = admission.add_lsp(request, fec, back)
        if name not in outcomes:
            unanswered[name] = own
        return outcomes.get(name)

    for request in requests:
        try:
            fecs.allocate_for(request, partial(add, request))
        except InputError as error:  # The policy cannot carry an LSP of this kind.
            outcomes[request.name] = Reject(str(error))
    admission.await_answers()
    answers = ((request.name, outcomes[request.name]) for request in requests)
    refusals = {name: outcome.reason for name, outcome in answers if isinstance(outcome, Reject)}
    for name in refusals:
        for fec in unanswered.get(name, ()):
            fecs.free(fec)
    return refusals


def _find_lsp(admission: AdmissionControl, name: str) -> str:
    record = admission.engine.admitted.get(name)
    if record and admission.engine.is_signalled(record):
        return name
    return known("LSP", name, views.lsp_names(admission))


def _move(admission: AdmissionControl, name: str, path: list[str]) -> Reject | None:
    try:
        outcome = admission.reroute_lsp(name, path)
    except BlockedError as error:
        return Reject(str(error))
    return outcome if isinstance(outcome, Reject) else None


def _lsp_outcome(operation: Operation, name: str) -> replies.LspOutcomeReply:
    lsp = views.lsp(operation.admission, name)
    return replies.LspOutcomeReply(**dict(lsp), **views.outcome(operation))


def _check_can_add(controller: Controller, admission: AdmissionControl, *requests: Request) -> None:
    controller.check_own_lsps()
    # LSPs and requests share their names, since `traffic start NAME` takes either.
    for request in requests:
        admission.require_new_name(request)
        if is_constrained(request) and not admission.engine.policy.labelled:
            raise InputError(
                "plain IP forwarding follows the IGP's routes, and cannot obey `include`, "
                "`exclude` or `via`"
            )


def _refused(kind: str, name: str, refusal: Reject, what_if: bool) -> Refused:
    return Refused(f"{kind} {name} {'would be' if what_if else 'was'} refused: {refusal.reason}")
