"""The routes for LSPs and requests."""

from functools import partial

from fastapi import APIRouter

from controllers.broker import Broker
from controllers.decisions import BlockedError
from controllers.errors import InputError, Refused
from controllers.policies.base import Reject
from experiments.live.controller import Controller
from mplslab.api import bodies, replies, views
from mplslab.api.context import TheController, WhatIf, known

router = APIRouter()


@router.get("/lsps", tags=["LSPs"])
def list_lsps(controller: TheController) -> list[replies.Lsp]:
    with controller.looking() as broker:
        return [views.lsp(broker, name) for name in views.lsp_names(broker)]


@router.post("/lsps", tags=["LSPs"], status_code=201)
def add_lsp(
    controller: TheController, body: bodies.NewLsp, what_if: WhatIf = False
) -> replies.LspOutcome:
    """Configure an LSP. The answer comes when the routers have confirmed it."""
    request = body.as_lsp(controller.settings.topology)
    with controller.operating(what_if) as operation:
        broker = operation.broker
        require_own_tables(controller)
        require_free(broker, *request.names)
        place = partial(broker.add_lsp, request)
        outcome = controller.addresses.offer_for(request, place, keep=not what_if)
        if not isinstance(outcome, Reject):
            return replies.LspOutcome(
                **dict(views.lsp(broker, body.name)), **views.outcome(operation)
            )
    raise _refused("LSP", body.name, outcome, what_if)


@router.get("/lsps/{name:path}", tags=["LSPs"])
def show_lsp(controller: TheController, name: str) -> replies.Lsp:
    with controller.looking() as broker:
        return views.lsp(broker, _lsp(broker, name))


@router.patch("/lsps/{name:path}", tags=["LSPs"])
def change_lsp(
    controller: TheController, name: str, body: bodies.LspChange, what_if: WhatIf = False
) -> replies.LspOutcome:
    """Resize a configured LSP, or move any LSP, without losing a packet."""
    if (body.bandwidth is None) == (body.path is None):
        raise InputError("give either `bandwidth` or `path`")
    with controller.operating(what_if) as operation:
        broker = operation.broker
        name = _lsp(broker, name)
        if body.bandwidth is None:
            outcome = _move(broker, name, body.path or [])
        else:
            outcome = broker.resize_lsp(name, body.bandwidth)
        if outcome is None:
            return replies.LspOutcome(**dict(views.lsp(broker, name)), **views.outcome(operation))
    raise _refused("the change to LSP", name, outcome, what_if)


@router.delete("/lsps/{name:path}", tags=["LSPs"])
def delete_lsp(controller: TheController, name: str, what_if: WhatIf = False) -> replies.Outcome:
    """Tear down a configured LSP that carries no request."""
    with controller.operating(what_if) as operation:
        broker = operation.broker
        name = _lsp(broker, name)
        fecs = [broker.configured.get(each) for each in broker.engine.admitted[name].request.names]
        broker.remove_lsp(name)
        for fec in () if what_if else filter(None, fecs):
            controller.addresses.free(fec)
        return replies.Outcome(**views.outcome(operation))


@router.get("/requests", tags=["Requests"])
def list_requests(controller: TheController) -> list[replies.Request]:
    with controller.looking() as broker:
        return [views.request(broker, booking.request.name) for booking in broker.bookings]


@router.post("/requests", tags=["Requests"], status_code=201)
def add_request(
    controller: TheController, body: bodies.NewRequest, what_if: WhatIf = False
) -> replies.RequestOutcome:
    """Ask for bandwidth between two hosts. The engine finds, makes or enlarges the LSPs for it."""
    if body.lsp and body.path:
        raise InputError("give `lsp` or `path`, not both")
    request = body.request(body.bandwidth, controller.settings.topology, pinned=True)
    with controller.operating(what_if) as operation:
        broker = operation.broker
        require_own_tables(controller)
        require_free(broker, *request.names)
        place = partial(broker.request, request, via=body.lsp or ())
        outcome = controller.addresses.offer_for(request, place, keep=not what_if)
        if not isinstance(outcome, Reject):
            placed = views.request(broker, body.name)
            return replies.RequestOutcome(**dict(placed), **views.outcome(operation))
    raise _refused("request", body.name, outcome, what_if)


@router.get("/requests/{name:path}", tags=["Requests"])
def show_request(controller: TheController, name: str) -> replies.Request:
    with controller.looking() as broker:
        return views.request(broker, known("request", name, broker.bookings.names))


@router.delete("/requests/{name:path}", tags=["Requests"])
def delete_request(
    controller: TheController, name: str, what_if: WhatIf = False
) -> replies.Outcome:
    """Release a request's bandwidth."""
    with controller.operating(what_if) as operation:
        bookings = operation.broker.bookings
        booking = bookings[known("request", name, bookings.names)]
        fecs = [bookings[each].fec for each in booking.request.names]
        operation.broker.release(booking.request.name)
        for fec in () if what_if else fecs:
            controller.addresses.free(fec)
        return replies.Outcome(**views.outcome(operation))


def _lsp(broker: Broker, name: str) -> str:
    record = broker.engine.admitted.get(name)
    if record and broker.engine.is_signalled(record):
        return name
    return known("LSP", name, views.lsp_names(broker))


def _move(broker: Broker, name: str, path: list[str]) -> Reject | None:
    try:
        outcome = broker.reroute_lsp(name, path)
    except BlockedError as error:
        return Reject(str(error))
    return outcome if isinstance(outcome, Reject) else None


def require_own_tables(controller: Controller) -> None:
    if controller.hand_written:
        raise InputError("the routers hold hand-written tables; `router unload` removes them")


def require_free(broker: Broker, *names: str) -> None:
    """One name means one thing, so that traffic can be sent on either."""
    for name in names:
        if name in broker.bookings or name in broker.engine.admitted:
            kind = "a request" if name in broker.bookings else "an LSP"
            raise InputError(f"there is already {kind} named {name!r}")


def _refused(kind: str, name: str, refusal: Reject, what_if: bool) -> Refused:
    return Refused(f"{kind} {name} {'would be' if what_if else 'was'} refused: {refusal.reason}")
