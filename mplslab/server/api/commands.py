"""The routes that run a command, or open a terminal, on a router or a host."""

import base64
import binascii
import json
import secrets
from collections.abc import AsyncIterator, Generator, Sequence
from contextlib import closing
from typing import Annotated

from fastapi import APIRouter
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field

from controllers.errors import InputError, LabError, unknown
from experiments.scenario.reading.fields import Name
from mplslab.server.api import bodies, replies
from mplslab.server.api.bodies import Body
from mplslab.server.api.context import ControllerParam
from mplslab.server.api.replies import ReplyModel
from mplslab.server.controller import Controller
from testbed.backend import CommandExit, CommandOutput, Shell

MOST_OUTPUT = 16 << 20

router = APIRouter(tags=["Commands"])

_Output = Generator[CommandOutput | CommandExit, None, None]
_Cells = Annotated[int, Field(ge=1, le=0xFFFF)]
_Size = Annotated[list[_Cells], Field(min_length=2, max_length=2, description="Rows, columns")]


@router.post("/exec")
def execute(controller: ControllerParam, body: bodies.CommandBody) -> replies.EndedReply:
    """Run a command to its end, or to its `timeout`. Each output is cut off at 16 MiB."""
    outputs = {"stdout": bytearray(), "stderr": bytearray()}
    with closing(_start(controller, body)) as running:
        while isinstance(item := next(running), CommandOutput):
            if len(outputs[item.stream]) <= MOST_OUTPUT:
                outputs[item.stream] += item.data
    stdout, stderr = (data[:MOST_OUTPUT].decode(errors="replace") for data in outputs.values())
    return replies.EndedReply(
        status=item.status,
        timed_out=item.timed_out,
        stdout=stdout,
        stderr=stderr,
        truncated=any(len(data) > MOST_OUTPUT for data in outputs.values()),
    )


@router.post("/exec/stream", response_class=StreamingResponse)
def execute_streaming(controller: ControllerParam, body: bodies.CommandBody) -> StreamingResponse:
    """Run a command, and stream its output as lines of JSON.

    The lines are `{stream, data}`, with data in base64, and then `{status, timed_out}`.
    Closing the connection ends the command. If the lab fails, the last line is `{error}`.
    """
    return _streamed(_start(controller, body))


class NewShellBody(Body):
    """An interactive bash, or one that runs this `line`. `term` is the terminal's type."""

    node: Name
    line: str | None = None
    term: Annotated[str, Field(pattern=r"^[\w.+-]{1,64}$")] = "xterm"
    size: _Size = [24, 80]  # noqa: RUF012


class KeysBody(Body):
    """What was typed, in base64, and the window's `size` if that has changed."""

    data: str = ""
    size: _Size | None = None


class TakenReply(ReplyModel):
    taken: int = Field(description="How many bytes were accepted. Send the rest again.")


@router.post("/shells", response_class=StreamingResponse)
def open_shell(controller: ControllerParam, body: NewShellBody) -> StreamingResponse:
    """Open a shell. The first line of JSON is `{shell}`, and the rest are as in `/exec/stream`.

    Closing the connection hangs up, and ends all of the shell's jobs.
    """
    name, node = secrets.token_hex(8), _find_node(controller, body.node)
    rows, columns = body.size
    running = controller.backend.open_shell(
        name, Shell(*node, body.line, body.term, (rows, columns))
    )
    return _streamed(running, {"shell": name})


@router.post("/shells/{name}")
def type_in_shell(controller: ControllerParam, name: str, body: KeysBody) -> TakenReply:
    try:
        data = base64.b64decode(body.data.encode(errors="replace"), validate=True)
    except binascii.Error:
        raise InputError("`data` must be in base64") from None
    size = (body.size[0], body.size[1]) if body.size else None
    return TakenReply(taken=controller.backend.type_in_shell(name, data, size))


def _streamed(running: _Output, *first: object) -> StreamingResponse:
    lines = _lines(first, next(running), running)
    return StreamingResponse(lines, media_type="application/x-ndjson")


def _find_node(controller: Controller, name: str) -> tuple[str, bool]:
    """The node's router, and whether the node is that router's host."""
    topology = controller.settings.topology
    nodes = {f"h-{name}": (name, True) for name in topology.edge_routers}
    nodes |= {name: (name, False) for name in topology.routers}
    if name not in nodes:
        raise InputError(unknown("router or host", name, nodes))
    return nodes[name]


def _start(controller: Controller, body: bodies.CommandBody) -> _Output:
    node = _find_node(controller, body.node)
    stdin = body.stdin.encode(errors="replace")
    return controller.backend.execute(*node, body.command, stdin, body.timeout)


async def _lines(
    first: Sequence[object], item: CommandOutput | CommandExit, running: _Output
) -> AsyncIterator[str]:
    try:
        for line in first:
            yield json.dumps(line) + "\n"
        while isinstance(item, CommandOutput):
            data = base64.b64encode(item.data).decode()
            yield json.dumps({"stream": item.stream, "data": data}) + "\n"
            item = await run_in_threadpool(running.__next__)
        yield json.dumps(vars(item)) + "\n"
    except LabError as error:
        yield json.dumps({"error": str(error)}) + "\n"
    finally:
        running.close()
