"""Serve the dashboard in the foreground, on loopback, with a token of its own."""

import asyncio
import errno
import logging
import os
import secrets
import socket
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import uvicorn
from starlette.requests import ClientDisconnect

from controllers.errors import SetupError
from mplslab.dashboard.application import application
from mplslab.server.directory import LabDirectory
from mplslab.server.sockets import listen_tcp

FORWARDED_ADDRESS = Path("/etc/mplslab/forwarded-address")
"""The Vagrantfile writes here the address at which a forwarded port arrives. It is not loopback."""


def serve(directory: LabDirectory, port: int, ready: Callable[[str, bool], None]) -> None:
    """`ready` is given the page's address, and whether a forwarded port can reach it."""
    token = secrets.token_urlsafe(24)
    app = application(directory, token)
    with ExitStack() as stack:
        listeners = [stack.enter_context(_listen("127.0.0.1", port))]
        port = listeners[0].getsockname()[1]
        if address := _forwarded():
            listeners.append(stack.enter_context(_listen(address, port)))
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=1,
        )
        logging.getLogger("uvicorn.error").addFilter(_is_worth_logging)
        # A browser never sends what follows the #, so no log or referrer can hold the token.
        ready(f"http://127.0.0.1:{port}/#token={token}", bool(address))
        uvicorn.Server(config).run(listeners)


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """False for a call that was cut short, by a closed page or by Ctrl-C."""
    error = record.exc_info[1] if record.exc_info else None
    cut_short = isinstance(error, ClientDisconnect | asyncio.CancelledError)
    return not cut_short and "graceful shutdown exceeded" not in record.getMessage()


def _forwarded() -> str | None:
    try:
        return next(iter(FORWARDED_ADDRESS.read_text().split()), None)
    except FileNotFoundError:
        return None


def _listen(address: str, port: int) -> socket.socket:
    try:
        return listen_tcp(address, port)
    except OSError as error:
        taken = error.errno in (errno.EADDRINUSE, errno.EACCES)
        hint = (
            "choose another with --port, or --port 0 for any"
            if taken or address == "127.0.0.1"
            else f"that address is from {FORWARDED_ADDRESS}, which `vagrant reload` renews"
        )
        reason = os.strerror(error.errno or 0)
        raise SetupError(f"cannot listen on {address}, port {port}: {reason}; {hint}") from None
