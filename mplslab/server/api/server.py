"""The controller's process, which serves the API on a Unix socket, and on loopback if asked.

Every route needs the token, and every error has the same JSON shape.
"""

import json
import logging
import os
import re
import secrets
import signal
import socket
import threading
from contextlib import ExitStack
from typing import Any

import uvicorn
from fastapi import APIRouter, Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from controllers.errors import InputError, LabError, Refused, SetupError
from experiments.scenario.reading.fields import FieldError, explain
from mplslab.server import lab_daemon, sockets
from mplslab.server.api import commands, diagnostics, network, replies, reservations, rsvp, traffic
from mplslab.server.api.application import router as application_routes
from mplslab.server.api.context import LabContext, NotFoundError
from mplslab.server.controller import Controller
from mplslab.server.daemon import Startup
from mplslab.server.directory import LabDirectory
from mplslab.server.store import Store

MOST_BODY_BYTES = 8 << 20

_CLASS_NAME = re.compile(r'(?<=["/])([A-Z]\w+)(?:Body|Reply)(?=")')
"""In the OpenAPI document as JSON text: a schema's key or title, or the end of a `$ref`."""

_ERROR_KINDS: list[tuple[type[Exception], int, str]] = [
    (NotFoundError, 404, "input"),
    (InputError, 400, "input"),
    (FieldError, 400, "input"),
    (Refused, 409, "refused"),
    (SetupError, 503, "setup"),
    (LabError, 500, "failure"),
]
_PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {
        "model": replies.ProblemReply,
        "description": "400 bad input, 401 no token, 404 no such name, 409 refused by the policy",
    },
    "5XX": {
        "model": replies.ProblemReply,
        "description": "A router, the policy or the disk failed",
    },
}


class _TokenCheck:
    """Middleware that refuses a call without the token, before its body is read."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app = app
        self._token = token.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._choose(dict(scope["headers"]))(scope, receive, send)

    def _choose(self, headers: dict[bytes, bytes]) -> ASGIApp:
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() != b"bearer" or not secrets.compare_digest(token.strip(), self._token):
            refusal = _problem(
                401, "token", "send the lab's token as `Authorization: Bearer TOKEN`"
            )
            refusal.headers["WWW-Authenticate"] = "Bearer"
            return refusal
        if b"transfer-encoding" in headers:
            return _problem(411, "input", "a body needs a Content-Length")
        if int(headers.get(b"content-length", 0)) > MOST_BODY_BYTES:
            return _problem(413, "input", f"a body may have up to {MOST_BODY_BYTES >> 20} MiB")
        return self._app


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Name each schema as its class without `Body` or `Reply`, as generated clients expect."""
        text = _CLASS_NAME.sub(r"\1", json.dumps(super().openapi()))
        document: dict[str, Any] = json.loads(text)
        components = document["components"]
        components["schemas"] = dict(sorted(components["schemas"].items()))
        return document


def application(token: str, version: str) -> FastAPI:
    """Set the application's `state.lab` before it serves any call."""
    app = _Application(
        title="mplslab",
        version=version,
        summary="Manage a live MPLS lab",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    # This only declares the token in the OpenAPI document. `_TokenCheck` checks it.
    security = Depends(HTTPBearer(auto_error=False, scheme_name="token"))
    v1 = APIRouter(prefix="/v1", responses=_PROBLEMS, dependencies=[security])
    for part in (network, reservations, traffic, diagnostics, rsvp, commands):
        v1.include_router(part.router)
    v1.include_router(application_routes)
    app.include_router(v1)
    app.add_middleware(_TokenCheck, token=token)
    for kind in (LabError, FieldError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _error_response)
    return app


async def _error_response(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        details = error.errors()[0]
        if details["type"] == "json_invalid" or isinstance(details.get("input"), bytes):
            return _problem(400, "input", "the body must be JSON, sent as application/json")
        where = details["loc"][1:] or details["loc"]
        return _problem(400, "input", explain({**details, "loc": where})[1])  # type: ignore[typeddict-item]
    if isinstance(error, HTTPException):
        text = f"{request.method} {request.url.path}: {error.detail}; see /openapi.json"
        return _problem(error.status_code, "input", text)
    for kind, status, name in _ERROR_KINDS:
        if isinstance(error, kind):
            return _problem(status, name, str(error))
    logging.getLogger("mplslab").error("a call failed unexpectedly", exc_info=error)
    return _problem(500, "failure", f"the controller failed unexpectedly: {error!r}")


def _problem(status: int, kind: str, error: str) -> JSONResponse:
    text = error.encode(errors="replace").decode()  # JSON input may have lone surrogates.
    return JSONResponse({"kind": kind, "error": text}, status)


def serve(directory: LabDirectory, new_network: bool, startup: Startup, version: str) -> None:
    with ExitStack() as stack:
        store = Store(directory.state)
        port = store.settings().port
        listeners = [sockets.listen(directory.socket), *([_on_loopback(port)] if port else [])]
        stack.callback(directory.socket.unlink, missing_ok=True)
        startup.stage("installing the tables" if new_network else "reading the tables back")
        controller = Controller(store, lab_daemon.connect(directory.path), new_network)
        stack.callback(controller.close)

        def end() -> None:
            directory.lab_daemon.stop()
            os.kill(os.getpid(), signal.SIGTERM)

        app = application(directory.token_file.read_text().strip(), version)
        app.state.lab = LabContext(controller, directory, end, version)
        config = uvicorn.Config(app, log_config=None, access_log=False, lifespan="off", ws="none")
        config.load()
        threading.Thread(target=uvicorn.Server(config).run, args=[listeners], daemon=True).start()
        startup.ready()
        controller.watch()


def _on_loopback(port: int) -> socket.socket:
    try:
        return sockets.listen_tcp("127.0.0.1", port)
    except OSError as error:
        raise SetupError(f"cannot listen on port {port}: {os.strerror(error.errno or 0)}") from None
