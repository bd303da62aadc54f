"""Pass the page's calls on to the lab. What is not in this list, such as `exec`, cannot be had."""

from collections.abc import Mapping

import httpx
from starlette.responses import Response

from mplslab.dashboard.guard import problem
from mplslab.server.api.client import segment
from mplslab.server.directory import LabDirectory
from mplslab.server.sockets import short_address

ROUTES = {
    ("GET", "status"): "/status",
    ("GET", "topology"): "/topology",
    ("GET", "events"): "/events",
    ("GET", "links"): "/links",
    ("GET", "chart"): "/links/{}/chart",
    ("POST", "link-down"): "/links/down",
    ("POST", "link-up"): "/links/up",
    ("GET", "lsps"): "/lsps",
    ("POST", "lsps"): "/lsps",
    ("GET", "lsp"): "/lsps/{}",
    ("DELETE", "lsp"): "/lsps/{}",
    ("GET", "requests"): "/requests",
    ("POST", "requests"): "/requests",
    ("GET", "request"): "/requests/{}",
    ("DELETE", "request"): "/requests/{}",
    ("GET", "traffic"): "/traffic",
    ("POST", "traffic"): "/traffic",
    ("DELETE", "stream"): "/traffic/{}",
    ("GET", "tables"): "/tables",
    ("POST", "trace"): "/trace",
}
"""The query's `of` fills the gap. In a path, a browser would take the name `..` for a folder."""

_PATIENCE_S = 120.0


async def relay(
    directory: LabDirectory, method: str, route: str, query: Mapping[str, str], body: bytes = b""
) -> Response:
    if (template := ROUTES.get((method, route))) is None:
        return problem(404, "input", f"the dashboard has no route {method} {route}")
    rest = dict(query)
    path = template.format(segment(rest.pop("of", "")))
    try:
        token = directory.token_file.read_text().strip()  # It is new for each network.
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        with short_address(directory.socket) as address:
            transport = httpx.AsyncHTTPTransport(uds=address, verify=False)
            async with httpx.AsyncClient(transport=transport, timeout=_PATIENCE_S) as client:
                answer = await client.request(
                    method, f"http://lab/v1{path}", params=rest, content=body, headers=headers
                )
    except (OSError, httpx.TransportError):
        return problem(502, "gone", directory.why_no_answer())
    if answer.status_code == 401:  # The page's token was good, so it must not be told otherwise.
        return problem(502, "gone", "the lab is starting again")
    return Response(answer.content, answer.status_code, media_type="application/json")
