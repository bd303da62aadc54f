"""The dashboard's access control: checks of host, origin and token, and security headers."""

import re
import secrets

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_BODY_BYTES = 1 << 20

# Only these names, which stops DNS rebinding. Any port, since Vagrant or ssh may forward another.
_LOCAL = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        b"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        b"require-trusted-types-for 'script'",
    ),
    (b"referrer-policy", b"no-referrer"),
    (b"x-content-type-options", b"nosniff"),
    (b"cross-origin-opener-policy", b"same-origin"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
]


def problem(status: int, kind: str, error: str) -> JSONResponse:
    """An error response in the same shape as the API's."""
    return JSONResponse({"kind": kind, "error": error}, status)


class Guard:
    """Middleware. Only /api needs the token, since the page's files have no data from the lab."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app = app
        self._expected = f"Bearer {token}".encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        await self._choose(scope["path"], Headers(scope=scope))(scope, receive, send_guarded)

    def _choose(self, path: str, headers: Headers) -> ASGIApp:
        host = headers.get("host", "")
        if not _LOCAL.fullmatch(host):
            return problem(403, "origin", "open the dashboard as 127.0.0.1 or localhost")
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return problem(403, "origin", "a page from another origin may not use the dashboard")
        if not path.startswith("/api/"):
            return self._app
        if headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            return problem(403, "origin", "a page from another origin may not use the dashboard")
        given = headers.get("authorization", "").encode("latin-1")
        if not secrets.compare_digest(given, self._expected):
            refusal = problem(401, "token", "open the whole address that `dashboard` printed")
            refusal.headers["WWW-Authenticate"] = "Bearer"
            return refusal
        if "transfer-encoding" in headers:
            return problem(411, "input", "a body needs a Content-Length")
        if int(headers.get("content-length", 0)) > MOST_BODY_BYTES:
            return problem(413, "input", f"a body may have up to {MOST_BODY_BYTES >> 20} MiB")
        return self._app
