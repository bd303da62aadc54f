"""The routes for a user's own OpenFlow application, and for the ports that it needs to know."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from controllers.errors import InputError
from mplslab.server.api.bodies import Body
from mplslab.server.api.context import ControllerParam
from mplslab.server.api.replies import ApplicationReply
from mplslab.server.controller import Controller
from testbed.switches import Switch, switches_of

router = APIRouter(tags=["Application"])

_MOST_NOTED = 3


class ApplicationLogReply(ApplicationReply):
    log: list[str] = Field(description="What it has logged or printed since it was last started")
    lines: int = Field(description="How many lines that is in all. Only the latest are kept.")


class RestartBody(Body):
    file: str | None = Field(None, description="The full path of another application")


def application_reply(controller: Controller, after: int | None = None) -> ApplicationLogReply:
    file = controller.application_file()
    state = controller.backend.application(after)
    return ApplicationLogReply(
        file=file,
        running=state.ended is None,
        ended=state.ended,
        errors=list(state.errors),
        log=list(state.log),
        lines=state.lines,
        starts=state.starts,
    )


def application_notes(state: ApplicationReply) -> list[str]:
    """For `status`, if anything has gone wrong."""
    notes = [f"Error in the application: {error}." for error in state.errors[:_MOST_NOTED]]
    if state.ended:
        notes.append(f"The application does not run: {state.ended}. The switches keep their rules.")
    if notes:
        notes.append("`controller log` has the details, and `controller restart` loads it again.")
    return notes


@router.get("/application")
def show_application(
    controller: ControllerParam,
    after: Annotated[int, Query(ge=0, description="Leave out so many lines of the log")] = 0,
) -> ApplicationLogReply:
    """The state and the log of the application that `up --controller` started."""
    return application_reply(controller, after)


@router.post("/application/restart")
def restart_application(controller: ControllerParam, body: RestartBody) -> ApplicationLogReply:
    """Load the application's file again, and run it on empty tables. The network stays up."""
    controller.restart_application(body.file)
    return application_reply(controller, 0)


@router.get("/switches")
def list_switches(controller: ControllerParam) -> list[Switch]:
    """Each router's datapath id, bridge, OpenFlow ports and host."""
    if not controller.settings.dataplane_kind.open_vswitch:
        raise InputError(
            f"the {controller.settings.dataplane} dataplane's routers are not OpenFlow switches"
        )
    return list(switches_of(controller.settings.topology).values())
