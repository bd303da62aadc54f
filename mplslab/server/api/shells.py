"""The routes for a terminal on a router or a host."""

import base64
import binascii
import secrets
from typing import Annotated

from fastapi import APIRouter
from fastapi.responses import StreamingResponse
from pydantic import Field

from controllers.errors import InputError
from experiments.scenario.reading.fields import Name
from mplslab.server.api import commands
from mplslab.server.api.bodies import Body
from mplslab.server.api.context import TheController
from mplslab.server.api.replies import Reply
from testbed.backend import Shell

router = APIRouter(tags=["Commands"])

_Extent = Annotated[int, Field(ge=1, le=0xFFFF)]
_Size = Annotated[list[_Extent], Field(min_length=2, max_length=2, description="Rows, columns")]


class NewShell(Body):
    """An interactive bash, or one that runs this `line`. `term` is the terminal's type."""

    node: Name
    line: str | None = None
    term: Annotated[str, Field(pattern=r"^[\w.+-]{1,64}$")] = "xterm"
    size: _Size = [24, 80]  # noqa: RUF012


class Keys(Body):
    """What was typed, in base64, and the window's `size` if that has changed."""

    data: str = ""
    size: _Size | None = None


class Taken(Reply):
    taken: int = Field(description="How many bytes there was room for. Send the rest again.")


@router.post("/shells", response_class=StreamingResponse)
def open_shell(controller: TheController, body: NewShell) -> StreamingResponse:
    """Lines of JSON: `{shell}` with its name, and then as from `/exec/stream`.

    Closing the connection hangs up, and ends all of the shell's jobs.
    """
    name, node = secrets.token_hex(8), commands.find_node(controller, body.node)
    rows, columns = body.size
    running = controller.backend.open_shell(
        name, Shell(*node, body.line, body.term, (rows, columns))
    )
    return commands.streamed(running, {"shell": name})


@router.post("/shells/{name}")
def type_in_shell(controller: TheController, name: str, body: Keys) -> Taken:
    try:
        data = base64.b64decode(body.data.encode(errors="replace"), validate=True)
    except binascii.Error:
        raise InputError("`data` must be in base64") from None
    size = (body.size[0], body.size[1]) if body.size else None
    return Taken(taken=controller.backend.type_in_shell(name, data, size))
