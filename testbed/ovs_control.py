"""Give many switches one of ovs-appctl's commands at once, without a process for each."""

import json
import socket
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

_GONE = (FileNotFoundError, ConnectionError)
_SHORTEST_WAIT_S = 0.001


def ask_all(addresses: Iterable[Path], command: str, wait_s: float) -> bool:
    """Say whether all answered in time. A switch that has died is not waited for."""
    request = json.dumps({"id": 0, "method": command, "params": []}).encode()
    deadline = time.monotonic() + wait_s
    asked, answered = [], True
    with ExitStack() as stack:
        for address in addresses:
            line = stack.enter_context(socket.socket(socket.AF_UNIX))
            line.setblocking(False)
            try:
                with suppress(*_GONE):
                    line.connect(str(address))
                    line.send(request)
                    asked.append(line)
            except BlockingIOError:  # It has taken no call for a long time.
                answered = False
        for line in asked:
            line.settimeout(max(_SHORTEST_WAIT_S, deadline - time.monotonic()))
            try:
                with suppress(*_GONE):
                    line.recv(4096)
            except TimeoutError:
                answered = False
    return answered
