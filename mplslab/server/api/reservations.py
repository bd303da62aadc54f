"""The routes for LSPs and requests."""

from functools import partial

from fastapi import APIRouter

from controllers.errors import InputError, Refused
from controllers.policy import Reject
from controllers.te.admission import AdmissionControl
from controllers.te.decisions import BlockedError
from mplslab.server.api import bodies, replies, views
from mplslab.server.api.context import TheController, WhatIf, known
from mplslab.server.controller import Controller

router = APIRouter()


@router.get("/lsps", tags=["LSPs"])
def list_lsps(controller: TheController) -> list[replies.Lsp]:
    with controller.looking() as admission:
        return [views.lsp(admission, name) for name in views.lsp_names(admission)]


@router.post("/lsps", tags=["LSPs"], status_code=201)
def add_lsp(
    controller: TheController, body: bodies.NewLsp, what_if: WhatIf = False
) -> replies.LspOutcome:
    """Configure an LSP. The answer comes when the routers have confirmed it."""
    request = body.as_lsp(controller.settings.topology)
    with controller.operating(what_if) as operation:
        admission = operation.admission
        require_own_tables(controller)
        require_free(admission, *request.names)
        place = partial(admission.add_lsp, request)
        outcome = controller.addresses.offer_for(request, place, keep=not what_if)
        if not isinstance(outcome, Reject):
            return replies.LspOutcome(
                **dict(views.lsp(admission, body.name)), **views.outcome(operation)
            )
    raise _refused("LSP", body.name, outcome, what_if)


@router.get("/lsps/{name:path}", tags=["LSPs"])
def show_lsp(controller: TheController, name: str) -> replies.Lsp:
    with controller.looking() as admission:
        return views.lsp(admission, _lsp(admission, name))


@router.patch("/lsps/{name:path}", tags=["LSPs"])
def change_lsp(
    controller: TheController, name: str, body: bodies.LspChange, what_if: WhatIf = False
) -> replies.LspOutcome:
    """Resize a configured LSP, or move any LSP, without losing a packet."""
    if (body.bandwidth is None) == (body.path is None):
        raise InputError("give either `bandwidth` or `path`")
    with controller.operating(what_if) as operation:
        admission = operation.admission
        name = _lsp(admission, name)
        if body.bandwidth is None:
            outcome = _move(admission, name, body.path or [])
        else:
            outcome = admission.resize_lsp(name, body.bandwidth)
        if outcome is None:
            return replies.LspOutcome(
                **dict(views.lsp(admission, name)), **views.outcome(operation)
            )
    raise _refused("the change to LSP", name, outcome, what_if)


@router.delete("/lsps/{name:path}", tags=["LSPs"])
def delete_lsp(controller: TheController, name: str, what_if: WhatIf = False) -> replies.Outcome:
    """Tear down a configured LSP that carries no request."""
    with controller.operating(what_if) as operation:
        admission = operation.admission
        name = _lsp(admission, name)
        fecs = [
            admission.configured.get(each) for each in admission.engine.admitted[name].request.names
        ]
        admission.remove_lsp(name)
        for fec in () if what_if else filter(None, fecs):
            controller.addresses.free(fec)
        return replies.Outcome(**views.outcome(operation))


@router.get("/requests", tags=["Requests"])
def list_requests(controller: TheController) -> list[replies.Request]:
    with controller.looking() as admission:
        return [views.request(admission, booking.request.name) for booking in admission.requests]


@router.post("/requests", tags=["Requests"], status_code=201)
def add_request(
    controller: TheController, body: bodies.NewRequest, what_if: WhatIf = False
) -> replies.RequestOutcome:
    """Ask for bandwidth between two hosts. The engine finds, makes or enlarges the LSPs for it."""
    if body.lsp and body.path:
        raise InputError("give `lsp` or `path`, not both")
    request = body.request(body.bandwidth, controller.settings.topology, pinned=True)
    with controller.operating(what_if) as operation:
        admission = operation.admission
        require_own_tables(controller)
        require_free(admission, *request.names)
        place = partial(admission.request, request, via=body.lsp or ())
        outcome = controller.addresses.offer_for(request, place, keep=not what_if)
        if not isinstance(outcome, Reject):
            placed = views.request(admission, body.name)
            return replies.RequestOutcome(**dict(placed), **views.outcome(operation))
    raise _refused("request", body.name, outcome, what_if)


@router.get("/requests/{name:path}", tags=["Requests"])
def show_request(controller: TheController, name: str) -> replies.Request:
    with controller.looking() as admission:
        return views.request(admission, known("request", name, admission.requests.names))


@router.delete("/requests/{name:path}", tags=["Requests"])
def delete_request(
    controller: TheController, name: str, what_if: WhatIf = False
) -> replies.Outcome:
    """Release a request's bandwidth."""
    with controller.operating(what_if) as operation:
        bookings = operation.admission.requests
        booking = bookings[known("request", name, bookings.names)]
        fecs = [bookings[each].fec for each in booking.request.names]
        operation.admission.release(booking.request.name)
        for fec in () if what_if else fecs:
            controller.addresses.free(fec)
        return replies.Outcome(**views.outcome(operation))


def _lsp(admission: AdmissionControl, name: str) -> str:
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


def require_own_tables(controller: Controller) -> None:
    if controller.hand_written:
        raise InputError("the routers hold hand-written tables; `router unload` removes them")


def require_free(admission: AdmissionControl, *names: str) -> None:
    """One name means one thing, so that traffic can be sent on either."""
    for name in names:
        if name in admission.requests or name in admission.engine.admitted:
            kind = "a request" if name in admission.requests else "an LSP"
            raise InputError(f"there is already {kind} named {name!r}")


def _refused(kind: str, name: str, refusal: Reject, what_if: bool) -> Refused:
    return Refused(f"{kind} {name} {'would be' if what_if else 'was'} refused: {refusal.reason}")
