"""The routes that run a command on a router or a host."""

import base64
import json
from collections.abc import AsyncIterator, Generator, Sequence
from contextlib import closing

from fastapi import APIRouter
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from controllers.errors import InputError, LabError, unknown
from mplslab.server.api import bodies, replies
from mplslab.server.api.context import TheController
from mplslab.server.controller import Controller
from testbed.backend import Exit, Output

MOST_OUTPUT = 16 << 20

router = APIRouter(tags=["Commands"])

_Running = Generator[Output | Exit, None, None]


@router.post("/exec")
def execute(controller: TheController, body: bodies.Command) -> replies.Ended:
    """Run a command to its end, or to its `timeout`. Each output is cut off at 16 MiB."""
    outputs = {"stdout": bytearray(), "stderr": bytearray()}
    with closing(_start(controller, body)) as running:
        while isinstance(item := next(running), Output):
            if len(outputs[item.stream]) <= MOST_OUTPUT:
                outputs[item.stream] += item.data
    stdout, stderr = (data[:MOST_OUTPUT].decode(errors="replace") for data in outputs.values())
    return replies.Ended(
        status=item.status,
        timed_out=item.timed_out,
        stdout=stdout,
        stderr=stderr,
        truncated=any(len(data) > MOST_OUTPUT for data in outputs.values()),
    )


@router.post("/exec/stream", response_class=StreamingResponse)
def execute_streaming(controller: TheController, body: bodies.Command) -> StreamingResponse:
    """The same as lines of JSON: `{stream, data}` with data in base64, then `{status, timed_out}`.

    Closing the connection ends the command. If the lab fails, the last line is `{error}`.
    """
    return streamed(_start(controller, body))


def streamed(running: _Running, *first: object) -> StreamingResponse:
    lines = _lines(first, next(running), running)
    return StreamingResponse(lines, media_type="application/x-ndjson")


def find_node(controller: Controller, name: str) -> tuple[str, bool]:
    """A node's router, and whether it is that router's host."""
    topology = controller.settings.topology
    nodes = {f"h-{name}": (name, True) for name in topology.edge_routers}
    nodes |= {name: (name, False) for name in topology.routers}
    if name not in nodes:
        raise InputError(unknown("router or host", name, nodes))
    return nodes[name]


def _start(controller: Controller, body: bodies.Command) -> _Running:
    node = find_node(controller, body.node)
    stdin = body.stdin.encode(errors="replace")
    return controller.backend.execute(*node, body.command, stdin, body.timeout)


async def _lines(
    first: Sequence[object], item: Output | Exit, running: _Running
) -> AsyncIterator[str]:
    try:
        for line in first:
            yield json.dumps(line) + "\n"
        while isinstance(item, Output):
            data = base64.b64encode(item.data).decode()
            yield json.dumps({"stream": item.stream, "data": data}) + "\n"
            item = await run_in_threadpool(running.__next__)
        yield json.dumps(vars(item)) + "\n"
    except LabError as error:
        yield json.dumps({"error": str(error)}) + "\n"
    finally:
        running.close()
