"""Call a lab's API over its Unix socket, and turn its errors back into exceptions."""

import json
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote

import httpx

from controllers.errors import InputError, LabError, Refused, SetupError
from mplslab.server.directory import LabDirectory
from mplslab.server.sockets import short_address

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
        for line in map(json.loads, response.iter_lines()):
            if "error" in line:
                raise LabError(line["error"])
            yield line


@contextmanager
def _response(
    directory: LabDirectory, method: str, path: str, body: object, query: Mapping[str, Any]
) -> Iterator[httpx.Response]:
    try:
        headers = {
            "Authorization": f"Bearer {directory.token_file.read_text().strip()}",
            "Content-Type": "application/json",
        }
        content = None if body is None else json.dumps(body)
        with (
            short_address(directory.socket) as address,
            # There is no TLS on the Unix socket, and `verify=True` loads certificates slowly.
            httpx.Client(
                transport=httpx.HTTPTransport(uds=address, verify=False), timeout=None
            ) as client,
            client.stream(
                method, f"http://lab/v1{path}", params=query, content=content, headers=headers
            ) as response,
        ):
            if response.is_error:
                problem = json.loads(response.read())
                raise _ERRORS.get(problem["kind"], LabError)(problem["error"])
            yield response
    except PermissionError:
        raise SetupError(f"the lab in {directory.path} is another user's: use sudo") from None
    except (FileNotFoundError, NotADirectoryError, httpx.TransportError):
        raise LabError(directory.why_no_answer()) from None
