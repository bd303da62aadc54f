"""Ports and HTTP clients that do not mind a busy machine."""

import socket
import sys
from contextlib import contextmanager

import httpx


@contextmanager
def reserved_port():
    """A port on loopback that a server may listen on, and that nothing else is given meanwhile."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        if sys.platform != "linux":  # Only Linux lets the server bind it too.
            holder.close()
        yield port


def web_client(url, token):
    """By default httpx waits 5 s for an answer, and reuses a connection as uvicorn closes it."""
    return httpx.Client(
        base_url=url,
        headers={"Authorization": f"Bearer {token}"},
        timeout=60,
        limits=httpx.Limits(max_keepalive_connections=0),
        trust_env=False,
        verify=False,
    )
