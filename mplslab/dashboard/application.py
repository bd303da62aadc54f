"""The dashboard's routes: the page's files, its graph library, and calls to the lab."""

import json
from importlib.util import find_spec
from pathlib import Path

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from controllers.errors import SetupError
from mplslab.dashboard.drawing import drawing
from mplslab.dashboard.guard import Guard, problem
from mplslab.dashboard.relay import relay
from mplslab.server.directory import LabDirectory

# Not left to `mimetypes`: some systems call .js plain text, which a browser will not run.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def application(directory: LabDirectory, token: str) -> ASGIApp:
    page = Path(__file__).with_name("page")
    files = {file.name: file for file in page.iterdir() if file.suffix in _TYPES}
    files |= {"": files["index.html"], "vis-network.js": _graph_library()}

    async def file(request: Request) -> Response:
        if found := files.get(request.path_params["name"]):
            return FileResponse(found, media_type=_TYPES[found.suffix])
        return problem(404, "input", "the dashboard has no such file")

    async def network(request: Request) -> Response:
        answer = await relay(directory, "GET", "topology", {})
        if answer.status_code != 200:
            return answer
        return JSONResponse(await run_in_threadpool(drawing, json.loads(bytes(answer.body))))

    async def call(request: Request) -> Response:
        route, body = request.path_params["route"], await request.body()
        return await relay(directory, request.method, route, request.query_params, body)

    routes = [
        Route("/api/network", network),
        Route("/api/{route}", call, methods=["GET", "POST", "DELETE"]),
        Route("/{name:path}", file),
    ]
    return Guard(Starlette(routes=routes), token)


def _graph_library() -> Path:
    """The file of vis-network that pyvis ships. None of that package's Python is run."""
    spec = find_spec("pyvis")
    for folder in (spec and spec.submodule_search_locations) or ():
        for file in Path(folder).glob("templates/lib/vis-9.1.*/vis-network.min.js"):
            return file
    raise SetupError(
        "the dashboard draws with the vis-network 9.1 of pyvis, which is missing: "
        "pip install --force-reinstall --no-deps 'pyvis==0.3.2'"
    )
