"""The route that sets up many LSPs in one call."""

from functools import partial

from fastapi import APIRouter
from pydantic import Field

from controllers.errors import InputError
from controllers.policy import Reject
from experiments.scenario.lsps import build_lsps
from mplslab.server.addresses import Addresses
from mplslab.server.api import bodies, replies, views
from mplslab.server.api.context import TheController, WhatIf
from mplslab.server.api.reservations import require_free, require_own_tables

router = APIRouter()


class NewLsps(bodies.Body):
    lsps: list[bodies.NewLsp]


class Refusal(replies.Reply):
    name: str
    why: str


class BulkOutcome(replies.Outcome):
    placed: int
    refused: list[Refusal] = Field(description="Those that were not set up; the others were")


@router.post("/lsps/bulk", tags=["LSPs"])
def add_lsps(controller: TheController, body: NewLsps, what_if: WhatIf = False) -> BulkOutcome:
    """Configure LSPs in this order. The answer comes when the routers have confirmed them all."""
    requests, refused = build_lsps(body.lsps, controller.settings.topology), []
    with controller.operating(what_if) as operation:
        admission = operation.admission
        require_own_tables(controller)
        for request in requests:
            require_free(admission, *request.names)
        addresses = Addresses(admission) if what_if else controller.addresses
        with admission.in_bulk():
            for request in requests:
                try:
                    outcome = addresses.offer_for(request, partial(admission.add_lsp, request))
                except InputError as error:  # The policy cannot carry an LSP of this kind.
                    outcome = Reject(str(error))
                if isinstance(outcome, Reject):
                    refused.append(Refusal(name=request.name, why=outcome.reason))
        placed = len(requests) - len(refused)
        return BulkOutcome(placed=placed, refused=refused, **views.outcome(operation))
