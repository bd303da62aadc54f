"""Call a lab's API over its Unix socket, and turn its errors back into exceptions."""

import json
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import Any
from urllib.parse import quote, urlencode

from controllers.errors import InputError, LabError, Refused, SetupError
from mplslab.server.directory import LabDirectory
from mplslab.server.sockets import dial

_ERRORS = {"input": InputError, "refused": Refused, "setup": SetupError}


def segment(name: str) -> str:
    """Escape a name as one segment of a URL's path. Dots too, or `..` would mean the parent."""
    return quote(name, safe="", errors="replace").replace(".", "%2E") or "%20"


def call(directory: LabDirectory, method: str, path: str, body: object = None, **query: Any) -> Any:
    with _response(directory, method, path, body, query) as response:
        return json.loads(response.read())


def lines(
    directory: LabDirectory, path: str, body: object
) -> Generator[dict[str, Any], None, None]:
    with _response(directory, "POST", path, body, {}) as response:
        for line in map(json.loads, response):
            if "error" in line:
                raise LabError(line["error"])
            yield line


@contextmanager
def _response(
    directory: LabDirectory, method: str, path: str, body: object, query: Mapping[str, Any]
) -> Iterator[HTTPResponse]:
    """This uses `http.client`, since httpx would add a millisecond to every call."""
    target = f"/v1{path}?{urlencode(query, errors='replace')}".removesuffix("?")
    try:
        headers = {
            "Authorization": f"Bearer {directory.token_file.read_text().strip()}",
            "Content-Type": "application/json",
        }
        content = None if body is None else json.dumps(body).encode()
        with closing(HTTPConnection("lab")) as connection:
            connection.sock = dial(directory.socket)
            with suppress(ConnectionError):  # The lab refuses a large body before it has read it.
                connection.request(method, target, content, headers)
            with connection.getresponse() as response:
                if response.status >= HTTPStatus.BAD_REQUEST:
                    problem = json.loads(response.read())
                    raise _ERRORS.get(problem["kind"], LabError)(problem["error"])
                yield response
    except PermissionError:
        raise SetupError(f"the lab in {directory.path} is another user's: use sudo") from None
    except (OSError, HTTPException):
        raise LabError(directory.why_no_answer()) from None
